"""Warnings about runs that are too short for a policy, or that end before a scheduled change."""

import math

import pandas as pd
import pytest
from support import bernoulli, poisson, run, scenario

import iotsim

NEAR = {"kind": "disc", "radius": "100 m"}


def warned(study, text):
    return any(text in warning for warning in iotsim.check(study)["warnings"])


def periodic(count, **keys):
    traffic = {"kind": "periodic", "interval": "10 min"}
    return {"count": count, "traffic": traffic, "placement": NEAR, **keys}


@pytest.mark.parametrize("slots", [100_000, 1_000_000, 4_000_000, 10_000_000])
def test_etcs_default_exploration_is_compared_with_the_run(slots):
    samples = 10 * 0.001 / 5 * (1 - 0.001 / 5) ** 9
    length = (2 * slots * math.sqrt(math.log(2 * slots) / 2) / samples) ** (2 / 3)
    study = scenario([0.1, 0.3, 0.5, 0.7, 0.9], bernoulli(10, 0.001), ["etc"], slots=slots)
    assert warned(study, "etc never commits") == (length >= slots)


@pytest.mark.parametrize(
    ("options", "joins", "updates", "commits"),
    [
        ({"explore": "199 slots"}, 0, "every-round", True),
        ({"explore": "200 slots"}, 0, "every-round", False),
        ({"explore": "120 slots"}, "70 slots", "every-round", True),
        ({"explore": "120 slots"}, "80 slots", "every-round", False),
        ({"explore": "150 slots"}, 0, "80 slots", True),
        ({"explore": "170 slots"}, 0, "80 slots", False),
        ({"explore": "150 slots", "horizon": "unknown"}, 0, "every-round", True),
        ({"horizon": "unknown"}, 0, "every-round", True),
    ],
)
def test_etc_is_warned_of_exactly_when_a_run_sends_no_command(options, joins, updates, commits):
    devices, policy = bernoulli(4, 0.3, joins=joins), {"name": "etc", **options}
    study = scenario([0.9, 0.5], devices, [policy], slots=200, control={"updates": updates})
    assert warned(study, "never commits") != commits
    assert (run(study).runs["commands_sent"][0] > 0) == commits


@pytest.mark.parametrize(
    ("policy", "period", "expected"),
    [("ucb", 1000, True), ("ucb", 999, False), ("oracle", 1000, False)],
)
def test_a_single_update_uses_no_evidence(policy, period, expected):
    study = scenario(policies=[policy], control={"updates": f"{period} slots"})
    assert warned(study, "only one update") == expected


@pytest.mark.parametrize(
    ("window", "text"), [(1000, "never forgets"), (3, "forgets before it can learn"), (500, None)]
)
def test_a_window_must_fit_the_run_and_hold_some_evidence(window, text):
    study = scenario(policies=[{"name": "ucb", "window": f"{window} slots"}])
    warnings = iotsim.check(study)["warnings"]
    assert [text in warning for warning in warnings] == [True] * bool(text)


@pytest.mark.parametrize(
    ("policy", "needed"),
    [
        ("adr", 20),
        ("adr-tts", 20),
        ({"name": "adr", "history": 30}, 30),
        ({"name": "random", "adr": "adr-plus"}, 20),
        ("steward", 10),
        ("ucb", 10),
        ({"name": "selfish-ucb", "arms": ["channel", "sf"]}, 3 * 6),
    ],
)
def test_each_policy_needs_some_messages_from_a_device(policy, needed):
    for messages in (needed - 1, needed):
        keys = {"radio": {"kind": "lora"}, "duration": f"{10 * messages} min"}
        study = scenario([1, 1, 1], periodic(5), [policy], **keys)
        assert warned(study, "duration is too short") == (messages < needed)


def test_a_controller_that_can_command_at_once_needs_messages_only_in_all():
    assert not warned(scenario(devices=bernoulli(1000, 0.001)), "too short")
    assert warned(scenario(devices=bernoulli(10, 0.001)), "too short to judge ucb")
    assert not warned(scenario(devices=bernoulli(10, 0.001), policies=["random"]), "too short")


@pytest.mark.parametrize(("minutes", "late"), [(180, True), (181, False)])
@pytest.mark.parametrize(
    "key",
    [
        "channels.quality",
        "channels.noise_db",
        "channels.trace",
        "devices.0.quality",
        "gateways.0.noise_db",
    ],
)
def test_a_change_at_or_after_the_end_is_named(key, minutes, late):
    name = key.rpartition(".")[2]
    keys = {"channels": {"quality": [1]}, "devices": [poisson(1, "1 min", placement=NEAR)]}
    keys |= {"gateways": [{}], "radio": {"kind": "lora"}, "duration": f"{minutes} min"}
    if name == "trace":
        rows = {"time": [0, 3 * 3600], "channel": [0, 0], "quality": [1, 0]}
        keys["channels"] = {"trace": pd.DataFrame(rows)}
    else:
        table = keys[key.partition(".")[0]]
        table = table[0] if isinstance(table, list) else table
        table[name] = [{"kind": "steps", "at": ["3 h"], name: [1, 0]}]
    study = iotsim.Scenario(policies=["random"], **keys)
    assert warned(study, f"{key}: the run ends before the change at 3 h.") == late
