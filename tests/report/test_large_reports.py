"""Reports of many policies and of many runs."""

from unittest import mock

import numpy as np
import pyarrow.parquet as pq
import pytest
from test_report import drafted, words
from test_report_studies import rewritten, study

from iotsim.report.data.study_view import MAX_DRAWN, StudyView


@pytest.mark.slow
def test_a_figure_draws_the_leaders_and_says_so_and_the_tables_hold_all():
    results = study("14 policies")
    best_first = list(results.summary.sort_values("regret_mean", kind="stable")["policy"])
    figure = results.plot("regret")
    assert {line.get_label() for line in figure.axes[0].lines} == set(best_first[:MAX_DRAWN])
    assert "Only the 12 leading policies of 14 are drawn" in [t.get_text() for t in figure.texts]
    text = words(drafted(results)["report.html"])
    assert "A figure draws only the 12 leading policies" in text
    assert all(text.count(f" {policy} ") >= 2 for policy in best_first)


def test_series_are_the_same_however_the_file_is_cut_into_row_groups():
    results = study("plain")
    point = StudyView(rewritten(results, lambda rows, _: rows, rows_a_group=37)).points[0]
    rows = results.series.query("policy == 'ucb'")
    estimates = np.ma.masked_invalid(np.stack(rows["estimate"])).reshape(4, -1, 2)
    assert estimates.mask.any()
    np.testing.assert_allclose(
        point.mean_series("estimate", "ucb"), estimates.mean(axis=0).filled(np.nan)
    )
    np.testing.assert_array_equal(point.series("regret", "ucb").ravel(), rows["regret"])
    first = point.first_run("series", "ucb", ["regret"])
    np.testing.assert_array_equal(first["regret"], rows.query("run == 0")["regret"])
    assert not point.has_series("estimate", "random")
    assert not point.has_series("a column of a later format", "ucb")


def test_the_report_never_loads_a_whole_table():
    results = rewritten(study("fast"), lambda rows, _: rows)
    with (
        mock.patch.object(pq, "read_table", side_effect=AssertionError),
        mock.patch.object(pq.ParquetFile, "read", side_effect=AssertionError),
    ):
        assert "figures/allocation.png" in drafted(results)
