"""A run is done once: a study grows in its folder, and an edit repeats only what it affects."""

import dataclasses
import importlib
import json
import shlex
import sys
from collections import defaultdict
from fractions import Fraction
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from effort import cases
from support import SMALL, run, scenario

import iotsim
from iotsim.policies.catalog import PolicySpec
from iotsim.results.record import TABLE_FILES
from iotsim.scenario import scenario as scenarios
from iotsim.scenario.resolve.identity import cell_identity, point_identity
from iotsim.study.plan import make_plan
from iotsim.user_code.fingerprint import fingerprint

PLUGIN = """
import iotsim

class Mine(iotsim.Policy):
    def allocate(self, evidence):
        return [{0}, sum(self.problem.best([1, 1])) - {0}]
"""


def small(**keys):
    return scenario(**{"slots": 20, "runs": 2, **keys})


def assert_as_fresh(results, study, tmp_path_factory, log=()):
    fresh = run(study, tmp_path_factory.mktemp("fresh"), log=log).folder
    for file in TABLE_FILES.values():
        assert (results.folder / file).read_bytes() == (fresh / file).read_bytes(), file
    for name in log:
        pd.testing.assert_frame_equal(
            pd.read_parquet(results.folder / name), pd.read_parquet(fresh / name)
        )


@pytest.mark.parametrize("out", cases([True], ["out"]))
def test_a_study_grows_in_its_folder_and_equals_a_fresh_one(here, performed, tmp_path_factory, out):
    both, counts = ["thompson", "ucb"], "devices.0.count"
    steps = [
        ({}, 2),
        ({"runs": 3}, 1),
        ({"runs": 3, "policies": both}, 3),
        ({"runs": 3, "policies": both, "sweep": {counts: [4, 10]}}, 6),
        ({"runs": 3, "policies": both[::-1], "sweep": {counts: [10, 7, 4]}}, 6),
    ]
    folders = set()
    for keys, new in steps:
        performed.clear()
        results = run(small(**keys), out, log="packets")
        assert len(performed) == new, keys
        assert_as_fresh(results, small(**keys), tmp_path_factory, ["packets"])
        folders.add(results.folder)
    assert len(folders) == 1


@pytest.mark.slow
@pytest.mark.parametrize("out", cases(["out"], [True]))
def test_an_edit_repeats_only_the_runs_that_it_affects(here, performed, tmp_path_factory, out):
    def study(window="15 s", loss=0.5):
        both = [{"label": "a"}, {"label": "b", "control.downlink_loss": loss}]
        policies = ["random", {"name": "ucb", "window": window}, "mine.py:Mine"]
        return small(policies=policies, regret="measured", sweep={"case": both})

    steps = [(3, {}, 16), (4, {}, 4), (4, {"window": "9 s"}, 4), (4, {"loss": 0.1}, 8), (3, {}, 0)]
    for first, keys, new in steps:
        (here / "mine.py").write_text(PLUGIN.format(first))
        performed.clear()
        results = run(study(**keys), out, log="commands")
        assert len(performed) == new, (first, keys)
        assert results.channels.query("policy == 'Mine'")["allocation"].iloc[0] == first
        assert_as_fresh(results, study(**keys), tmp_path_factory, ["commands"])
    assert out == "out" or len(list(Path("results").iterdir())) == 4


def test_names_and_labels_repeat_no_run_and_reach_the_logs(tmp_path, performed, tmp_path_factory):
    run(small(sweep={"case": [{"label": "a"}]}), tmp_path, log="packets")
    twins = [{"name": "ucb", "label": label} for label in ("one", "two")]
    renamed = small(policies=twins, name="other", description="new", duration="20000 ms")
    results = run(renamed, tmp_path)
    assert len(performed) == 2
    assert_as_fresh(results, renamed, tmp_path_factory, ["packets"])


def test_other_values_of_one_sweep_are_the_same_study(tmp_path, performed):
    for counts in ([3], [4], [3, 4]):
        results = run(small(sweep={"devices.0.count": counts}), tmp_path)
        assert list(results.summary["devices.0.count"]) == counts
    assert len(performed) == 4


def test_an_edited_data_file_is_another_study(here, performed):
    (here / "s.toml").write_text(SMALL.replace("quality = [0.8, 0.5]", 'trace = "q.csv"'))
    (here / "q.csv").write_text("channel,quality\n0,0.8\n1,0.5\n")
    first = run("s.toml", True).folder
    (here / "q.csv").write_text("channel,quality\n0,0.8\n1,0.6\n")
    with pytest.raises(iotsim.InputError, match="another study"):
        run("s.toml", first)
    assert (run("s.toml", True).channels["quality"][1], len(performed)) == (0.6, 4)


