import math
from itertools import product

import numpy as np
import pytest
import support
from reference import CASES, scenario

import iotsim
from iotsim.allocation.instance import analyse


def brute_force_margin(quality, devices, p):
    """Bisect on the size of the perturbation. Values are linear, so its corners are enough."""
    channels = len(quality)
    counts = np.array(
        [c for c in product(range(int(1 / p) + 1), repeat=channels) if sum(c) == devices]
    )
    loads, empty = counts * p * (1 - p) ** (counts - 1.0), (counts == 0).sum(axis=1)
    corners = np.array(list(product((-1, 1), repeat=channels)))
    margins = []
    for nu in range(empty.min(), empty[np.argmax(loads @ quality)] + 1):
        allowed = loads[empty <= nu]
        best, low, high = np.argmax(allowed @ quality), 0.0, 2.0
        for _ in range(40):
            middle = (low + high) / 2
            changed = (np.argmax(allowed @ (quality + middle * corners).T, axis=0) != best).any()
            low, high = (low, middle) if changed else (middle, high)
        margins.append(high if high < 2 else math.inf)
    return min(margins)


def test_the_margin_agrees_with_brute_force():
    rng = np.random.default_rng(0)
    for _ in range(120):
        quality = rng.uniform(0, 1, rng.integers(2, 5)) ** rng.choice([1, 3])
        devices, p = int(rng.integers(1, 9)), float(rng.choice([0.11, 0.15, 0.22]))
        margin = analyse(quality, devices, p, 1000).margin
        expected = brute_force_margin(quality, devices, p)
        assert (math.inf if margin is None else margin) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_check_gives_the_reference_optimum(name):
    assert iotsim.check(scenario(CASES[name]))["optimal_allocation"] == CASES[name].optimum


def test_the_quantities_and_bounds_of_the_second_experiment():
    g1, g2, g3 = 0.1, 2 * 0.1 * 0.9, 3 * 0.1 * 0.81
    removal_gap = 0.99 * g3 - (0.99 * g2 + 0.01 * g1)
    margin = removal_gap / (g3 - g2 + g1)
    log_term = math.log(2 * 10_000**2 * 4)
    cautious = 20 * 2 * 3 * 2 / margin + 120 * log_term / 0.98
    cautious += (72 * 3 * 0.3 * 2 + 120) * log_term / removal_gap
    facts = iotsim.check("paper-right")
    found = facts["instance"]
    assert (found["nu_star"], found["every_channel_used"]) == (1, False)
    assert found["gaps"] == pytest.approx([0.98])
    assert found["removal_gap"] == pytest.approx(removal_gap)
    assert found["margin"] == pytest.approx(margin)
    assert found["cautious_greedy_bound"] == pytest.approx(cautious)
    assert found["ucb_bound"] == pytest.approx(2 * math.sqrt(4 * log_term * 10_000 * 0.3002) + 2)
    assert found["largest_regret"] == pytest.approx(10_000 * 0.99 * g3)
    assert facts["optimal"]["throughput_pps"] == pytest.approx(0.99 * g3)
    assert facts["random_hopping"]["delivery_ratio"] == pytest.approx(0.5 * 0.95**2)


def test_with_no_empty_channel_the_bound_is_constant_in_time():
    short, long = (analyse(np.array([0.8, 0.5]), 30, 0.01, t) for t in (10**3, 10**9))
    assert short.removal_gap is None
    assert short.cautious_greedy_bound == pytest.approx(20 * 2 * 30 / short.margin)
    assert long.cautious_greedy_bound == short.cautious_greedy_bound


def test_lower_bounds_are_given_only_where_their_conditions_hold():
    close = np.array([0.5, 0.504])  # the lemma's own instance, whose margin is half the gap
    assert analyse(close, 5, 0.1, 10**7).constant_lower_bound == pytest.approx(
        1 / (256 * 5 * 0.002)
    )
    assert analyse(close, 5, 0.1, 10**3).constant_lower_bound is None
    assert analyse(close, 6, 0.1, 10**7).constant_lower_bound is None
    proof = analyse(np.array([1, 0.146605, 0.166605]), 5, 0.1666666, 10**6)  # appendix A.5's
    assert proof.log_lower_bound == pytest.approx(13.4, abs=0.05)  # 0.02 / KL(0.1466, 0.1666)
    assert analyse(np.array([1, 0.41, 0.2]), 5, 0.1, 10**4).log_lower_bound is None


def test_the_sufficient_condition_implies_that_every_channel_is_used():
    rng = np.random.default_rng(0)
    found = [
        analyse(rng.uniform(0.1, 1, 3), int(rng.integers(7, 60)), 0.05, 100) for _ in range(200)
    ]
    assert {i.nu_star for i in found if i.every_channel_used} == {0}
    assert any(i.nu_star for i in found)


def test_check_counts_the_messages_that_unreachable_or_throttled_devices_lose():
    def placed(east, interval):
        disc = {"kind": "disc", "radius": "1 m", "center": [east, "0 m"]}
        return support.poisson(1, interval, sf=12, placement=disc)

    def checked(*devices):
        return iotsim.check(support.scenario([1], list(devices), radio={"kind": "lora"}))

    half = checked(placed("10 m", "100 h"), placed("90 km", "100 h"))
    assert half["managed_devices"] == 2
    assert half["optimal"]["delivery_ratio"] == pytest.approx(0.5, abs=1e-4)
    throttled = checked(placed("10 m", "60 s"))
    every_s = 100 * throttled["round_s"]
    assert throttled["optimal"]["delivery_ratio"] == pytest.approx(60 / every_s)
    assert throttled["formula_leaves_out"] == ["queues"]


def test_check_says_what_its_formula_leaves_out(command):
    assert "leaves out" not in command("check", "paper-left")[1]
    changes = ["--set", "access.drift_ppm=1", "--set", "devices.0.retries=1"]
    _, out, error = command("check", "paper-left", *changes)
    assert "leaves out clock drift and retries," in out
    assert "access.guard" in error


def test_check_describes_the_busiest_moment():
    early, late = (
        support.bernoulli(10, 0.01, leaves="500 s"),
        support.bernoulli(6, 0.5, joins="500 s"),
    )
    facts = iotsim.check(support.scenario([0.9, 0.6], [early, late]))
    assert (facts["optimal_allocation"], facts["surplus_devices"]) == ([2, 2], 2)
    assert facts["formula_leaves_out"] == ["all but the busiest moment"]
