"""EXP3 on each device, as in LoRa-MAB (Ta, Khawam, Lahoud, Adjih and Martin, WMNC 2019).

With K arms and T expected packets, g = min(1, sqrt(K ln K / ((e - 1) T))). Arm k has chance
(1 - g) w_k / sum(w) + g / K, and an acknowledgement multiplies w_k by exp(g / (K x that chance)).
"""

import math
from bisect import bisect_right
from itertools import accumulate

from iotsim.policies.device.arms import Bandit


class Exp3(Bandit):
    def start(self, arms: int) -> None:
        packets = max(1.0, self.network.messages)
        self._gamma = min(1.0, math.sqrt(arms * math.log(arms) / ((math.e - 1) * packets)))
        self._weights = [1 / arms] * arms  # kept to a sum of 1
        self._pulled_at: dict[int, float] = {}  # each arm's chance when it was last pulled

    def chances(self) -> list[float]:
        even = self._gamma / len(self._weights)
        return [(1 - self._gamma) * weight + even for weight in self._weights]

    def pull(self) -> int:
        chances = self.chances()
        arm = min(bisect_right(list(accumulate(chances)), self.rng.random()), len(chances) - 1)
        self._pulled_at[arm] = chances[arm]
        return arm

    def reward(self, arm: int) -> None:
        weights = self._weights
        weights[arm] *= math.exp(self._gamma / (len(weights) * self._pulled_at[arm]))
        total = sum(weights)
        self._weights = [weight / total for weight in weights]
