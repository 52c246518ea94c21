"""Networks by policies: a sweep of labelled cases, in which a policy may skip some."""

import re
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from scipy import stats
from test_figures import assert_well_formed
from test_report import drafted, words
from test_report_studies import partial, rewritten, skipping, study

from iotsim.report.data.cases import CaseComparison, why_not_compared
from iotsim.report.data.measures import DELIVERY, DOWNLINKS
from iotsim.report.data.study_view import StudyView
from iotsim.report.tables.networks_by_policies import case_table, case_verdict

EVERY = list(range(9))
REASON = "it needs <b>slots</b>"


@cache
def with_skips():
    """`even` skips the hardest networks, which would flatter its mean."""
    return skipping(study("cases"), {(f"network {k}", "even"): REASON for k in range(4)})


def delivery(policy):
    """By network and run."""
    rows = study("cases").runs.query("policy == @policy")
    return 100 * rows.pivot(index="case", columns="run", values="delivery_ratio").to_numpy()


def cells(table, name):
    """Each row of that name, by policy."""
    return [dict(zip(table.head, row, strict=True)) for row in table.rows if row[0] == name]


def test_a_mean_weighs_networks_alike_and_its_interval_allows_for_shared_seeds():
    mean, half, runs = CaseComparison(StudyView(study("cases"))).mean(DELIVERY, "ucb", EVERY)
    expected = stats.ttest_1samp(delivery("ucb").mean(axis=0), 0).confidence_interval()
    assert (mean - half, mean + half, runs) == pytest.approx((*expected, 3))

    fewer = partial(study("cases"), "case != 'network 0' or run == 0")
    expected = np.mean([delivery("ucb")[0, 0], *delivery("ucb")[1:].mean(axis=1)])
    assert CaseComparison(StudyView(fewer)).mean(DELIVERY, "ucb", EVERY).mean == pytest.approx(
        expected
    )


def test_the_worst_case_is_the_lowest_paired_difference_from_random():
    comparison = CaseComparison(StudyView(study("cases")))
    network, (mean, half, _) = comparison.worst_case("ucb")
    assert network == (delivery("ucb") - delivery("random")).mean(axis=1).argmin()
    test = stats.ttest_rel(delivery("ucb")[network], delivery("random")[network])
    assert (mean - half, mean + half) == pytest.approx(tuple(test.confidence_interval()))
    assert comparison.worst_case("random") is None


def test_where_less_is_better_the_worst_case_is_the_highest():
    comparison = CaseComparison(StudyView(study("labels")))
    regret = study("labels").summary.pivot(index="case", columns="policy", values="regret_mean")
    assert comparison.reference == "<script>"  # the first policy, as none is random
    worst = (regret["[red]"] - regret["<script>"]).max()
    assert comparison.worst_case("[red]").difference.mean == pytest.approx(worst)


def test_downlinks_are_commands_and_acknowledgements_for_100_messages():
    results = rewritten(
        study("cases"),
        lambda rows, name: (
            rows.assign(messages=200, commands_sent=6, acks_sent=50) if name == "runs" else rows
        ),
    )
    assert CaseComparison(StudyView(results)).mean(DOWNLINKS, "ucb", EVERY).mean == 28


def test_a_mean_over_fewer_networks_never_stands_among_means_over_all():
    comparison = CaseComparison(StudyView(with_skips()))
    table = case_table(comparison, brief=True)
    assert [table.rows[r][0] for r in table.headings[1:]] == [
        "Mean of all 9 networks",
        "Mean of the 5 networks that even ran on",
    ]
    everywhere, shared = cells(table, DELIVERY.label)
    assert everywhere["even"] == "–"
    assert everywhere["ucb"] == f"{delivery('ucb').mean():.1f}"
    for policy in ("even", "ucb", "random"):
        assert shared[policy] == f"{delivery(policy)[4:].mean():.1f}"
    assert cells(table, "Networks compared")[0]["even"] == "5 of 9"
    assert not re.search("even|oracle", case_verdict(comparison)[0])


def test_the_page_has_one_table_and_one_figure_and_gives_the_reason_for_a_skip():
    files = drafted(with_skips())
    assert set(files) == {"report.html", "figures/networks.png", "figures/networks.pdf"}
    results, _ = files["report.html"].split(b'<h2 id="scenario">')
    assert results.count(b"<table") == 1
    assert words(results).count("skipped [1]") == 4
    assert f"[1] even: {REASON}" in words(results)
    assert "partial" not in words(results)
    assert f"[1] even: {REASON}" in words(with_skips()._repr_html_())


def test_the_figure_holds_the_differences_and_keeps_the_sets_apart():
    figure = with_skips().plot("networks")
    grid, _, means = figure.axes[:3]
    policies = [label.get_text() for label in grid.get_xticklabels()]
    drawn = grid.collections[0].get_array()[:, policies.index("ucb")]
    np.testing.assert_allclose(drawn, (delivery("ucb") - delivery("random")).mean(axis=1))
    assert [text.get_text() for text in grid.texts].count("skipped") == 4
    everywhere, shared = (line.get_ydata()[policies.index("even")] for line in means.lines)
    assert np.isnan(everywhere)
    assert shared == pytest.approx(delivery("even")[4:].mean())
    assert_well_formed(figure)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_any_pattern_of_skips_gives_means_of_exactly_the_networks_named(seed):
    policies = ["ucb", "even", "random", "oracle"]
    missing = np.random.default_rng(seed).random((9, 4)) < [0.1, 0.3, 0.6, 1][seed]
    missing[0, 0] = False
    results = skipping(
        study("cases"), {(f"network {n}", policies[k]): "why" for n, k in np.argwhere(missing)}
    )
    comparison = CaseComparison(StudyView(results))
    for chosen in comparison.sets:
        for k, policy in enumerate(policies):
            ran = not missing[chosen.networks, k].any()
            expected = delivery(policy)[chosen.networks].mean() if ran else np.nan
            mean = comparison.mean(DELIVERY, policy, chosen.networks).mean
            assert mean == pytest.approx(expected, nan_ok=True)
    text = words(drafted(results)["report.html"])
    assert text.count("skipped [1]") == missing.sum()
    assert not re.search(r"\bnan\b", text)


def test_an_unfinished_run_is_not_called_skipped():
    results = partial(study("cases"), "case != 'network 2' or policy != 'ucb'")
    assert (
        cells(case_table(CaseComparison(StudyView(results))), "2. network 2")[0]["ucb"]
        == "unfinished"
    )


@pytest.mark.parametrize("name", ["plain", "aloha", "reversal"])
def test_other_studies_have_no_comparison(name):
    assert "labelled cases" in why_not_compared(StudyView(study(name)))


def test_the_terminal_can_have_the_table_without_the_drawing_libraries():
    code = (
        "import sys, iotsim.report.tables.networks_by_policies; "
        "print({'matplotlib', 'jinja2'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
