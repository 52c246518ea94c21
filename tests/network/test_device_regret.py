"""The paper's pseudo-regret, for policies that run on the devices."""

import itertools
import math

import numpy as np
import pytest
from support import bernoulli, logged, mean_of, poisson, run, scenario, simulate

import iotsim
from iotsim.network.observers import device_regret
from iotsim.policies.hosting.self_containment import is_self_contained
from iotsim.scenario.scenario import points

TURNS = itertools.count()
BEST = (0, 1)


class InTurn(iotsim.DevicePolicy):
    """Its n-th choice is known in advance: channels 0, 1 and 2 in turn, and then silence."""

    sets = frozenset({"channels"})

    def __init__(self):
        self.round = self.network.device

    def choose(self):
        self.round += 1
        return iotsim.Settings(channels=[self.round % 4][: self.round % 4 < 3])


class Plain(iotsim.DevicePolicy):
    sets = frozenset({"channels"})

    def choose(self):
        return iotsim.Settings(channels=[0])


class TimeDivision(Plain):
    """Two devices on two channels never collide, though each keeps changing channel."""

    def choose(self):
        return iotsim.Settings(channels=[(self.network.device + self.network.round) % 2])


def kind(policy, devices=None, **keys):
    point = next(points(scenario(devices=devices, policies=[policy], **keys)))
    return point.regret_kind(point.policies[0])


@pytest.mark.slow
def test_selfish_ucb_has_the_pseudo_regret_of_a_separate_program():
    """That gave 13.4 with a standard deviation of 3.9, over 400 runs."""
    runs = simulate(
        devices=bernoulli(30, 0.01), policies=["selfish-ucb"], slots=10_000, runs=12
    ).runs
    assert set(runs["regret_kind"]) == {"expected"} and runs["regret"].min() > 0
    assert runs["regret"].mean() == pytest.approx(13.4, abs=4 * 3.9 * math.sqrt(1 / 12 + 1 / 400))
    assert runs["regret"].std() < 2 * 3.9


def delivered(rates, channels, qualities):
    """One slot's expected deliveries, by the paper's formula."""
    return sum(
        p
        * qualities[k]
        * math.prod(1 - q for j, q in enumerate(rates) if j != i and channels[j] == k)
        for i, (p, k) in enumerate(zip(rates, channels, strict=True))
        if k < 3
    )


