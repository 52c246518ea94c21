"""An example of writing a device policy. Run it with: python musical_chairs.py [RUNS]

Four devices send in every slot, and end up alone on the four best channels with no controller.
"""

import math
import sys

import numpy as np

import iotsim


class MusicalChairs(iotsim.DevicePolicy):
    """Rosenski, Shamir and Szlak (ICML 2016).

    A device first uses random channels, to rank them and to infer the number of devices from its
    collisions. It then tries that many of the best at random, and stays where it meets nobody.
    """

    sets = frozenset({"channels"})

    def __init__(self, learning=1500):
        self.learning, self.packets, self.collisions = learning, 0, 0
        self.alone, self.heard = np.zeros((2, self.network.channels))
        self.choices = np.arange(self.network.channels)

    def choose(self):
        return iotsim.Settings(channels=[self.choices[self.rng.integers(len(self.choices))]])

    def learn(self, settings, outcome):
        self.packets += 1
        if self.packets > self.learning:
            if not outcome.collided:
                self.choices = [outcome.channel]
            return
        self.collisions += outcome.collided
        self.alone[outcome.channel] += not outcome.collided
        self.heard[outcome.channel] += outcome.acknowledged
        if self.packets == self.learning:
            free = max(1, self.packets - self.collisions) / self.packets
            devices = 1 + round(math.log(free) / math.log(1 - 1 / self.network.channels))
            self.choices = np.argsort(-self.heard / np.maximum(1, self.alone))[:devices]


scenario = iotsim.Scenario(
    name="musical-chairs",
    duration="6000 slots",
    runs=10,
    policies=[MusicalChairs, "selfish-ucb", "random"],
    channels={"quality": [0.9, 0.8, 0.7, 0.6, 0.3, 0.2]},
    devices=[{"count": 4, "traffic": {"kind": "bernoulli", "p": 1}}],
)

if __name__ == "__main__":
    results = iotsim.run(scenario, out=True, runs=int(sys.argv[1]) if sys.argv[1:] else None)
    columns = ["policy", "regret_mean", "regret_ci_low", "regret_ci_high"]
    print(results.summary[columns].round(3).to_string(index=False))
    seats = results.devices.query("policy == 'MusicalChairs'")
    print("Final channels:", *seats.groupby("run")["channel"].apply(lambda c: sorted(map(int, c))))
    print(f"Report: {results.folder / 'report.html'}")
