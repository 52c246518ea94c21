"""The figures of how devices fare: their service, their energy and their settings."""

import numpy as np
import pytest
from test_figures import line, names
from test_report import files
from test_report_studies import rewritten, study


def shares(devices):
    devices = devices.query("managed and messages > 0")
    return 100 * devices["messages_delivered"] / devices["messages"]


def test_the_worst_served_curve_is_the_quantiles_of_the_managed_devices():
    results = study("regret off")
    percentiles, drawn = line(results.plot("worst-served").axes[0], "ucb").get_data()
    own = shares(results.devices.query("policy == 'ucb'"))
    assert len(own) == 4 * 12  # without the five fixed devices
    expected = np.quantile(own, percentiles / 100, method="inverted_cdf")
    np.testing.assert_allclose(drawn, expected, atol=0.051)


def test_the_service_map_has_each_device_in_its_place_and_the_worst_on_top():
    results = study("labels")
    axes = results.plot("service").axes[0]
    policy = axes.get_title("left")
    devices = results.devices.query("policy == @policy and run == 0 and case == 'Zürich 東京'")
    expected = {
        (d.x_m / 1000, d.y_m / 1000): shares(devices)[d.Index] for d in devices.itertuples()
    }
    (dots,) = axes.collections
    drawn = dict(zip(map(tuple, dots.get_offsets().tolist()), dots.get_array(), strict=True))
    assert drawn == pytest.approx(expected)
    assert (np.diff(dots.get_array()) <= 0).all()


def test_without_positions_there_is_no_map():
    def unplaced(rows, _):
        return rows.assign(x_m=np.nan, y_m=np.nan) if "x_m" in rows else rows

    maps = {"coverage", "service"}
    assert maps < set(names(study("labels")))
    assert not maps & set(names(rewritten(study("labels"), unplaced)))


def test_the_papers_report_keeps_to_its_own_figures():
    drawn = {path.removeprefix("figures/")[:-4] for path in files("plain") if ".png" in path}
    assert drawn == {
        *("regret", "throughput", "collisions", "losses", "allocation", "estimates"),
        *("decisions", "control", "fairness"),
    }