def test_editing_what_a_plugin_loads_repeats_its_runs(here, performed):
    top = "import threading, numpy, aid\nLOCK = threading.Lock()\nW = numpy.loadtxt('w.txt')\n"
    (here / "mine.py").write_text(top + PLUGIN.format("(LOCK and aid.FIRST + int(W))"))
    for first, weight, new in ((1, 1, 4), (1, 1, 0), (2, 1, 2), (2, 3, 2)):
        (here / "aid.py").write_text(f"FIRST = {first}")
        (here / "w.txt").write_text(str(weight))
        performed.clear()
        results = run(small(policies=["mine.py:Mine", "ucb"]), "out")
        assert (len(performed), results.channels["allocation"][0]) == (new, first + weight)


class Node:
    pass


def test_a_fingerprint_sees_into_tangled_and_library_objects():
    def web(value):
        nodes = [Node() for _ in range(30)]
        for node in nodes:
            node.others = nodes
        nodes[-1].model = Fraction(value)
        return nodes[0]

    assert fingerprint(web(1)) == fingerprint(web(1)) != fingerprint(web(2))


def test_a_dataframe_counts_by_its_content(tmp_path, performed):
    def study(*lasts):
        tables = [
            pd.DataFrame({"channel": range(99), "quality": [0.5] * 50 + [last] + [0.5] * 48})
            for last in lasts
        ]
        return small(runs=1).updated(
            {"channels": {"trace": tables[0]}, "sweep.channels.trace": tables}
        )

    run(study(0.1), tmp_path)
    results = run(study(0.1, 0.2), tmp_path)
    stored = iotsim.load_results(tmp_path)
    assert len(performed) == 2 and stored.runs.equals(results.runs)
    assert list(stored.channels.query("channel == 50")["quality"]) == [0.1, 0.2]
    assert stored.manifest["scenario"]["channels"]["trace"].startswith("DataFrame of 99 rows")


def changed(value):
    """Copies of a resolved value, each with one number, text or array in it changed."""
    if dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            for path, other in changed(getattr(value, field.name)):
                yield f"{field.name}.{path}", dataclasses.replace(value, **{field.name: other})
    elif type(value) is tuple and value:
        yield from ((path, (other, *value[1:])) for path, other in changed(value[0]))
    elif isinstance(value, bool):
        yield "", not value
    elif isinstance(value, int | float | np.ndarray):
        yield "", value + 1
    elif isinstance(value, str):
        yield "", value + "x"


def test_every_setting_counts_in_a_runs_identity():
    point = next(scenarios.points(iotsim.load_scenario("lora-city")))
    of, of_policy = partial(point_identity, "code"), partial(cell_identity, "code", point)
    edits = list(changed(point))
    ignored = {path.split(".")[0] for path, other in edits if of(other) == of(point)}
    assert len(edits) > 50 and ignored <= {"notes", "runs", "policies", "rank_by", "rank_best"}
    policy = PolicySpec("ucb", "label")
    same = [path for path, other in changed(policy) if of_policy(other) == of_policy(policy)]
    assert same == ["label.", "description."]
    assert point_identity("other code", point) != of(point)


def test_policy_adds_one_from_the_current_folder_and_computes_only_it(here, command, performed):
    (here / "sub").mkdir()
    tables = (
        '[[sweep.case]]\nlabel = "a"\n[[sweep.case]]\nlabel = "b"\nseed = 1\npolicies = ["even"]'
    )
    (here / "sub" / "s.toml").write_text(SMALL + tables)
    (here / "mine.py").write_text(PLUGIN.format(3))
    quick = ["sub/s.toml", "--no-report", "--jobs", 1, "--json"]
    folder = json.loads(command("run", *quick)[1])["folder"]
    performed.clear()
    added = ["--policy", "mine.py:Mine", "--policy", "UCB"]
    added += ["--policy", '{ name = "ucb", window = "9 s", label = "w" }']
    printed = json.loads(command("run", *quick, *added)[1])
    assert [row["policy"] for row in printed["summary"]] == (
        ["ucb", "Mine", "w", "even", "Mine", "ucb", "w"]
    )
    assert (printed["folder"], len(performed)) == (folder, 10)
    assert shlex.split(iotsim.load_results(folder).manifest["command"])[3:] == added
    assert json.loads(command("check", "sub/s.toml", "--json", *added)[1])["total_runs"] == 14


