"""Log-distance path loss with shadowing, and which gateways each device reaches."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

_NEAREST_M = 1.0  # the formula has no meaning closer than this
_DRAWS = 65_521  # a prime


@dataclass(frozen=True)
class PathLoss:
    loss_db: float
    at_m: float
    exponent: float
    shadowing_db: float

    def range_m(self, budget_db: float) -> float:
        """The distance at which the loss, without shadowing, uses up the budget."""
        decades = (budget_db - self.loss_db) / (10 * self.exponent)
        return float(self.at_m * 10 ** min(decades, 12))


PRESETS = {
    "ns3": PathLoss(7.7, 1.0, 3.76, 0.0),  # ns-3's example network
    "lorasim": PathLoss(127.41, 40.0, 2.08, 0.0),  # Bor, Roedig, Voigt and Alonso, MSWiM 2016
}


class Propagation:
    """The loss on every link, in either direction, with no table of all links.

    A link's shadowing is entry (a + b * gateway) mod p of a table of normal draws, where a and b
    are random for each device. Any two links are then as good as independent.
    """

    def __init__(
        self, model: PathLoss, devices_m: Floats, gateways_m: Floats, rng: np.random.Generator
    ) -> None:
        self._model, self.devices_m, self.gateways_m = model, devices_m, gateways_m
        self._shadows = rng.normal(0, model.shadowing_db, _DRAWS if model.shadowing_db else 1)
        self._offsets = rng.integers(1, _DRAWS, (2, len(devices_m)))

    def loss_db(self, devices: Indices, gateways: Indices) -> Floats:
        """The loss between devices and gateways, whose indices broadcast."""
        model = self._model
        apart = self.devices_m[devices] - self.gateways_m[gateways]
        metres = np.maximum(_NEAREST_M, np.hypot(apart[..., 0], apart[..., 1]))
        entry = (self._offsets[0, devices] + self._offsets[1, devices] * gateways) % _DRAWS
        shadow = self._shadows[entry % len(self._shadows)]
        loss: Floats = model.loss_db + 10 * model.exponent * np.log10(metres / model.at_m) + shadow
        return loss

    def candidates(self, budget_db: float) -> Iterator[tuple[Indices, Indices, Floats]]:
        """(devices, gateways, losses) of the links within the budget, in blocks of devices."""
        from scipy.spatial import KDTree

        reach_m = max(_NEAREST_M, self._model.range_m(budget_db - self._shadows.min())) * 1.000001
        gateways = KDTree(self.gateways_m)
        step = math.ceil(2e6 / len(self.gateways_m))
        for first in range(0, len(self.devices_m), step):
            near = KDTree(self.devices_m[first : first + step])
            pairs = near.sparse_distance_matrix(gateways, reach_m, output_type="ndarray")
            device, gateway = pairs["i"].astype(np.int64) + first, pairs["j"].astype(np.int64)
            loss = self.loss_db(device, gateway)
            kept = np.flatnonzero(loss <= budget_db)
            kept = kept[np.lexsort((gateway[kept], loss[kept], device[kept]))]
            yield device[kept], gateway[kept], loss[kept]
