"""Plug-ins of each kind that return any legal answer, and write down what they are told."""

import numpy as np

import iotsim

DIARY = []  # (what happened, to which instance, its details). Whoever reads it clears it first.


def note(*entry):
    import whimsical_policies  # a run may get its own copy of a class, with that of its globals

    whimsical_policies.DIARY.append(entry)


class WhimsicalAllocation(iotsim.Policy):
    def allocate(self, evidence):
        assert (evidence.successes <= evidence.samples).all() and np.isfinite(evidence.mean).all()
        return self.problem.best(self.rng.random(self.problem.channels))


def any_settings(policy):
    network, rng = policy.network, policy.rng
    fewest = network.fewest_channels if network.spreading_factors else int(rng.random() > 0.1)
    size = rng.integers(fewest, network.channels + 1)
    choices = {
        "channels": [rng.permutation(network.channels)[:size]],
        "sf": network.spreading_factors,
        "tx_power_dbm": network.tx_powers_dbm,
        "nb_trans": (1, 1, 2, 3, 15),
    }
    chosen = {
        name: values[rng.integers(len(values))]
        for name, values in choices.items()
        if name in policy.sets and values and rng.random() < 0.6
    }
    return iotsim.Settings(**chosen) if rng.random() < 0.8 else None


class WhimsicalServer(iotsim.ServerPolicy):
    def on_uplink(self, uplink):
        note("uplink", self, uplink)
        return any_settings(self)


class WhimsicalMasks(WhimsicalServer):
    sets = frozenset({"channels"})


class WhimsicalDevice(iotsim.DevicePolicy):
    def choose(self):
        settings = any_settings(self)
        note("choose", self, settings)
        return settings

    def learn(self, settings, outcome):
        note("learn", self, (settings, outcome))


class WhimsicalHopper(WhimsicalDevice):
    sets = frozenset({"channels"})