def test_a_skipped_policy_has_no_rows_and_a_reason(here, command):
    tables = '[[sweep.case]]\nlabel = "us"\nradio = { kind = "lora", region = "US915" }\n'
    tables += '[[sweep.case]]\nlabel = "ideal"\n[[sweep.case]]\nlabel = "eu"\nradio.kind = "lora"'
    (here / "s.toml").write_text(SMALL.replace("200 slots", "40 s") + tables)
    code, out, error = command("run", "s.toml", "--out", "o", "--no-report")
    assert code == 0 and "ucb is skipped at sweep point case = 'us': it fixes" in error
    out = command(
        "run", "s.toml", "--out", "o", "--no-report", "--policy", "adr", "--log", "packets"
    )[1]
    results = iotsim.load_results("o")
    rows = [["us", "adr"], ["ideal", "ucb"], ["eu", "ucb"], ["eu", "adr"]]
    for table in (results.summary, pd.read_parquet("o/packets")):
        assert table[["case", "policy"]].drop_duplicates().to_numpy().tolist() == rows
    assert [list(point["skipped"]) for point in results.manifest["points"]] == [
        ["ucb"],
        ["adr"],
        [],
    ]
    assert results.complete and "adr" in out
    code, _, error = command("check", "s.toml", "--set", "radio.kind=ideal", "--policy", "adr")
    assert code == 2 and "adr can run at no sweep point" in error


def test_editing_a_plugin_named_by_the_option_adr_repeats_its_runs(here, performed):
    code = "import iotsim\nclass A(iotsim.ServerPolicy):\n    def on_uplink(self, uplink): {}"
    study = {"policies": ["random", {"name": "ucb", "adr": "a.py:A"}], "regret": "off"}
    for body, new in (("pass", 4), ("pass", 0), ("return iotsim.Settings(nb_trans=2)", 2)):
        (here / "a.py").write_text(code.format(body))
        performed.clear()
        run(
            small(**study, radio={"kind": "lora"}, rank_by="fairness" if new else "throughput_pps"),
            "out",
        )
        assert len(performed) == new


@pytest.mark.parametrize(
    "keys",
    [
        {"radio": {"profile": "ns3"}},
        {"radio": {"profile": "ttn"}, "sweep": {"seed": [1]}},
        {"sweep": {"case": [{"label": "a"}, {"label": "b", "radio.profile": "chirpstack"}]}},
    ],
)
def test_the_stored_scenario_means_the_same_under_a_profile(keys):
    manifest = make_plan(small(**keys)).manifest
    stored = iotsim.Scenario(**manifest["scenario"])
    assert make_plan(stored).manifest["digest"] == manifest["digest"]


class Scaled:
    def __init__(self, func, scale):
        self.func, self.scale = func, scale


class Slotted:
    __slots__ = ("value",)


class Inheriting(Slotted):
    __slots__ = ()


class Table(dict):
    pass


def holding(item, value):
    item.value = value
    return item


@pytest.mark.parametrize(
    "make",
    [
        lambda value: Scaled(holding, value),
        lambda value: holding(lambda: 0, value),
        lambda value: holding(Inheriting(), value),
        lambda value: holding(Table(), value),
        lambda value: Table(key=value),
        lambda value: defaultdict(lambda: value),
        lambda value: type("Pair", (tuple,), {"scale": value, "__module__": "__main__"})(),
        lambda value: np.ma.array([1, 2], mask=[value, 0]),
    ],
    ids=["func", "function", "slot", "attribute", "item", "factory", "subclass", "mask"],
)
def test_a_fingerprint_sees_a_value_wherever_it_is_kept(make):
    assert fingerprint(make(0)) == fingerprint(make(0)) != fingerprint(make(1))


def test_a_fingerprint_sees_the_users_function_inside_a_librarys_object(here, monkeypatch):
    monkeypatch.syspath_prepend(here)
    (here / "aid.py").write_text("SCALE = 1\ndef rule(): return SCALE")
    aid = importlib.import_module("aid")
    try:
        before = fingerprint(SimpleNamespace(rule=aid.rule))
        aid.SCALE = 2
        assert fingerprint(SimpleNamespace(rule=aid.rule)) != before
    finally:
        del sys.modules["aid"]


@pytest.mark.parametrize("counts", [[1, 3], [3, 1]])
def test_points_that_differ_only_in_runs_each_show_their_own(tmp_path, performed, counts):
    for _ in ("computed", "reused"):
        results = run(small(sweep={"runs": counts}), tmp_path)
        assert list(results.summary["n_runs"]) == counts and len(performed) == 3
    assert iotsim.load_results(tmp_path).runs.equals(results.runs)
