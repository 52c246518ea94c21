"""Server and device policies: what they see, how they fail, and the built-in ones' rules."""

import inspect
import math
import runpy
import threading

import numpy as np
import pandas as pd
import pytest
from support import ROOT, bernoulli, logged, poisson, run, scenario, share, simulate

import iotsim
from iotsim.policies.catalog import BUILT_IN, PolicySpec
from iotsim.policies.device.exp3 import Exp3
from iotsim.policies.hosting.instances import instantiate, policy_class
from iotsim.policies.per_device import Outcome
from iotsim.scenario.scenario import points
from iotsim.world.policy_view import network_facts

LORA = {"kind": "lora"}
DISC = {"kind": "disc", "radius": "2 km"}


class Says(iotsim.ServerPolicy):
    def __init__(self, answer):
        self.answer = answer

    def on_uplink(self, uplink):
        return eval(self.answer, {"Settings": iotsim.Settings, "self": self})


class Chooses(iotsim.DevicePolicy):
    def __init__(self, answer):
        self.answer = answer

    def choose(self):
        return eval(self.answer, {"Settings": iotsim.Settings, "self": self})


class OnlyChannels(Says):
    sets = frozenset({"channels"})


@pytest.mark.parametrize("made", [Says, Chooses])
@pytest.mark.parametrize(
    ("radio", "answer", "says"),
    [
        ({}, "1 / 0", "ZeroDivisionError"),
        ({}, "[0]", "must return iotsim.Settings"),
        ({}, "Settings(channels=0)", "a list of numbers"),
        ({}, "Settings(channels=[2])", "numbered 0 to 1"),
        ({}, "Settings(channels=[1, 0, 1])", "not a bit for each"),
        ({}, "Settings(sf=7)", "ideal radio has no sf"),
        ({}, "Settings(nb_trans=16)", "from 1 to 15"),
        (LORA, "Settings(channels=[])", "at least 1"),
        (LORA, "Settings(tx_power_dbm=20)", "one of 2, 4, 6, 8, 10, 12, 14, 16"),
        ({**LORA, "region": "US915"}, "Settings(sf=12)", "one of 7, 8, 9"),
    ],
)
def test_a_failure_names_the_policy_the_device_and_the_time(made, radio, answer, says):
    policies = [{"name": made, "label": "mine", "answer": answer}]
    with pytest.raises(iotsim.RunError, match=rf"'mine' .* device \d at [\d.,]+ s.*{says}"):
        simulate(policies=policies, radio=radio, slots=60, regret="off")


def test_a_server_is_held_to_its_sets_and_to_the_regions_least_mask():
    for made, answer, says in (
        (OnlyChannels, "sf=9", "`sets` does not have 'sf'"),
        (Says, "[0]", "at least 2"),
    ):
        policies = [{"name": made, "answer": f"Settings({answer})"}]
        with pytest.raises(iotsim.RunError, match=says):
            simulate(policies=policies, radio={**LORA, "region": "US915"}, slots=60, regret="off")


@pytest.mark.parametrize(
    ("policy", "radio", "says"),
    [
        ("adr", {}, "ideal radio lacks"),
        ({"name": "ucb", "adr": "adr"}, {}, "ideal radio lacks"),
        ({"name": "exp3", "arms": "sf"}, {}, "ideal radio lacks"),
        ({"name": "exp3", "arms": "colour"}, LORA, "policies.0.arms = 'colour'"),
        ({"name": "adr", "history": 0}, LORA, "policies.0.history = 0"),
        ({"name": "ucb", "adr": "exp3"}, LORA, "a server policy such as"),
        ({"name": "exp3", "arms": "sf", "adr": "adr"}, LORA, "sets only channels"),
        ({"name": Says, "answer": threading.Lock()}, {}, "its own copy.*iotsim.rl"),
    ],
)
def test_a_policy_that_cannot_work_is_refused_before_it_runs(policy, radio, says):
    with pytest.raises(iotsim.InputError, match=says):
        scenario(policies=[policy], radio=radio)


