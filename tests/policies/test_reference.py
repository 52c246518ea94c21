"""Regret against an independent implementation, and one engine against the other."""

import math

import pytest
from reference import CASES, POLICIES, matches, scenario
from support import assert_counts_add_up, bernoulli, run, simulate

CENTRAL = [*POLICIES, "greedy", "oracle", "even", "random"]


def assert_matches(name, policies, engine):
    case = CASES[name]
    runs = run(scenario(case, policies, engine=engine)).runs
    assert_counts_add_up(runs)
    means = runs.groupby("policy")["regret"].mean()
    assert {p: mean for p, mean in means.items() if not matches(case, p, mean, 50)} == {}
    assert case.nu is None or set(runs["nu"].dropna()) == {case.nu}


@pytest.mark.parametrize("name", CASES)
def test_the_fast_engine_matches_the_reference(name):
    assert_matches(name, POLICIES, "fast")


@pytest.mark.parametrize("name", ["paper-left", "paper-right"])
def test_the_simpy_engine_matches_the_reference(name):
    assert_matches(name, POLICIES[:3], "simpy")


OPTIONS = [
    {"name": "ucb", "label": "window", "window": "200 slots"},
    {"name": "cautious-greedy", "label": "horizon", "horizon": "unknown"},
    {"name": "scout", "label": "rates", "rates": "estimated"},
]


@pytest.mark.parametrize(
    ("policies", "keys"),
    [
        (CENTRAL + OPTIONS, {}),
        (["ucb", "etc"], {"control": {"updates": "doubling"}, "warmup": "100 slots"}),
        (["scout"], {"control": {"updates": "7.5 slots"}, "access": {"guard": "100 ms"}}),
        (["ucb", "even", "etc"], {"devices": bernoulli(12, 0.3)}),
        (["ucb"], {"devices": bernoulli(12, 0.3), "control": {"overload": "spread"}}),
        (OPTIONS[2:], {"devices": bernoulli(16, 0.3)}),
        (["ucb"], {"regret": "measured"}),
    ],
)
def test_the_engines_agree(policies, keys):
    keys = {"devices": bernoulli(6, 0.1), "slots": 600, "runs": 40, **keys}
    fast, simpy = (
        simulate([0.9, 0.6, 0.1], policies=policies, engine=engine, **keys).summary
        for engine in ("fast", "simpy")
    )
    assert list(fast.columns) == list(simpy.columns)
    for metric in [
        "regret",
        "transmissions",
        "delivered",
        "collided",
        "messages_dropped",
        "commands_sent",
        "policy_updates",
        "throughput",
        "throughput_bps",
        "latency_mean_s",
        "muted_devices",
    ]:
        for ours, theirs in zip(fast.to_dict("records"), simpy.to_dict("records"), strict=True):
            error = math.hypot(ours[f"{metric}_sd"], theirs[f"{metric}_sd"]) / math.sqrt(40)
            expected = pytest.approx(theirs[f"{metric}_mean"], abs=4 * error + 1e-9)
            assert ours[f"{metric}_mean"] == expected, (ours["policy"], metric)
    assert fast["fairness_mean"].isna().all()
