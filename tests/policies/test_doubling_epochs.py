"""Cautious Greedy in epochs that double, as section 6 of the paper describes it."""

import math

import numpy as np
import pytest
from support import bernoulli, scenario, simulate

import iotsim
from iotsim.allocation.load import make_classes
from iotsim.policies.allocation.memory import NEVER
from iotsim.policies.catalog import PolicySpec
from iotsim.policies.hosting.planner import Planner

INSTANCES = {
    "twelve devices": ([0.9] * 6 + [0.1] * 6, bernoulli(12, 0.1), 10**6),
    "nine channels": ([k / 10 for k in range(1, 10)], bernoulli(6, 1), 10**5),
    "twenty channels": ([0.9] * 3 + [0.1] * 17, bernoulli(3, 1), 10**5),
}


def cautious(quality, devices, slots, updates="doubling", engine="fast", runs=3):
    keys = {"control": {"updates": updates}, "engine": engine}
    return simulate(quality, devices, ["cautious-greedy"], slots=slots, runs=runs, **keys)


@pytest.mark.slow
@pytest.mark.parametrize("name", INSTANCES)
def test_doubling_costs_about_twice_the_regret(name):
    doubling, every_round = (
        cautious(*INSTANCES[name], updates).runs["regret"].mean()
        for updates in ("doubling", "every-round")
    )
    assert doubling <= 2.5 * every_round


@pytest.mark.parametrize("engine", ["simpy", "fast"])
def test_commands_grow_as_log_t_even_if_the_round_robin_never_ends(engine):
    """Four equal channels are never told apart. Each turn moves one device, four times an epoch."""
    for epochs in (8, 11, 20 if engine == "fast" else 13):
        runs = cautious([0.5] * 4, bernoulli(1, 0.2), 2**epochs - 1, engine=engine, runs=1).runs
        assert runs["policy_updates"].item() == epochs
        assert 3 * (epochs - 3) <= runs["commands_sent"].item() <= 4 * epochs


def test_the_engines_agree_on_the_regret_and_the_commands():
    fast, simpy = (
        cautious([0.9, 0.1, 0.1, 0.8], bernoulli(2, 0.5), 1500, engine=engine, runs=15).runs
        for engine in ("fast", "simpy")
    )
    for metric in ("regret", "commands_sent"):
        error = math.hypot(fast[metric].sem(), simpy[metric].sem())
        assert fast[metric].mean() == pytest.approx(simpy[metric].mean(), abs=4 * error)


def test_an_epoch_is_shared_equally_and_its_turns_read_no_evidence():
    def turns(tampered):
        spec = PolicySpec("cautious-greedy", "cautious-greedy")
        classes = make_classes([(6, 0.1, 0.0, 0)])
        planner = Planner(spec, classes, 8, 10**6, np.random.default_rng(0), doubling=True)
        planner.channels["samples"], planner.channels["successes"] = 20, range(6, 14)
        now, played = 64, {}
        while now != NEVER:
            planner.update(now)
            played[now], now = planner.plan.tolist(), planner.next_turn
            if tampered:
                planner.channels["samples"][-1] = 10**6
        return played

    assert list(turns(False)) == list(range(64, 128, 8))
    assert turns(True) == turns(False)


def test_devices_may_join_and_leave_within_an_epoch():
    groups = [bernoulli(2, 0.3, leaves="700 slots"), bernoulli(1, 0.2, joins="300 slots")]
    series = cautious([0.5] * 5, groups, 1000, engine="simpy", runs=1).series
    present = series["allocation"].map(sum) + series["hopping"]
    assert list(present) == [2 * (r <= 700) + (r > 300) for r in series["round"]]
    assert not series["muted"].any()


@pytest.mark.parametrize(
    ("updates", "warned"), [("100 slots", True), ("10 slots", False), ("doubling", False)]
)
def test_a_period_too_long_for_the_round_robin_is_warned_of(updates, warned):
    study = scenario([0.5] * 8, policies=["cautious-greedy"], control={"updates": updates})
    assert any("only 10 updates" in text for text in iotsim.check(study)["warnings"]) == warned
