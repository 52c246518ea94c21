"""Steward's estimate of each channel, from frames heard and frames sent, and its choice of mask.

Each channel's quality holds still, and now and then jumps; a Bayes filter on a grid follows the
quality and how often it jumps. Channels tend to be as good as the best, so chance differences
shrink to nothing. One that jumps often is judged by its long-run mean. One that is not in use is
slowly forgotten, and so gets another try.
"""

import math
from collections import defaultdict
from functools import cache

import numpy as np

from iotsim.policies.settings import NetworkFacts

ChannelMask = tuple[int, ...]
# A quality is net of modelled collisions and fades, so it passes 1 where the model is too gloomy.
_QUALITY = np.linspace(0.005, 1.205, 61)
_BEST_PRIOR = np.where(_QUALITY < 1, 1.0, 0.1)
_AT_OR_BELOW = np.arange(1, len(_QUALITY) + 1)
_EQUALS_BEST = np.array([0.1, 0.6, 0.98])[
    :, None, None
]  # the chance that a channel equals the best
_JUMPS = np.array([0.002, 0.02, 0.2, 1.0])  # in the time between two messages of a device
_JUMPS_PRIOR = np.array([0.8, 0.14, 0.04, 0.02])
_AHEAD = 5  # messages, if commands are free
_REVISION_THRESHOLD = 0.03  # a change in quality that is worth new plans
_RISK = 0.03  # a mask of m channels is marked down by this over m, as any of them may fail
_EXPLORING_SHARE = (
    0.12  # of the devices stay on all channels, times the share that the best ones lose
)
_LONG_RUN_FRAMES = 30  # before a long-run mean is half believed


class ChannelEstimator:
    """As one group of devices finds them. `news` goes up whenever a `quality` has moved."""

    def __init__(self, network: NetworkFacts) -> None:
        count, self._bands = network.channels, network.sub_bands
        self._fewest = min(count, max(2, network.fewest_channels))
        self.duty = cache(lambda mask: min(1, sum(d for _, d in {self._bands[k] for k in mask})))
        self._best: dict[tuple[int, int], ChannelMask] = {}
        self.devices = self.revision = self._uplinks = self._messages = 0
        self.quality = self._announced = [0.9] * count
        self.ranked = tuple(range(count))  # best first
        self._heard = [0] * count
        self.due: dict[ChannelMask, float] = defaultdict(
            float
        )  # frames sent on each of its channels
        self._totals = np.zeros((2, count))
        self._posterior = np.ones((count, 1, len(_QUALITY))) * _JUMPS_PRIOR[:, None]

    def observe(self, channel: int, messages: int, cost: float) -> None:
        """Count an uplink. The dearer a command, the further ahead `quality` looks."""
        self._heard[channel] += 1
        self._messages += messages
        self._uplinks += 1
        if self._uplinks >= 2 * len(self._heard) and self._uplinks >= self.devices / 4:
            self._update_posterior(self._messages / self.devices, _AHEAD * (1 + 2 * cost))

    def best_mask(
        self, present: ChannelMask, crowd: float, busy: float, rank: int
    ) -> tuple[ChannelMask, float]:
        """The mask that delivers most after collisions and the duty cycle, and its gain.

        On one channel, a frame would meet `crowd` others. The device sends for `busy` of its time.
        """

        def worth(mask: ChannelMask) -> float:
            load, m = busy / self.duty(mask), len(mask)
            kept = 1 / (load + math.exp(-load))  # by a queue of one
            return sum([self.quality[k] for k in mask]) / m * math.exp(-(crowd + _RISK) / m) * kept

        cache_key = round(3 * math.log(crowd + _RISK)), round(2 * math.log(busy + 1e-3))
        if (best := self._best.get(cache_key)) is None:
            masks = [self.ranked[:m] for m in range(len(self.ranked), self._fewest - 1, -1)]
            if busy > 0.1 * self.duty(masks[-1]):  # it may need the best of every sub-band
                leaders = {self._bands[k]: k for k in reversed(self.ranked)}.values()
                masks += [tuple({*mask, *leaders}) for mask in masks]
            best = self._best[cache_key] = max(masks, key=worth)
        value = worth(best)
        if rank + 1 < _EXPLORING_SHARE * (1 - value) * self.devices:
            return self.ranked, 1 - value if len(present) < len(self.ranked) else 0.0
        gain = value - worth(present)
        return (best, gain) if gain > 0 else (present, 0.0)

    def _update_posterior(self, elapsed: float, ahead: float) -> None:
        """Both times are in messages of one device."""
        by_channel = [0.0] * len(self._heard)
        for mask, frames in self.due.items():
            for k in mask:
                by_channel[k] += frames
        heard, due = counts = np.array([self._heard, by_channel])
        self._heard, self._uplinks, self._messages = [0] * len(heard), 0, 0
        self.due.clear()
        self._totals += counts
        posterior = self._posterior
        posterior -= np.expm1(-elapsed * _JUMPS)[:, None] * (
            posterior.mean(2, keepdims=True) - posterior
        )
        fit = heard[:, None] * np.log(_QUALITY) - due[:, None] * _QUALITY  # Poisson
        posterior *= np.exp(fit - fit.max(1, keepdims=True))[:, None] + 1e-30
        posterior /= posterior.sum((1, 2), keepdims=True)

        now = _shrunk(posterior.sum(1))
        lasting = posterior.sum(2) @ (-np.expm1(-ahead * _JUMPS) / (ahead * _JUMPS))
        long_run = (self._totals[0] + _LONG_RUN_FRAMES * now) / (self._totals[1] + _LONG_RUN_FRAMES)
        quality = lasting * now + (1 - lasting) * long_run
        self.quality, self.ranked = quality.tolist(), tuple((-quality).argsort().tolist())
        self._best.clear()
        if abs(quality - self._announced).max() > _REVISION_THRESHOLD:
            self._announced = self.quality
            self.revision += 1


def _shrunk(likelihood: np.ndarray) -> np.ndarray:
    """Mean qualities, if each either equals an unknown best one or lies anywhere below it."""

    def given_best(weights: np.ndarray) -> np.ndarray:
        return np.asarray(
            _EQUALS_BEST * weights + (1 - _EQUALS_BEST) * weights.cumsum(1) / _AT_OR_BELOW
        )

    evidence = given_best(likelihood) + 1e-300
    joint = np.log(evidence).sum(1, keepdims=True)
    chance = np.exp(joint - joint.max()) * _BEST_PRIOR
    means = given_best(likelihood * _QUALITY) / evidence
    return np.asarray((chance * means).sum((0, 2)) / chance.sum())
