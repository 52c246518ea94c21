"""Fading: by how much one packet's power on one link differs from that link's mean.

A law is kept as a table of its quantiles, so its tails end at a chance of 1 in 130,000. A fade is
looked up, not drawn: it depends only on the packet's luck and the gateway. Every policy therefore
meets the same fades, and a fade costs nothing until it is needed.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from iotsim._types import Floats

ENTRIES = 65_521  # a prime
_LEVELS = (np.arange(ENTRIES) + 0.5) / ENTRIES


@dataclass(frozen=True)
class Fading:
    """Rayleigh and Rician fades keep the mean power; normal ones keep the mean in dB."""

    kind: str = "none"
    size_db: float = 0.0  # the Rician K factor, or the normal law's standard deviation

    def __bool__(self) -> bool:
        return self.kind != "none"

    @property
    def headroom_db(self) -> float:
        """The most that a fade can add."""
        return float(_quantiles_db(self)[-1])

    def shuffled_db(self) -> Floats:
        """The table of fades, in an order that is fixed but has no pattern."""
        return _quantiles_db(self)[np.random.default_rng(0).permutation(ENTRIES)]

    def chance(self, margin_db: Floats, sigma_db: Floats | None = None) -> Floats:
        """That a packet is heard whose mean power is this far above what is needed.

        A link whose sigma is not NaN has normal fading of its own instead.
        """
        chance: Floats = 1 - np.searchsorted(_quantiles_db(self), -margin_db - 1e-9) / ENTRIES
        if sigma_db is None or not (own := sigma_db >= 0).any():
            return chance
        scaled = (margin_db + 1e-9) / np.where(own, np.maximum(sigma_db, 1e-12), 1)
        return np.where(own, STANDARD_NORMAL.chance(scaled), chance)

    def draw_db(self, sigma_db: Floats, rng: np.random.Generator) -> Floats:
        """A fade for each link, on the same terms."""
        entries = rng.integers(ENTRIES, size=sigma_db.shape)
        fades_db: Floats = _quantiles_db(self)[entries]
        if (own := sigma_db >= 0).any():
            return np.where(own, sigma_db * _quantiles_db(STANDARD_NORMAL)[entries], fades_db)
        return fades_db


STANDARD_NORMAL = Fading("normal", 1.0)


@cache
def _quantiles_db(fading: Fading) -> Floats:
    if not fading:
        return np.zeros(ENTRIES)
    if fading.kind == "rayleigh":
        return 10 * np.log10(-np.log1p(-_LEVELS))
    from scipy import special

    z: Floats = special.ndtri(_LEVELS)
    if fading.kind == "normal":
        return fading.size_db * z
    # 2 (K + 1) times a Rician gain is noncentral chi-squared, whose inverse is slow but smooth.
    k, knots = 10 ** (fading.size_db / 10), np.linspace(z[0], z[-1], 513)
    gains = special.chndtrix(special.ndtr(knots), 2, 2 * k) / (2 * (k + 1))
    return np.asarray(np.interp(z, knots, 10 * np.log10(gains)), float)


def walk(luck: float) -> tuple[int, int]:
    """(a, b): the packet's fade at gateway g is entry (a + b g) mod `ENTRIES`.

    They come from the low bits of its luck, and the draw against quality from the high ones.
    Any two of its fades are then independent.
    """
    rest, first = divmod(int(luck * 2**53), ENTRIES)
    return first, rest % (ENTRIES - 1) + 1