@pytest.mark.parametrize("queue", [4096, 0], ids=["replayed at the end", "replayed on the way"])
def test_the_curve_is_the_formula_summed_slot_by_slot(tmp_path, monkeypatch, queue):
    monkeypatch.setattr(device_regret, "_MIN_QUEUE", queue)
    stays, rates = [(0, 200), (0, 200), (30, 140)], [0.3, 0.1, 0.2]
    devices = [
        bernoulli(1, p, joins=f"{joins} slots", leaves=f"{leaves} slots")
        for p, (joins, leaves) in zip(rates, stays, strict=True)
    ]
    quality = [0.9, {"kind": "steps", "at": ["77 slots"], "quality": [0.2, 0.8]}, 0.5]
    study = scenario(quality, devices, [InTurn], slots=200)
    series = run(study).series
    # Every policy meets the same messages, and `random` sends each in its own slot.
    packets = logged(study.updated({"policies": ["random"]}), tmp_path)[1]
    slots = [packets.query(f"device == {d}")["start_ns"] // 10**9 for d in range(3)]
    regret = []
    for t in range(200):
        here = [d for d, (joins, leaves) in enumerate(stays) if joins <= t < leaves]
        held = [(d + 1 + (slots[d] < t).sum()) % 4 for d in here]
        qualities, ps = [0.9, 0.2 if t < 77 else 0.8, 0.5], [rates[d] for d in here]
        plans = itertools.product(range(3), repeat=len(here))
        best = max(delivered(ps, plan, qualities) for plan in plans)
        regret.append(best - delivered(ps, held, qualities))
    assert list(series["regret"]) == pytest.approx(np.cumsum(regret)[series["round"] - 1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "p", "control"),
    [
        ("selfish-kl-ucb", 0.2, {"downlink_loss": 0.3}),
        ({"name": "collaborative", "accuracy": 0.5}, 0.2, {}),
        ("mctopm", 1, {"downlink_delay": "3 slots"}),
    ],
)
def test_expected_and_measured_regret_agree_in_the_mean(policy, p, control):
    slots = round(40 / p)
    study = scenario([0.9, 0.6, 0.1], bernoulli(3, p), [policy], slots, runs=30, control=control)
    expected, measured = run(study).runs, run(study.updated({"regret": "measured"})).runs
    assert set(expected["regret_kind"]) == {"expected"}
    assert list(expected["delivered"]) == list(measured["delivered"])
    assert mean_of(expected["regret"] - measured["regret"], 0)
    assert not mean_of(measured["regret"], 0)


class Repeater(iotsim.ServerPolicy):
    def on_uplink(self, uplink):
        return iotsim.Settings(nb_trans=2)


class Commanded(Plain):
    partner = Repeater


def test_regret_is_measured_wherever_a_silent_device_could_change_its_mind():
    always, windowed = bernoulli(2, 1), {"name": "selfish-ucb", "window": "50 slots"}
    late = {"uplink_delay": "2 slots"}
    assert kind(Plain) == kind("exp3") == "expected"
    assert kind(TimeDivision) == kind(windowed) == kind(Plain, control=late) == "measured"
    assert kind(TimeDivision, always) == kind(windowed, always, control=late) == "expected"
    assert kind(TimeDivision, [always, bernoulli(1, 0.5)]) == "measured"
    assert kind(Commanded, always) == "measured"
    unslotted = {"access": {"kind": "unslotted"}, "radio": {"airtime": "1 s"}}
    assert kind(Plain, poisson(5, "50 s"), **unslotted) == "measured"


class Hidden(Plain):
    def choose(self):
        return iotsim.Settings(channels=[getattr(self.network, "ROUND".lower()) % 2])


def test_a_clock_that_is_read_unseen_stops_the_run():
    with pytest.raises(iotsim.RunError, match='regret = "measured"'):
        simulate(policies=[Hidden], slots=50)
    assert simulate(policies=[Hidden], slots=50, regret="measured").complete


def _hour(network):
    return network.time_s // 3600


def _mean(values):
    return np.round(sum(values) / len(BEST), 3)


class ThroughAHelper(Plain):
    def learn(self, settings, outcome):
        self.hour = _hour(self.network)


class Inherited(TimeDivision):
    pass


class SharedList(Plain):
    taken = []  # noqa: RUF012


class SharedCounter(Plain):
    def learn(self, settings, outcome):
        self.turn = next(TURNS)


class SharedNumber(Plain):
    turn = 0

    def learn(self, settings, outcome):
        SharedNumber.turn += 1


class SharedThroughItsType(Plain):
    def learn(self, settings, outcome):
        type(self).last = outcome.channel


class SharedDefault(Plain):
    def learn(self, settings, outcome, seen=set()):  # noqa: B006
        seen.add(outcome.channel)


class Innocent(InTurn):
    sets = {"channels"}  # noqa: RUF012
    time_s = 0.0

    def __init__(self, bonus=0.5):
        super().__init__()

    def learn(self, settings, outcome):
        self.time_s += _mean([self.round, math.pi])
        self.best = [k for k in BEST if k != self.round]


def test_a_class_is_self_contained_only_with_no_clock_and_nothing_shared():
    assert all(map(is_self_contained, [Plain, InTurn, Innocent, Commanded]))
    clocks = [TimeDivision, ThroughAHelper, Inherited]
    shared = [SharedList, SharedCounter, SharedNumber, SharedThroughItsType, SharedDefault]
    assert [made for made in clocks + shared if is_self_contained(made)] == []


def test_each_class_of_a_file_is_judged_by_its_own_code(here):
    (here / "mine.py").write_text(
        "import iotsim\n"
        "class Still(iotsim.DevicePolicy):\n"
        "    sets = {'channels'}\n"
        "    def choose(self): return iotsim.Settings(channels=[0])\n"
        "class Clocked(Still):\n"
        "    def choose(self): return iotsim.Settings(channels=[self.network.round % 2])\n"
    )
    assert [kind(f"mine.py:{name}") for name in ("Still", "Clocked")] == ["expected", "measured"]
