"""The slotted loops against the SimPy engine: device policies, and qualities that change."""

import pandas as pd
import pytest
from effort import EFFORT
from slotted_agreement import differences, random_scenario
from support import assert_counts_add_up, bernoulli, run, scenario, simulate

import iotsim


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2 * EFFORT**2))
def test_the_engines_agree_on_every_metric_of_a_random_scenario(seed):
    assert differences(random_scenario(seed, policies=3, slots=120), runs=12) == []


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"warmup": "7 slots", "control": {"sensing": True}},
        {"warmup": "7 slots", "access": {"guard": "200 ms"}, "control": {"updates": "3 slots"}},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    ("policy", "quality"),
    [
        ("mctopm", [{0: 1, 10.05: 0, 20.5: 1, 30: 0, 36: 1}]),
        ("oracle", [{0: 1, 10.05: 0, 30: 1}, {0: 0, 10.5: 1, 25: 0}]),
    ],
)
def test_the_tables_are_equal_where_nothing_is_left_to_chance(policy, quality, keys):
    steps = [
        {"kind": "steps", "at": [f"{s} s" for s in each], "quality": [*each.values()]}
        for each in quality
    ]
    fast, simpy = (
        simulate(steps, bernoulli(1, 1), [policy], slots=40, engine=engine, **keys)
        for engine in ("fast", "simpy")
    )
    assert_counts_add_up(fast.runs)
    lacking = ["fairness", "worst_served_ratio"] * (policy == "oracle")
    for name in ("runs", "series", "channels", "gateways"):
        ours, theirs = (
            getattr(each, name).drop(columns=lacking, errors="ignore") for each in (fast, simpy)
        )
        pd.testing.assert_frame_equal(ours, theirs, rtol=0.01 if name == "runs" else 1e-9)


@pytest.mark.parametrize("engine", ["simpy", "fast"])
def test_expected_regret_credits_a_choice_to_the_silent_slots_before_it(engine):
    """This device never sends, so it holds its first choice throughout. It does not hop."""
    results = simulate([1, 0], bernoulli(1, 1e-9), ["selfish-ucb"], runs=16, engine=engine)
    assert set((results.runs["regret"] / (1e-9 * 1000)).round(6)) == {0, 1}


def test_a_long_window_forgets_on_time():
    """The window holds more packets than the loop is given at once."""
    policy = {"name": "selfish-kl-ucb", "window": "10000 slots"}
    results = simulate([1, 0], bernoulli(1, 1), [policy], slots=45_000, engine="fast")
    # The dead channel is tried at the start, and again each time that its one packet is forgotten.
    assert results.channels["transmissions"][1] == 5


def test_measured_regret_compares_a_device_policy_with_the_oracle_on_the_same_messages():
    keys = {"regret": "measured", "engine": "fast", "runs": 3, "slots": 20_000}
    assert set(simulate([0.6], bernoulli(4, 0.2), ["exp3"], **keys).runs["regret"]) == {0}


@pytest.mark.parametrize(
    ("policies", "keys", "words"),
    [
        (["collaborative"], {}, "'collaborative'"),
        (["exp3", "ucb"], {"control": {"feedback": "deliveries"}}, "control.feedback"),
        (["exp3"], {"control": {"downlink_loss": 0.1}}, "control.downlink_loss"),
    ],
)
def test_what_it_cannot_model_is_refused_by_name(policies, keys, words):
    with pytest.raises(iotsim.InputError, match=f"fast engine cannot model .*{words}"):
        run(scenario(policies=policies, engine="fast", **keys))
