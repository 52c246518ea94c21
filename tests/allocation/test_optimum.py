"""The best allocation where groups differ in their good channels, and what is said of it."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from support import bernoulli, poisson, run, scenario, simulate

import iotsim
from iotsim.allocation.exact import solve_exactly
from iotsim.allocation.load import make_bids, make_classes, make_plan, weighted_throughput
from iotsim.allocation.solver import best_plan, solves_exactly
from iotsim.results.outcome_warnings import outcome_warnings


def classes_of(chances, counts=None):
    counts = [1] * len(chances) if counts is None else counts
    return make_classes((n, p, 0.0, 0) for n, p in zip(counts, chances, strict=True))


def found(classes, qualities):
    plan = best_plan(classes, qualities)
    assert (plan.sum(axis=1) <= classes["count"]).all() and plan.min() >= 0
    return weighted_throughput(classes, qualities, plan)


def matched(qualities):
    return qualities[linear_sum_assignment(qualities, maximize=True)].sum()


def brute_force(chances, qualities):
    """Try every channel, and muting, for every device."""
    devices, channels = qualities.shape
    places = np.array(list(product(range(channels + 1), repeat=devices)))
    total = np.zeros(len(places))
    for k in range(channels):
        there = places == k
        odds = there @ (chances * qualities[:, k] / (1 - chances))
        total += np.where(there, 1 - chances, 1).prod(axis=1) * odds
    return total.max()


def by_subsets(classes, qualities):
    """The optimum by the exact method, at sizes for which the solver finds it too slow."""
    channels = qualities.shape[1]
    plan = make_plan(classes, channels)
    solve_exactly(classes, make_bids(np.ones(channels)), qualities, plan)
    return weighted_throughput(classes, qualities, plan)


def test_devices_that_always_send_get_the_best_matching():
    rng = np.random.default_rng(0)
    for groups, channels in [(50, 50), (9, 9), *rng.integers(1, 51, (100, 2))]:
        qualities = rng.random((groups, channels)).round(rng.choice([1, 9]))  # with ties or none
        counts = rng.integers(1, rng.choice([2, 4]), groups)
        classes = classes_of([1.0] * groups, counts)
        assert solves_exactly(classes, channels)
        assert found(classes, qualities) == pytest.approx(matched(qualities.repeat(counts, axis=0)))


@pytest.mark.parametrize("lowest", [0.5, 0.01], ids=["matching", "subsets"])
def test_the_exact_methods_equal_brute_force(lowest):
    rng = np.random.default_rng(0)
    for _ in range(20):
        chances, qualities = rng.uniform(lowest, 0.99, 6), rng.random((6, 3))
        assert found(classes_of(chances), qualities) == pytest.approx(
            brute_force(chances, qualities)
        )


@pytest.mark.parametrize("chances", [(0.05, 0.05), (0.3, 0.3), (0.45, 0.45), (0.01, 0.99)])
@pytest.mark.parametrize(
    ("counts", "channels"), [([1] * 9, 9), ([1] * 11, 3), ([1] * 10, 5), ([5, 5, 5, 5], 6)]
)
def test_the_search_is_within_half_a_percent_of_the_optimum(chances, counts, channels):
    rng, shortfalls = np.random.default_rng(0), []
    for _ in range(20):
        classes = classes_of(rng.uniform(*chances, len(counts)), counts)
        qualities = rng.random((len(counts), channels))
        shortfalls.append(1 - found(classes, qualities) / by_subsets(classes, qualities))
    assert min(shortfalls) > -1e-9 and np.mean(shortfalls) < 0.005


def test_large_groups_each_get_their_own_good_channel():
    qualities = np.full((3, 3), 0.5) + 0.1 * np.eye(3)
    plan = best_plan(classes_of([2e-4] * 3, [3000] * 3), qualities)
    assert plan[:, :3].diagonal().min() > 2970


def test_a_silent_group_does_not_change_where_the_others_go():
    values = np.array([0.62, 0.75, 0.9])
    rows = [(12, 1 / 14, 2.0, 0), (13, 1 / 20, 2.0, 0)]
    with_silent = make_classes([*rows, (13, 1e-7, 2.0, 0)])
    assert not solves_exactly(with_silent, 3)
    plan = best_plan(with_silent, values)
    assert plan[:2].tolist() == best_plan(make_classes(rows), values).tolist()


def own_qualities(qualities, p):
    return [bernoulli(1, p, quality=row) for row in qualities.tolist()]


def test_the_oracle_and_check_reach_the_best_matching():
    qualities = np.random.default_rng(0).integers(1, 10, (12, 12)) / 10
    study = scenario([1] * 12, own_qualities(qualities, 1), ["oracle"], slots=20)
    facts, results = iotsim.check(study), run(study)
    assert facts["optimum_exact"] is True and results.runs["optimum_exact"].all()
    assert facts["optimal"]["throughput_pps"] == pytest.approx(matched(qualities))
    seats = results.devices["channel"].to_numpy(int)
    assert qualities[np.arange(12), seats].sum() == pytest.approx(matched(qualities))
    assert results.runs["regret"].item() == 0


@pytest.mark.parametrize(
    ("devices", "exact"),
    [
        ([bernoulli(300, 0.001)], True),
        ([bernoulli(3, 0.1), bernoulli(3, 0.2)], True),
        ([bernoulli(40, 0.01), bernoulli(40, 0.02, joins="10 slots")], False),
        ([bernoulli(40, 0.01, leaves="10 slots"), bernoulli(40, 0.02, joins="10 slots")], True),
        ([bernoulli(5, 0.1, retries=2)], False),
        ([poisson(5, "10 s")], False),
    ],
)
def test_runs_and_check_say_whether_the_optimum_is_exact(devices, exact):
    study = scenario(devices=devices, policies=["oracle", "selfish-ucb"], slots=20)
    assert list(run(study).runs["optimum_exact"]) == [exact, exact]
    assert iotsim.check(study)["optimum_exact"] is exact


def test_the_fast_engine_and_the_text_of_check_say_so_too(command):
    assert simulate(engine="fast", slots=20).runs["optimum_exact"].all()
    assert "is approximate" in command("check", "lora-city")[1]
    assert "is approximate" not in command("check", "paper-left")[1]


def test_a_policy_that_clearly_beats_the_reference_is_warned_of():
    """Devices that send in turn never collide, so the formula is wrong to part them."""

    class Together(iotsim.Policy):
        def allocate(self, evidence):
            return [4, 0]

    in_turn = {"count": 4, "traffic": {"kind": "periodic", "interval": "4 s", "phase": "spread"}}
    study = scenario([1, 0.5], in_turn, [Together, "oracle"], sweep={"duration": ["2000 s"]})
    with pytest.warns(iotsim.ScenarioWarning, match="Together beats the reference .* approximate"):
        iotsim.run(study, jobs=1, progress=False)


def test_a_negative_regret_within_chance_is_not_warned_of():
    keys = {"regret": "measured", "runs": 20, "engine": "fast"}
    results = simulate([0.8, 0.8], policies=["ucb", "thompson"], **keys)
    assert (results.runs["regret"] < 0).any() and not outcome_warnings(results)
