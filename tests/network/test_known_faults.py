"""Small scenarios in which features meet, each with the value that is right for it."""

import math
from pathlib import Path

import pytest
from effort import sample_size
from support import mean_of, run, share

import iotsim

FAULTS = Path(__file__).with_name("faults")


def case(name, changes=None):
    return iotsim.load_scenario(FAULTS / f"{name}.toml", changes)


def warned(scenario):
    with pytest.warns(iotsim.ScenarioWarning) as caught:
        results = iotsim.run(scenario, jobs=1, progress=False)
    return results, " ".join(str(warning.message) for warning in caught)


def test_towns_in_separate_groups_are_spread_over_all_channels():
    runs = run(case("split-groups"), runs=sample_size(1, 2)).runs.set_index("policy")
    oracle = runs.loc[["oracle"]]
    delivered = oracle["messages_delivered"].sum() / oracle["messages"].sum()
    assert delivered == share(0.979, oracle["messages"].sum(), together=2)
    collided = runs["collided"].mean()  # regret is a difference of two such counts
    assert abs(runs.loc[["random"], "regret"].mean()) < 4 * math.sqrt(2 * collided)


@pytest.mark.slow
def test_expected_and_measured_regret_share_a_yardstick():
    expected = run(case("two-yardsticks")).runs.set_index("policy")
    assert set(expected["regret_kind"]) == {"expected", "measured"}
    best = expected["regret"] + expected["messages_delivered"]  # each run's estimate of it
    assert mean_of(best.loc["selfish-ucb"], best.drop("selfish-ucb").mean())
    assert expected.loc["selfish-ucb", "regret"].mean() > 250


def test_a_device_picks_among_the_channels_whose_sub_band_is_open():
    runs = run(case("closed-sub-band")).runs
    assert (runs["messages_dropped"] == 0).all()
    assert list(runs["latency_mean_s"]) == pytest.approx([1.810432] * 2)
    assert list(runs["delivery_ratio"]) == list(runs["success_ratio"])
    assert runs["delivery_ratio"].mean() == share(0.955, runs["messages"].sum(), together=2)


def test_the_backoff_runs_from_when_the_sub_band_opens():
    runs = run(case("retry-lockstep", {"devices.0.backoff": "20 s"})).runs
    assert runs["collided"][0] > 30
    assert runs["messages_lost"][0] <= 2


def test_devices_on_a_dead_channel_are_stranded_until_they_fall_back():
    results, warnings = warned(case("silent-devices"))
    silent = results.devices["messages_delivered"] == 0
    assert results.runs["stranded_devices"][0] == silent.sum() == 25
    assert list(results.devices["stranded"]) == list(silent)
    assert "25 devices stranded" in warnings


@pytest.mark.parametrize(("name", "right"), [("check-two-towns", 0.880), ("check-unheard", 0.066)])
def test_check_allows_for_where_devices_stand(name, right):
    facts, runs = iotsim.check(case(name)), run(case(name)).runs
    messages = runs["messages"].sum()
    assert runs["messages_delivered"].sum() / messages == share(right, messages, together=2)
    assert facts["random_hopping"]["delivery_ratio"] == share(right, messages, together=2)
    assert "busy gateways" not in facts["formula_leaves_out"]


def test_check_blames_busy_gateways_when_they_are():
    scenario = case("check-unheard", {"gateways.0.demodulators": 1})
    assert "busy gateways" in iotsim.check(scenario)["formula_leaves_out"]
    assert run(scenario, runs=1).runs["gateway_busy"][0] > 0


@pytest.mark.parametrize("name", ["late-report", "deaf-gateway"])
def test_estimates_survive_late_reports_and_deaf_gateways(name):
    for row in run(case(name)).channels.itertuples():
        assert row.estimate == pytest.approx(
            row.quality, abs=4 * math.sqrt(row.quality / row.samples)
        )
        assert row.bounds_cover


def test_bounds_that_miss_the_truth_get_a_warning():
    results, warnings = warned(case("retry-estimates", {"runs": 1}))
    channels = results.channels
    covered = (channels["lower"] <= channels["quality"]) & (
        channels["quality"] <= channels["upper"]
    )
    assert list(channels["bounds_cover"]) == list(covered)
    assert ("bounds miss" in warnings) == (not covered.all())
    assert "sent again close together" in warnings
