"""Steward's estimate of what each channel will deliver, from frames heard and frames due.

Each channel's quality holds still, and now and then jumps; a Bayes filter on a grid follows the
quality and how often it jumps. Channels tend to be as good as the best, so chance differences
shrink to nothing. One that jumps often is judged by its long-run mean. One that is not in use is
slowly forgotten, and so gets another try.
"""

import numpy as np

# A quality is net of modelled collisions and fades, so it passes 1 where the model is too gloomy.
_QUALITY = np.linspace(0.005, 1.205, 61)
_BEST_PRIOR = np.where(_QUALITY < 1, 1.0, 0.1)
_AT_OR_BELOW = np.arange(1, len(_QUALITY) + 1)
_ALIKE = np.array([0.1, 0.6, 0.98])[:, None, None]  # the chance that a channel equals the best
_JUMPS = np.array([0.002, 0.02, 0.2, 1.0])  # in the time between two messages of a device
_JUMPS_PRIOR = np.array([0.8, 0.14, 0.04, 0.02])
_LONG_RUN_FRAMES = 30  # before a long-run mean is half believed


class Channels:
    """Add to `heard` and `due`, and call `review` now and then to bring `quality` up to date."""

    def __init__(self, count: int) -> None:
        self.quality = [0.9] * count
        self.heard, self.due = [0] * count, [0.0] * count
        self._totals = np.zeros((2, count))
        self._belief = np.ones((count, 1, len(_QUALITY))) * _JUMPS_PRIOR[:, None]

    def review(self, elapsed: float, ahead: float) -> None:
        """Both times are in messages of one device: since the last review, and to forecast over."""
        heard, due = counts = np.array([self.heard, self.due])
        self.heard, self.due = [0] * len(heard), [0.0] * len(heard)
        self._totals += counts
        belief = self._belief
        belief -= np.expm1(-elapsed * _JUMPS)[:, None] * (belief.mean(2, keepdims=True) - belief)
        fit = heard[:, None] * np.log(_QUALITY) - due[:, None] * _QUALITY  # Poisson
        belief *= np.exp(fit - fit.max(1, keepdims=True))[:, None] + 1e-30
        belief /= belief.sum((1, 2), keepdims=True)

        now = _shrunk(belief.sum(1))
        lasting = belief.sum(2) @ (-np.expm1(-ahead * _JUMPS) / (ahead * _JUMPS))
        long_run = (self._totals[0] + _LONG_RUN_FRAMES * now) / (self._totals[1] + _LONG_RUN_FRAMES)
        self.quality = (lasting * now + (1 - lasting) * long_run).tolist()


def _shrunk(likelihood: np.ndarray) -> np.ndarray:
    """Mean qualities, if each either equals an unknown best one or lies anywhere below it."""

    def given_best(weights: np.ndarray) -> np.ndarray:
        return np.asarray(_ALIKE * weights + (1 - _ALIKE) * weights.cumsum(1) / _AT_OR_BELOW)

    evidence = given_best(likelihood) + 1e-300
    joint = np.log(evidence).sum(1, keepdims=True)
    chance = np.exp(joint - joint.max()) * _BEST_PRIOR
    means = given_best(likelihood * _QUALITY) / evidence
    return np.asarray((chance * means).sum((0, 2)) / chance.sum())
