"""UCB and Thompson sampling on each device.

The rules of Bonnefoi, Besson, Moy, Kaufmann and Palicot (CROWNCOM 2017). A packet counts as
failed until its acknowledgement arrives.
"""

import math
from abc import abstractmethod

from iotsim.policies.device.arms import Bandit


class _Scoring(Bandit):
    def start(self, arms: int) -> None:
        self._sent, self._acked = [0] * arms, [0] * arms

    def pull(self) -> int:
        scores = self._scores()
        top = max(scores)
        if scores.count(top) == 1:
            arm = scores.index(top)
        else:
            tied = [arm for arm, score in enumerate(scores) if score == top]
            arm = tied[int(self.rng.random() * len(tied))]
        self._sent[arm] += 1
        return arm

    def reward(self, arm: int) -> None:
        self._acked[arm] += 1

    @abstractmethod
    def _scores(self) -> list[float]:
        """A score for each arm; the highest is pulled, ties at random."""


class SelfishUcb(_Scoring):
    def _scores(self) -> list[float]:
        """Each arm once, then mean + sqrt(0.5 ln(packets) / packets on the arm)."""
        level = 0.5 * math.log(max(1, sum(self._sent)))
        return [
            acked / sent + math.sqrt(level / sent) if sent else math.inf
            for sent, acked in zip(self._sent, self._acked, strict=True)
        ]


class SelfishThompson(_Scoring):
    def _scores(self) -> list[float]:
        beta = self.rng.beta
        return [
            beta(1 + acked, 1 + sent - acked)
            for sent, acked in zip(self._sent, self._acked, strict=True)
        ]
