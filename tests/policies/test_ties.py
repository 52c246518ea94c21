"""No channel wins a tie because of its number."""

import numpy as np
import pytest
from support import bernoulli, mean_of, poisson, run, share, simulate

import iotsim
from iotsim.allocation.load import make_classes
from iotsim.allocation.solver import best_plan


class Indifferent(iotsim.Policy):
    def allocate(self, evidence):
        return self.problem.best(np.ones(self.problem.channels))


@pytest.mark.parametrize("fair", [False, True])
@pytest.mark.parametrize("spread", [False, True])
@pytest.mark.parametrize(
    "rows",
    [
        [(7, 0.1, 0.0, 0)],
        [(7, 1.0, 0.0, 0)],
        [(2, 0.1, 0.0, 0), (3, 0.2, 0.0, 0)],
        [(2, 0.6, 0.0, 0), (1, 0.9, 0.0, 0)],
        [(41, 0.1, 0.0, 0), (30, 0.02, 0.0, 0)],
        [(1, 0.1, 2.0, 7), (3, 0.1, 2.0, 8), (2, 0.2, 2.0, 8)],
    ],
)
def test_renumbering_the_channels_with_their_order_renumbers_the_plan(rows, spread, fair):
    rng, classes = np.random.default_rng(0), make_classes(rows)
    for shape in [(5,), (len(rows), 5)] * 5:
        qualities, order = rng.choice([0.5, 1], shape), rng.permutation(5)
        plan = best_plan(classes, qualities, order, fair=fair, spread=spread)
        renumbered = best_plan(classes, qualities[..., order], fair=fair, spread=spread)
        assert plan[:, order].tolist() == renumbered[:, :-1].tolist()


def test_devices_alone_at_their_spreading_factors_get_different_channels():
    classes = make_classes((1, 0.01, 2.0, sf) for sf in range(7, 13))
    assert best_plan(classes, np.ones(8)).sum(axis=0).max() == 1


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["simpy", "fast"])
def test_a_lone_device_is_as_likely_on_each_of_the_tied_channels(engine):
    policies = ["oracle", "even", "ucb", "cautious-greedy", Indifferent]
    keys = {"slots": 3, "runs": 60, "engine": engine}
    channels = simulate([1, 1], bernoulli(1, 0.1), policies, **keys).channels
    for policy, rows in channels[channels["channel"] == 0].groupby("policy"):
        assert rows["allocation"].mean() == share(0.5, 60), policy
    oracle = channels[channels["policy"] == "oracle"]
    assert list(oracle["allocation"]) == list(oracle["optimum"])


@pytest.mark.parametrize("engine", ["simpy", "fast"])
def test_an_allocation_does_not_flap_between_ties(engine):
    policies = ["ucb", "greedy", Indifferent]
    runs = simulate([1] * 4, bernoulli(6, 0.1), policies, slots=200, engine=engine).runs
    assert not runs["commands_sent"].any()


def test_the_first_of_a_few_commands_favours_no_channel():
    control = {"start": "hopping", "downlink_rate": "1 per min"}
    keys = {"slots": 70, "runs": 60, "control": control}
    channels = simulate([1, 1], bernoulli(4, 0.01), ["even"], **keys).channels
    assert channels["allocation"].sum() == 60
    assert channels.loc[channels["channel"] == 0, "allocation"].mean() == share(0.5, 60)


@pytest.mark.slow
def test_a_small_lora_network_delivers_the_same_wherever_its_poor_channel_is():
    def delivered(quality):
        study = iotsim.Scenario(
            duration="2 h",
            runs=30,
            regret="off",
            policies=["ucb"],
            channels={"quality": quality},
            radio={"kind": "lora"},
            devices=[poisson(12, "10 min", placement={"kind": "disc", "radius": "8.5 km"})],
        )
        return run(study).runs["delivery_ratio"]

    assert mean_of(delivered([0.4] + [1] * 7) - delivered([1] * 7 + [0.4]), 0)
