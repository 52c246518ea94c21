"""How numbers are set in a table's columns."""

import html
import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from test_report import files

import iotsim
from iotsim.report.tables.scenario_facts import network_rows
from iotsim.report.tables.text_table import exact, intervals

NUMBER = r"[+−]?[\d,]+(?:\.(\d+))?"


def places(cells):
    """The counts of decimal places among the cells that are a number or an interval."""
    numeric = [c for c in cells if re.fullmatch(rf"{NUMBER}(\s±\s+{NUMBER})?", c)]
    return {len(decimals) for cell in numeric for decimals in re.findall(NUMBER, cell)}


@pytest.mark.parametrize(
    ("cells", "texts"),
    [
        ([(1234.56, 78.9), (12.3, 4.2)], ["1,235 ± 79", "12 ±  4"]),
        (
            [(93.41, 0.52), (74.0, 0.03), (100, 0)],
            ["93.41 ± 0.52", "74.00 ± 0.03", "100.00 ± 0.00"],
        ),
        ([(-0.001, 5.0), (math.nan, math.nan)], ["0.0 ± 5.0", "–"]),
        ([(30, 0), (0, 0)], ["30", "0"]),
        ([(0.5, math.nan), (0.25, math.nan)], ["0.50", "0.25"]),
        ([(12345.678, 100), (1e-7, 1e-8)], ["12,346 ± 100", "0 ±   0"]),
    ],
)
def test_a_column_is_rounded_as_one(cells, texts):
    assert intervals(cells) == texts


def test_a_small_exact_number_is_not_rounded_away_beside_a_large_one():
    assert exact([1500.0, 0.04, None]) == ["1,500.00", "0.04", "–"]


@given(st.lists(st.tuples(st.floats(-1e7, 1e7), st.floats(0, 1e4)), min_size=1, max_size=6))
def test_every_cell_is_its_value_to_the_shared_places(cells):
    texts = intervals(cells, signed=True)
    (shared,) = places(texts)
    for (mean, _), text in zip(cells, texts, strict=True):
        shown = float(text.split()[0].replace(",", "").replace("−", "-"))
        assert shown == pytest.approx(mean, abs=0.51 * 10**-shared)


@pytest.mark.parametrize(
    "name", ["plain", "one run", "ten policies", "56 points", "labels", "cases"]
)
def test_each_column_of_a_page_shares_its_places_and_no_interval_can_break(name):
    page = re.sub("</?span[^>]*>", "", html.unescape(files(name)["report.html"].decode()))
    assert not re.search(r"\d ±|± +\d", page)
    columns = {}
    for t, table in enumerate(re.findall(r"(?s)<tbody>.*?</tbody>", page)):
        for row in table.split("<tr"):
            for c, (kind, cell) in enumerate(re.findall(r"<td([^>]*)>(.*?)</td>", row)):
                if "number" in kind and "text" not in kind:
                    columns.setdefault((t, c), []).append(cell.strip())
    assert max(len(places(cells)) for cells in columns.values()) == 1


@pytest.mark.parametrize("duration", ["10,000 s", "3 h", "20 min", "90 s", "0.5 s", "4 days"])
def test_a_duration_is_shown_as_it_was_written(duration):
    changes = {"duration": duration.replace(",", ""), "radio.airtime": "0.1 s"}
    facts = iotsim.check(iotsim.load_scenario("paper-realistic", changes))["points"][0]
    assert network_rows(facts)["Duration"] == duration
