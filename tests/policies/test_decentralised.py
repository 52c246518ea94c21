"""The decentralised baselines and the public solver. `make validate` has the full sizes."""

import itertools
import math
import runpy
import shutil
import sys

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import rel_entr
from support import ROOT, bernoulli, logged, run, scenario, simulate

import iotsim
from iotsim.policies.device.kl_indices import write_kl_indices
from iotsim.policies.device.mctopm import ARRIVING, MUST_MOVE, SEATED, next_seat, state_after_packet
from iotsim.policies.device.ranking import arm_of_rank

DRAWS = np.arange(12) / 12


def test_an_index_is_the_largest_quality_that_the_samples_allow():
    def excess(q):
        return 20 * (rel_entr(0.35, q) + rel_entr(0.65, 1 - q)) - math.log(100)

    indices = np.empty(4)
    write_kl_indices(np.array([20.0, 0, 5, 4]), np.array([7.0, 0, 5, 0]), 100, indices)
    assert list(indices) == pytest.approx(
        [brentq(excess, 0.35, 0.999), math.inf, 1, 1 - 100**-0.25]
    )


def test_rho_rand_takes_its_rank_and_breaks_ties_evenly():
    indices = np.array([0.5, 0.9, 0.5, 0.7, 0.1])
    assert [arm_of_rank(indices, rank, 0.3) for rank in (1, 2, 5)] == [1, 3, 4]
    assert [arm_of_rank(indices, 3, draw) for draw in DRAWS] == [0] * 6 + [2] * 6


@pytest.mark.parametrize(
    ("channel", "state", "moves"),
    [
        (1, SEATED, {(1, SEATED)}),
        (1, ARRIVING, {(1, ARRIVING)}),
        (1, MUST_MOVE, {(0, ARRIVING), (1, ARRIVING), (3, ARRIVING)}),
        (2, SEATED, {(3, ARRIVING)}),  # of the best three, only 3 was below it
        (2, MUST_MOVE, {(3, ARRIVING)}),
    ],
)
def test_mctopm_makes_the_papers_transitions(channel, state, moves):
    previous, indices = np.array([0.9, 0.8, 0.6, 0.5, 0.1]), np.array([0.9, 0.8, 0.4, 0.5, 0.1])
    assert {next_seat(indices, previous.copy(), 3, channel, state, d) for d in DRAWS} == moves
    assert state_after_packet(state, collided=False) == SEATED
    assert state_after_packet(state, collided=True) == (SEATED if state == SEATED else MUST_MOVE)


@pytest.mark.parametrize(
    "control", [{}, {"sensing": True}, {"sensing": True, "feedback": "deliveries"}], ids=str
)
def test_devices_settle_on_the_best_channels(control):
    policies = ["mctopm", "rho-rand"]
    results = simulate([0.1, 0.9, 0.1, 0.7], bernoulli(2, 1), policies, 600, control=control)
    regret = results.series.pivot(index="round", columns="policy", values="regret")
    # Hopping at random would lose 0.925 a slot, and one device on a bad channel at least 0.6.
    assert ((regret.loc[600] - regret.loc[300]) / 300 < 0.2).all()


@pytest.mark.parametrize(
    ("policy", "keys", "words"),
    [
        ("mctopm", {"devices": bernoulli(3, 1)}, "3 managed devices on 2 channels"),
        ("rho-rand", {"devices": bernoulli(3, 1)}, "a channel for each device"),
        ("mctopm", {"devices": bernoulli(2, 1), "control": {"feedback": "deliveries"}}, "collides"),
        ("collaborative", {"devices": bernoulli(2, 0.1, joins="5 slots")}, "join late"),
        ({"name": "collaborative", "accuracy": 0}, {}, "policies.0.accuracy = 0: must be"),
        ({"name": "collaborative", "risk": "low"}, {}, "policies.0.risk"),
        ({"name": "collaborative", "solver": "best"}, {}, "policies.0.solver"),
        ({"name": "selfish-kl-ucb", "window": "0 s"}, {}, "policies.0.window"),
    ],
)
def test_a_policy_whose_assumptions_fail_is_refused(policy, keys, words):
    with pytest.raises(iotsim.InputError, match=words):
        simulate(policies=[policy], **keys)


