"""The fast engine's open loop against the SimPy engine. They share every draw, so nothing differs.

IOTSIM_TEST_EFFORT=10 tries ten times as many scenarios.
"""

import numpy as np
import pytest
from effort import EFFORT
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scenario_strategies import add_lora, common_keys, groups, one_of
from support import bernoulli, poisson, scenario

import iotsim
from iotsim.fast.open_loop import limits, runner
from iotsim.network import engine
from iotsim.scenario.scenario import points


def without(keys, *names):
    return {name: value for name, value in keys.items() if name not in names}


@st.composite
def open_loop_scenarios(draw, lora):
    """The mixed scenarios, less what the open loop refuses, and with more devices to collide."""
    keys = common_keys(draw)
    keys["control"].pop("backhaul", None)
    channels = len(keys["channels"]["quality"])
    keys["devices"] = draw(st.lists(groups(channels), min_size=1, max_size=3))
    keys["duration"] = draw(one_of(["130.25 s", "100 s", "400 s"]))
    keys["warmup"] = draw(one_of(["20.1 s", keys["warmup"]]))
    for group in keys["devices"]:
        group["count"] *= draw(one_of([3, 1]))
        if group["traffic"]["kind"] == "manual":
            group["traffic"] = group["traffic"] | {"kind": "poisson"}
    if lora:
        add_lora(draw, keys, channels)
        keys["gateways"] = [without(gateway, "outages") for gateway in keys["gateways"]]
        keys["radio"] = radio = without(keys["radio"], "slow_fading")
        if "time" in radio.get("links", ()):
            radio["links"] = (
                radio["links"].query("time == 0").drop(columns=["time", "slow_sigma_db"])
            )
    refused = "retries", "confirmed", "blockage", "battery", "mobility"
    keys["devices"] = [
        without(group, *refused, *["placement"] * ("file" in group.get("placement", ())))
        for group in keys["devices"]
    ]
    return iotsim.Scenario(policies=["random"], **keys)


def assert_same(study):
    """Compare every metric, and every column of every table. Return the metrics."""
    point = next(points(study))
    assert limits.obstacle(point) is None
    ours = runner.simulate(point, point.policies[0], 0)
    theirs = engine.simulate(point, point.policies[0], 0, {})
    assert ours.metrics.keys() == theirs.metrics.keys()
    for name, value in theirs.metrics.items():
        close = pytest.approx(value, rel=1e-9, abs=1e-9) if isinstance(value, float) else value
        assert ours.metrics[name] == close, name
    assert ours.tables.keys() == theirs.tables.keys()
    for table, columns in theirs.tables.items():
        assert ours.tables[table].keys() == columns.keys()
        for name, column in columns.items():
            if column.dtype.kind == "f":
                np.testing.assert_allclose(
                    ours.tables[table][name], column, 1e-9, 1e-9, err_msg=name
                )
            else:
                np.testing.assert_array_equal(ours.tables[table][name], column, err_msg=name)
    return ours.metrics


@pytest.mark.slow
@pytest.mark.parametrize("lora", [False, True])
@settings(max_examples=30 * EFFORT, phases=[Phase.generate])  # shrinking would take minutes
@given(data=st.data())
def test_random_scenarios(lora, data):
    assert_same(data.draw(open_loop_scenarios(lora)))


@pytest.mark.parametrize("duty_cycle", ["off-time", "hourly"])
def test_devices_that_use_up_their_duty_cycles_for_hours(duty_cycle):
    frequencies = [f"{mhz} MHz" for mhz in (868.1, 868.3, 867.1, 868.9)]
    channels = {"quality": [1, 0.9, 0.8, 1], "frequencies": frequencies}
    devices = [poisson(4, "20 s", sf=12, queue=3), poisson(4, "9 s", sf=9, nb_trans=2)]
    keys = {"radio": {"kind": "lora", "duty_cycle": duty_cycle}, "channels": channels}
    study = iotsim.Scenario(duration="3.5 h", policies=["random"], devices=devices, **keys)
    totals = assert_same(study)
    assert totals["messages_dropped"] > totals["messages"] / 4


@pytest.mark.slow
@pytest.mark.parametrize("capture", ["energy", "pairwise", "none"])
@pytest.mark.parametrize("access", ["unslotted", "slotted"])
def test_a_crowded_city_with_shadowing_fading_noise_and_few_demodulators(capture, access):
    disc = {"kind": "disc", "radius": "5 km"}
    devices = [poisson(300, "50 s", placement=disc), bernoulli(60, 0.01, placement=disc, sf=9)]
    radio = {"kind": "lora", "capture": capture, "path_loss": "oulu", "fading": "rayleigh"}
    keys = {"radio": radio, "access": {"kind": access, "slot": "2 s"}, "duration": "10 min"}
    gateways = [{"position": [f"{km} km", 0], "demodulators": 2} for km in (-3, 0, 3)]
    gateways[1]["noise_db"] = {"kind": "sporadic", "share": 0.3, "bad": 12, "sigma_db": 6}
    totals = assert_same(scenario([0.9, 1], devices, ["random"], gateways=gateways, **keys))
    assert min(totals[name] for name in ("delivered", "faded", "collided", "gateway_busy")) > 0


def test_expected_regret_as_qualities_change_and_devices_come_and_go():
    bursty = {"kind": "bursty", "good": 0.9, "bad": 0.1, "mean_good": "50 s", "mean_bad": "20 s"}
    devices = [bernoulli(40, 0.1), bernoulli(9, 0.3, joins="100 s", leaves="700.5 s")]
    devices.append(bernoulli(3, 0.2, channel=1))
    keys = {"slots": 3000, "access": {"slot": "1 s"}}
    totals = assert_same(scenario([bursty, *[0.8] * 9, 0.1], devices, ["random"], **keys))
    assert totals["regret"] > 100 and totals["messages_delivered"] > 5000