class Watches(iotsim.ServerPolicy):
    def __init__(self, file):
        self.file = file

    def on_uplink(self, u):
        best = max(u.receptions, key=lambda reception: reception[1])
        assert (u.snr_db, u.rssi_dbm) == best[1:] and (u.group, u.payload) == ("meters", 20)
        with open(self.file, "a") as file:  # noqa: PTH123
            print(
                u.device,
                u.counter,
                u.channel,
                u.time_s,
                u.settings.sf,
                u.settings.tx_power_dbm,
                u.snr_db,
                len(u.receptions),
                file=file,
            )
        return iotsim.Settings(sf=8, tx_power_dbm=10)


def test_a_server_sees_each_delivered_uplink_and_commands_each_device_once(tmp_path):
    gateways = [{}, {"position": ["1 km", 0], "noise_db": 6}]
    policies = [{"name": Watches, "file": str(tmp_path / "seen")}]
    devices = poisson(5, "10 min", name="meters", placement=DISC)
    study = scenario(
        [0.7, 0.7], devices, policies, duration="4 h", radio=LORA, gateways=gateways, regret="off"
    )
    results, packets, _ = logged(study, tmp_path / "out")
    heard = packets[packets["outcome"] == "delivered"]
    logs = heard[["device", "message", "channel"]].assign(
        time=heard["end_ns"] / 1e9,
        sf=heard["sf"],
        dbm=heard["tx_power_dbm"],
        snr=heard["snr_db"].map(max),
        n=heard["snr_db"].map(len),
    )
    assert np.loadtxt(tmp_path / "seen") == pytest.approx(logs.to_numpy(float))
    assert results.runs["commands_sent"][0] == 5
    for _, own in packets.groupby(
        "device"
    ):  # the answer rides in the first frame after the command
        assert list(own.loc[own["sf"] == 8, "frame_bytes"][:2]) == [35, 33]


class Counts(iotsim.DevicePolicy):
    def __init__(self, file, prompt):
        self.file, self.prompt, self.waiting = file, prompt, 0

    def choose(self):
        assert not (self.prompt and self.waiting)
        self.waiting += 1
        return iotsim.Settings(channels=[self.rng.integers(2)])

    def learn(self, settings, outcome):
        self.waiting -= 1
        assert settings.channels == (outcome.channel,)
        with open(self.file, "a") as file:  # noqa: PTH123
            print(outcome.acknowledged, outcome.collided, file=file)


@pytest.mark.parametrize(
    "keys",
    [{}, {"control": {"feedback": "deliveries", "downlink_delay": "9 s"}}, {"radio": LORA}],
    ids=["ideal", "late", "lora"],
)
def test_a_device_learns_once_from_each_packet(keys, tmp_path):
    policies = [{"name": Counts, "file": str(tmp_path / "learnt"), "prompt": "control" not in keys}]
    row = simulate(
        devices=bernoulli(10, 0.1), policies=policies, slots=400, regret="off", **keys
    ).runs.iloc[0]
    acknowledged, collided = np.loadtxt(tmp_path / "learnt", str).T
    assert len(acknowledged) == row["transmissions"]
    assert (acknowledged == "True").sum() == row["messages_acknowledged"] > 0
    if keys:
        assert set(collided) == {"None"}
    else:
        assert (collided == "True").sum() == row["collided"] > 0


@pytest.mark.slow
def test_results_are_the_same_in_workers():
    policies = [
        {"name": Says, "answer": "Settings(sf=self.rng.integers(7, 13))"},
        "selfish-thompson",
        {"name": "ucb", "adr": "adr"},
    ]
    radio = {**LORA, "fading": "rayleigh"}
    study = scenario(
        devices=poisson(9, "5 min", placement=DISC),
        policies=policies,
        duration="1 h",
        runs=3,
        radio=radio,
    )
    pd.testing.assert_frame_equal(run(study).runs, run(study, jobs=2).runs)


