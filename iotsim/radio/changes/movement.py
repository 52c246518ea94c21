"""The mean loss on the links of a device that moves. Each link keeps its shadowing."""

import math
from functools import cache

from iotsim.radio.changes.paths import Paths, Point
from iotsim.radio.propagation import LogDistance


class Movement:
    """For the group whose devices are numbered from `first`."""

    def __init__(self, paths: Paths, first: int, propagation: LogDistance) -> None:
        self._paths, self._first, self._loss_at = paths, first, propagation.loss_at
        self._gateways_m: list[Point] = [(x, y) for x, y in propagation.gateways_m.tolist()]
        self._reach_m = cache(propagation.reach_m)  # there is a budget for each setting

    def position_m(self, device: int, time_ns: int) -> Point:
        return self._paths.position_m(device - self._first, time_ns)

    def loss_db(self, device: int, gateway: int, time_ns: int) -> float:
        metres = math.dist(self.position_m(device, time_ns), self._gateways_m[gateway])
        return self._loss_at(device, gateway, metres)

    def links_within(
        self, device: int, time_ns: int, budget_db: float
    ) -> list[tuple[int, float, float]]:
        """Return the gateway, loss and sigma (NaN) of each link that may be within the budget."""
        position_m = self._paths.position_m(device - self._first, time_ns)
        reach_m, links = self._reach_m(budget_db), []
        for gateway, gateway_m in enumerate(self._gateways_m):
            if (metres := math.dist(position_m, gateway_m)) <= reach_m:
                links.append((gateway, self._loss_at(device, gateway, metres), math.nan))
        return links