@pytest.mark.parametrize("name", ["selfish-ucb", "selfish-kl-ucb", "selfish-thompson"])
def test_a_window_forgets(tmp_path, name):
    """A dead channel is tried again in every window, and otherwise hardly ever."""
    policies = [name, {"name": name, "window": "50 slots", "label": "window"}]
    packets = logged(scenario([1, 0], bernoulli(1, 1), policies, slots=1000), tmp_path)[1]
    late = packets.query("channel == 1 and start_ns > 200e9")["policy"].value_counts()
    assert late.get(name, 0) < 8 <= late["window"] < 80


@pytest.mark.slow
def test_collaborative_explores_as_a_separate_program_does(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "analysis")
    script = runpy.run_path(str(ROOT / "analysis" / "decentralised.py"))
    ours = script["explorations"](script["dakdouk"](300_000, 8), jobs=1, progress=False)
    assert [
        name for name in script["TRIAL"] if not script["matches_the_trial"](name, ours[name])
    ] == []
    sys.modules.pop("publish")


@pytest.mark.parametrize(
    "control",
    [{}, {"downlink_loss": 0.6}, {"downlink_delay": "20 slots", "downlink_loss": 0.3}],
    ids=str,
)
def test_collaborative_places_every_device_and_then_falls_silent(control):
    policy = {"name": "collaborative", "accuracy": 0.2}
    study = scenario([0.9, 0.05, 0.9], bernoulli(4, 0.1), [policy], 3000, control=control)
    results, longer = run(study), run(study.updated({"warmup": "2500 slots"})).runs
    assert list(results.channels["allocation"]) == [2, 0, 2]
    assert results.runs["policy_bytes"][0] > 0 == longer["policy_bytes"][0]


def test_collaborative_runs_as_a_users_own_file(here):
    shutil.copy(ROOT / "iotsim/policies/device/collaborative.py", here / "mine.py")
    names = ("collaborative", "mine.py:Collaborative")
    runs = simulate(policies=[{"name": name, "accuracy": 0.3} for name in names]).runs
    assert runs["regret"][0] == runs["regret"][1] and runs["policy_messages_down"].min() > 0


def test_an_exploration_that_outlasts_the_run_is_warned_of():
    def warned(slots):
        study = scenario(policies=["collaborative"], slots=slots)
        return any("never commits" in warning for warning in iotsim.check(study)["warnings"])

    # Each device's quota is 35 packets on each of two channels, which takes 1,400 slots.
    assert warned(1300) and not warned(1500)


def deliveries(values, rates, channels):
    return sum(
        values[k] * p * math.prod(1 - q for j, q in enumerate(rates) if j != i and channels[j] == k)
        for i, (p, k) in enumerate(zip(rates, channels, strict=True))
    )


def test_the_public_solver_finds_what_brute_force_does():
    rng = np.random.default_rng(0)
    cases = [(rng.random(3), rng.choice([0, 0.05, 0.1, 0.3], 5)) for _ in range(10)]
    for values, rates in [*cases, ([0.9, 0.1, 0.5], [1] * 5)]:
        best = max(deliveries(values, rates, p) for p in itertools.product(range(3), repeat=5))
        assert deliveries(values, rates, iotsim.best_allocation(values, rates)) == pytest.approx(
            best
        )


def test_the_fair_solver_is_dofg():
    values, rates = [0.9, 0.7, 0.6], [0.05, 0.3, 0.1, 0.2, 0.15]
    worth, expected = np.array(values), {}
    for device in np.argsort(rates)[::-1]:
        expected[device] = worth.argmax()
        worth[expected[device]] *= 1 - rates[device]
    assert dict(enumerate(iotsim.best_allocation(values, rates, "fair"))) == expected


@pytest.mark.parametrize(
    "arguments", [([], [0.1]), ([math.nan], [0.1]), ([1], [2]), ([1], 0.1), ([1], [0.1], "best")]
)
def test_the_public_solver_refuses_bad_arguments(arguments):
    with pytest.raises(iotsim.InputError, match="must"):
        iotsim.best_allocation(*arguments)
