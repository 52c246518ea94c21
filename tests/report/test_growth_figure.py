"""The figure `growth`, and drawing into a user's own axes."""

import io
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import run, scenario
from test_figures import assert_well_formed, line, names
from test_report_studies import drawn, study

import iotsim

HORIZONS = [1e3, 1e4, 1e5]


@cache
def growth():
    changes = {"sweep.duration": ["1e5 slots", "1e3 slots", "1e4 slots"], "runs": 5}
    return run(iotsim.load_scenario("growth", changes))


def test_growth_is_the_mean_and_deciles_against_rounds():
    results = growth()
    figure = results.plot("growth")
    assert_well_formed(figure)
    for axes, (case, rows) in zip(figure.axes, results.summary.groupby("case"), strict=True):
        assert (axes.get_title("left"), axes.get_xscale()) == (case, "log")
        for band, (policy, own) in zip(
            axes.collections, rows.groupby("policy", sort=False), strict=True
        ):
            own = own.iloc[[1, 2, 0]]
            np.testing.assert_allclose(
                line(axes, policy).get_data(), [HORIZONS, own["regret_mean"]]
            )
            corners = band.get_paths()[0].vertices
            edges = [np.sort(corners[corners[:, 0] == x, 1])[[0, -1]] for x in HORIZONS]
            np.testing.assert_allclose(edges, own[["regret_p10", "regret_p90"]])


def test_logarithmic_and_polynomial_growth_are_each_a_straight_line():
    axes = growth().plot("growth").axes[1]
    border = line(axes, "_border").get_ydata()[0]
    assert line(axes, "cautious-greedy").get_ydata().max() < border
    assert border < line(axes, "etc").get_ydata()[-1]
    steps = np.arange(3)
    for regret in (border * (1 + steps) / 4, border * 3.0 ** (1 + steps)):
        rises = np.diff(axes.transData.transform(np.column_stack([HORIZONS, regret]))[:, 1])
        assert rises[0] == pytest.approx(rises[1]) and rises[0] > 10  # pixels


def test_growth_has_no_border_where_every_curve_is_slow():
    study = scenario(policies=["oracle"], sweep={"duration": ["10 s", "100 s"]}, engine="fast")
    axes = run(study).plot("growth").axes[0]
    assert [each.get_label() for each in axes.lines] == ["oracle"] and not axes.texts


@pytest.mark.parametrize("policies", [["oracle"], ["oracle", "greedy"], ["random"]])
def test_growth_shows_zero_and_negative_regret_and_counts_rounds(policies):
    keys = {"access": {"slot": "10 ms"}, "sweep": {"duration": ["1 s", "3 s"]}, "engine": "fast"}
    results = run(scenario([0.8, 0.78], policies=policies, runs=6, regret="measured", **keys))
    figure = results.plot("growth")
    assert_well_formed(figure)
    low, high = figure.axes[0].get_ylim()
    assert low < results.summary["regret_p10"].min() <= results.summary["regret_p90"].max() < high
    assert line(figure.axes[0], policies[0]).get_xdata().tolist() == [100, 300]


def test_growth_needs_a_sweep_of_the_duration():
    with pytest.raises(iotsim.InputError, match="needs a sweep of duration"):
        study("plain").plot("growth")


def test_a_point_picks_the_panel_of_growth_for_a_users_axes():
    results, figure = growth(), Figure()
    own, other = figure.subplots(1, 2)
    assert results.plot("growth", point=5, ax=own) is figure
    whole = results.plot("growth").axes[1]
    np.testing.assert_array_equal(line(own, "ucb").get_data(), line(whole, "ucb").get_data())
    assert not (other.has_data() or figure.texts or figure.legends)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Glyph")  # the font of these axes is the user's affair
@pytest.mark.parametrize(("name", "tried"), [("labels", None), ("adr", "labels")])
def test_a_figure_fits_a_users_axes_if_it_has_one_panel(name, tried):
    results = study(name)
    for plot in sorted({*names(results)} - {*(names(study(tried)) if tried else ())}):
        panels = [a for a in drawn(name, plot).axes if not hasattr(a, "_colorbar")]
        axes = Figure().subfigures(1, 2)[0].subplots()
        if len(panels) > 1:
            with pytest.raises(iotsim.InputError, match="only a figure of one panel"):
                results.plot(plot, ax=axes)
            assert not axes.has_data()
            continue
        results.plot(plot, ax=axes).savefig(io.BytesIO(), dpi=20)  # no label is read as mathematics
        assert axes.dataLim.bounds == pytest.approx(panels[0].dataLim.bounds)
        assert axes.get_ylabel() == panels[0].get_ylabel()


def test_ax_must_be_one_axes():
    with pytest.raises(iotsim.InputError, match="one Matplotlib Axes, not ndarray"):
        study("plain").plot("regret", ax=Figure().subplots(2))
