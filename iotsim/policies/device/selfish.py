"""Devices that learn alone, from their own acknowledgements.

The rules of Bonnefoi, Besson, Moy, Kaufmann and Palicot (CROWNCOM 2017). A packet counts as
failed until its acknowledgement arrives.
"""

import math
from abc import ABC, abstractmethod

import numpy as np


class Learner(ABC):
    """One device's counts. A subclass has the rule."""

    __slots__ = ("_acked", "_rng", "_sent")

    def __init__(self, channels: int, rng: np.random.Generator) -> None:
        self._sent = [0] * channels
        self._acked = [0] * channels
        self._rng = rng

    def pick(self) -> int:
        """The channel for the next packet."""
        channel = self._choose()
        self._sent[channel] += 1
        return channel

    def acknowledged(self, channel: int) -> None:
        self._acked[channel] += 1

    def _choose(self) -> int:
        scores = self._scores()
        top = max(scores)
        if scores.count(top) == 1:
            return scores.index(top)
        tied = [channel for channel, score in enumerate(scores) if score == top]
        return tied[int(self._rng.random() * len(tied))]

    @abstractmethod
    def _scores(self) -> list[float]:
        """A score for each channel; the highest is picked, ties at random."""


class UcbLearner(Learner):
    __slots__ = ()

    def _scores(self) -> list[float]:
        """Each channel once, then mean + sqrt(0.5 ln(packets) / packets on the channel)."""
        level = 0.5 * math.log(max(1, sum(self._sent)))
        return [
            acked / sent + math.sqrt(level / sent) if sent else math.inf
            for sent, acked in zip(self._sent, self._acked, strict=True)
        ]


class ThompsonLearner(Learner):
    __slots__ = ()

    def _scores(self) -> list[float]:
        beta = self._rng.beta
        return [
            beta(1 + acked, 1 + sent - acked)
            for sent, acked in zip(self._sent, self._acked, strict=True)
        ]


LEARNERS: dict[str, type[Learner]] = {
    "selfish-ucb": UcbLearner,
    "selfish-thompson": ThompsonLearner,
}
