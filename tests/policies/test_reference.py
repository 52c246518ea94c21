"""Regret against an independent implementation, and one engine against the other."""

import math

import pytest
from effort import cases, sample_size
from reference import CASES, POLICIES, matches, scenario
from support import assert_counts_add_up, bernoulli, run, simulate

CENTRAL = [*POLICIES, "greedy", "oracle", "even", "random"]


def assert_matches(name, policies, engine, size):
    case = CASES[name]
    runs = run(scenario(case, policies, size, engine)).runs
    assert_counts_add_up(runs)
    means = runs.groupby("policy")["regret"].mean()
    assert {p: mean for p, mean in means.items() if not matches(case, p, mean, size)} == {}
    assert case.nu is None or set(runs["nu"].dropna()) == {case.nu}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_fast_engine_matches_the_reference(name):
    assert_matches(name, POLICIES, "fast", sample_size(12, 50))


@pytest.mark.parametrize("name", cases(["paper-right"], ["paper-left"]))
def test_the_simpy_engine_matches_the_reference(name):
    assert_matches(name, POLICIES[:3], "simpy", sample_size(10, 50))


OPTIONS = [
    {"name": "ucb", "label": "window", "window": "200 slots"},
    {"name": "cautious-greedy", "label": "horizon", "horizon": "unknown"},
    {"name": "scout", "label": "rates", "rates": "estimated"},
]


@pytest.mark.slow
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
    keys = {"devices": bernoulli(6, 0.1), "slots": 600, **keys}
    n, m = 40, sample_size(8, 40)
    fast, simpy = (
        simulate([0.9, 0.6, 0.1], policies=policies, engine=engine, runs=runs, **keys).summary
        for engine, runs in (("fast", n), ("simpy", m))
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
            # Engines that agree have one variance, so it is pooled, as in Student's test.
            squares = (n - 1) * ours[f"{metric}_sd"] ** 2 + (m - 1) * theirs[f"{metric}_sd"] ** 2
            error = math.sqrt(squares / (n + m - 2) * (1 / n + 1 / m))
            expected = pytest.approx(theirs[f"{metric}_mean"], abs=4 * error + 1e-9)
            assert ours[f"{metric}_mean"] == expected, (ours["policy"], metric)
    assert fast["fairness_mean"].isna().all()