def test_the_catalog_lists_the_options_that_each_class_takes():
    for name, entry in BUILT_IN.items():
        if entry.kind != "allocation":
            made = policy_class(PolicySpec(name, name))
            classes = filter(None, (made, getattr(made, "partner", None)))
            takes = {option for each in classes for option in inspect.signature(each).parameters}
            assert takes == set(entry.options) - {"adr", "limits"}, name


def test_exp3_follows_its_formula():
    facts = network_facts(next(points(scenario([1] * 4, bernoulli(1, 0.1), slots=1000))))
    policy = instantiate(Exp3, {}, {"network": facts, "rng": np.random.default_rng(0)})
    g, weights = math.sqrt(4 * math.log(4) / ((math.e - 1) * 100)), np.ones(4)
    for packet in range(30):
        chances = (1 - g) * weights / weights.sum() + g / 4
        settings = policy.choose()
        k, acknowledged = settings.channels[0], packet % 3 > 0
        assert policy._pulled_at[k] == pytest.approx(chances[k])
        policy.learn(settings, Outcome(acknowledged, None, k))
        weights[k] *= math.exp(acknowledged * g / (4 * chances[k]))
    pulls = [policy.choose().channels[0] for _ in range(4000)]
    assert pulls.count(0) / 4000 == share((1 - g) * weights[0] / weights.sum() + g / 4, 4000)


@pytest.mark.parametrize("name", ["selfish-ucb", "selfish-thompson", "exp3"])
def test_a_learner_finds_the_spreading_factors_that_reach(name, tmp_path):
    far = {"kind": "grid", "spacing": "1 m", "center": ["7 km", 0]}  # SF11 and SF12 reach
    policies = [{"name": name, "arms": ["channel", "sf"]}]
    study = scenario(
        [1, 0],
        poisson(1, "10 min", placement=far),
        policies,
        duration="14 days",
        radio=LORA,
        regret="off",
    )
    last = logged(study, tmp_path)[1].tail(300)
    assert ((last["sf"] >= 11) & (last["channel"] == 0)).mean() > 0.75  # against 1 in 6 at random


def test_blocklist_drops_the_jammed_channels_and_no_others():
    results = simulate(
        [0.9, 0.2, 0.9, 0.7, 0.9, 0],
        poisson(30, "200 slots"),
        ["blocklist"],
        slots=12_000,
        runs=3,
        regret="off",
    )
    assert set(results.devices["channel_mask"]) == {"0 2 3 4"}
    assert list(results.runs["commands_sent"].between(30, 60)) == [True] * 3


@pytest.mark.parametrize("radius", ["1 km", "8 km"])
def test_explora_shares_out_airtime_among_the_spreading_factors_that_reach(radius):
    devices = poisson(150, "20 min", placement={"kind": "disc", "radius": radius})
    study = scenario(
        [1] * 8,
        devices,
        ["random", "explora"],
        duration="8 h",
        radio={**LORA, "region": "none"},
        regret="off",
    )
    lowest, final = (
        rows["sf"].to_numpy() for _, rows in run(study).devices.groupby("policy", sort=False)
    )
    assert (final >= lowest).all()
    if radius == "1 km":
        airtimes = np.array([0.071936, 0.133632, 0.246784, 0.452608, 0.987136, 1.810432])
        fair = 150 / airtimes / (1 / airtimes).sum()
        assert np.bincount(final, minlength=13)[7:] == pytest.approx(fair, abs=2)


def script(name):
    return runpy.run_path(str(ROOT / "scenarios" / name))["scenario"]


def test_musical_chairs_seats_each_device_alone_on_a_best_channel():
    study = script("musical_chairs.py")
    changes = {"policies": study.policies[:1], "duration": "1700 slots", "runs": 2, "regret": "off"}
    for _, seats in run(study.updated(changes)).devices.groupby("run"):
        assert sorted(seats["channel"]) == [0, 1, 2, 3]


def test_the_example_server_policy_saves_energy():
    study = script("own_server_policy.py")
    energy = run(
        study.updated({"policies": study.policies[::3], "runs": 1, "duration": "4 h"})
    ).runs["energy_per_delivery_j"]
    assert energy[0] < 0.8 * energy[1]
