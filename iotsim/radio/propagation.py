"""The mean loss on each link: from positions and a path-loss law, or from a table."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from iotsim._types import Floats, Ints

NEAREST_M = 1.0  # the formula has no meaning closer than this
SHADOW_DRAWS = 65_521  # a prime


@dataclass(frozen=True)
class PathLoss:
    loss_db: float
    at_m: float
    exponent: float
    shadowing_db: float

    def at(self, metres: float) -> float:
        """Return the loss at this distance, without shadowing."""
        return self.loss_db + 10 * self.exponent * math.log10(metres / self.at_m)

    def range_m(self, budget_db: float) -> float:
        """Return the distance at which the loss, without shadowing, uses up the budget."""
        decades = (budget_db - self.loss_db) / (10 * self.exponent)
        return float(self.at_m * 10 ** min(decades, 12))


def hata(area: str, mhz: float, gateway_m: float = 30, device_m: float = 1.5) -> PathLoss:
    """Return Okumura-Hata's model for a small or medium city, its suburbs, or open land."""
    f, height = math.log10(mhz), math.log10(gateway_m)
    urban = 69.55 + 26.16 * f - 13.82 * height - (1.1 * f - 0.7) * device_m + (1.56 * f - 0.8)
    relief = {
        "urban": 0,
        "suburban": 2 * math.log10(mhz / 28) ** 2 + 5.4,
        "open": 4.78 * f**2 - 18.33 * f + 40.94,
    }
    return PathLoss(urban - relief[area], 1000.0, (44.9 - 6.55 * height) / 10, 0.0)


def presets(mhz: float = 868) -> dict[str, PathLoss]:
    """Return the named models. Only Hata's depend on the frequency."""
    return {
        "ns3": PathLoss(7.7, 1.0, 3.76, 0.0),  # ns-3's example network
        "lorasim": PathLoss(127.41, 40.0, 2.08, 0.0),  # Bor, Roedig, Voigt and Alonso, MSWiM 2016
        "oulu": PathLoss(128.95, 1000.0, 2.32, 7.8),  # Petäjäjärvi and others, 2015, by car
        "dortmund": PathLoss(132.25, 1000.0, 2.65, 0.0),  # Jörke and others, 2017
        **{f"hata-{area}": hata(area, mhz) for area in ("urban", "suburban", "open")},
    }


class Propagation(Protocol):
    """The mean loss on each link, which is the same in both directions.

    A link's *sigma* is the standard deviation of its own normal fading, or NaN if it has none.
    """

    devices_m: Floats  # NaN where no position is known
    gateways_m: Floats
    measured: bool  # whether the links come from a table, and so may have their own sigma
    by_channel: bool  # whether a link differs between channels

    def loss_db(self, devices: Ints, gateways: Ints) -> Floats:
        """Return the loss on a typical channel, or infinity for no link. The indices broadcast."""

    def link(self, device: int, gateway: int, channel: int) -> tuple[float, float]:
        """Return one link's loss and sigma on one channel, in dB."""

    def on_channel(self, devices: Ints, gateways: Ints, channel: int) -> tuple[Floats, Floats]:
        """Return the losses and sigmas of many links on one channel."""

    def leeway_db(self, headroom_db: float) -> float:
        """Return the most by which a packet's loss can fall below `loss_db`.

        `headroom_db` is the most that the radio's fading can add to its power.
        """

    def some_loss_db(self) -> Floats:
        """Return, by device, a loss that is quick to find and no lower than its best link's."""

    def candidates(self, budgets_db: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Yield (devices, gateways, losses) of the links within their devices' budgets, in blocks.

        Each device's links are together, the strongest first. Few budgets should be distinct.
        """


class LogDistance:
    """A `Propagation` by log-distance loss and shadowing, which stores no table of all links.

    A link's shadowing is entry (a + b * gateway) mod p of a table of normal draws, where a and b
    are random for each device. Any two links are then as good as independent.
    """

    measured = by_channel = False

    def __init__(
        self, model: PathLoss, devices_m: Floats, gateways_m: Floats, rng: np.random.Generator
    ) -> None:
        self.model, self.devices_m, self.gateways_m = model, devices_m, gateways_m
        self.shadows_db = rng.normal(
            0, model.shadowing_db, SHADOW_DRAWS if model.shadowing_db else 1
        )
        self._least_shadow_db = float(self.shadows_db.min())
        self.offsets = rng.integers(1, SHADOW_DRAWS, (2, len(devices_m)))

    def loss_db(self, devices: Ints, gateways: Ints) -> Floats:
        model = self.model
        apart = self.devices_m[devices] - self.gateways_m[gateways]
        metres = np.maximum(NEAREST_M, np.hypot(apart[..., 0], apart[..., 1]))
        entry = (self.offsets[0, devices] + self.offsets[1, devices] * gateways) % SHADOW_DRAWS
        shadow = self.shadows_db[entry % len(self.shadows_db)]
        loss: Floats = model.loss_db + 10 * model.exponent * np.log10(metres / model.at_m) + shadow
        return loss

    def link(self, device: int, gateway: int, channel: int) -> tuple[float, float]:
        metres = math.dist(self.devices_m[device].tolist(), self.gateways_m[gateway].tolist())
        return self.loss_at(device, gateway, metres), math.nan

    def loss_at(self, device: int, gateway: int, metres: float) -> float:
        """Return the loss that a link has at this length, with its own shadowing."""
        loss_db, offsets = self.model.at(metres if metres > NEAREST_M else NEAREST_M), self.offsets
        if not self.model.shadowing_db:
            return loss_db
        entry = (offsets.item(0, device) + offsets.item(1, device) * gateway) % SHADOW_DRAWS
        return loss_db + self.shadows_db.item(entry)

    def on_channel(self, devices: Ints, gateways: Ints, channel: int) -> tuple[Floats, Floats]:
        loss_db = self.loss_db(devices, gateways)
        return loss_db, np.full(loss_db.shape, np.nan)

    def leeway_db(self, headroom_db: float) -> float:
        return headroom_db

    def reach_m(self, budget_db: float) -> float:
        """Return the distance beyond which no link is within the budget, whatever its shadowing."""
        return max(NEAREST_M, self.model.range_m(budget_db - self._least_shadow_db)) * 1.000001

    def some_loss_db(self) -> Floats:
        from scipy.spatial import KDTree

        nearest = KDTree(self.gateways_m).query(self.devices_m)[1]
        return self.loss_db(np.arange(len(nearest)), nearest)

    def candidates(self, budgets_db: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
        from scipy.spatial import KDTree

        gateways = KDTree(self.gateways_m)
        step = math.ceil(2e6 / len(self.gateways_m))
        for first in range(0, len(self.devices_m), step):
            block_db, found = budgets_db[first : first + step], []
            for budget_db in np.unique(block_db).tolist():
                members = first + np.flatnonzero(block_db == budget_db)
                pairs = KDTree(self.devices_m[members]).sparse_distance_matrix(
                    gateways, self.reach_m(budget_db), output_type="ndarray"
                )
                found.append([members[pairs["i"]], pairs["j"].astype(np.int64)])
            device, gateway = np.concatenate(found, axis=1)
            loss = self.loss_db(device, gateway)
            kept = np.flatnonzero(loss <= budgets_db[device])
            kept = kept[np.lexsort((gateway[kept], loss[kept], device[kept]))]
            yield device[kept], gateway[kept], loss[kept]
