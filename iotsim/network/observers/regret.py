"""Where the devices really are, what the best allocation would be, and the regret between."""

import numpy as np

from iotsim._types import Ints
from iotsim.allocation.load import make_bids, shortfall, throughput, weighted_throughput
from iotsim.allocation.solver import best_plan
from iotsim.network.messages import HOPPING
from iotsim.network.timing import Simulation
from iotsim.world.conditions import Conditions
from iotsim.world.fleet import Fleet
from iotsim.world.spec import SweepPoint


class RegretMeter:
    def __init__(
        self,
        env: Simulation,
        point: SweepPoint,
        fleet: Fleet,
        conditions: Conditions,
        accrues: bool,
    ) -> None:
        self._env, self._point, self.fleet, self._accrues = env, point, fleet, accrues
        self._conditions, self._width = conditions, point.channels + 2
        self._rows: list[int] = (fleet.of_device * self._width).tolist()
        self._counts = np.zeros((len(fleet.rate), self._width), np.int64)  # by class and place
        self._cells = self._counts.reshape(-1).data
        self._best = self._regret = self._rounds = 0.0
        self._optimum: Ints | None = None  # None when it is out of date
        self._classes, self._settled_ns = None, 0
        self.place = [HOPPING] * point.devices

    def move(self, device: int, place: int) -> None:
        if self._accrues and self._env.now_ns != self._settled_ns:
            self._settle()
        row, width = self._rows[device], self._width
        self._cells[row + self.place[device] % width] -= 1
        self._cells[row + place % width] += 1
        self.place[device] = place

    def expect_change(self) -> None:
        """The conditions are about to change."""
        self._settle()
        self._optimum = None

    def change_devices(self, devices: list[int], sign: int) -> None:
        """Devices join (+1), hopping, or leave (-1)."""
        self.expect_change()
        np.add.at(
            self._counts,
            (self.fleet.of_device[devices], np.array([self.place[d] for d in devices])),
            sign,
        )
        self._classes = None

    @property
    def present(self) -> Ints:
        counts: Ints = self._counts.sum(axis=1)
        return counts

    def regret(self) -> float:
        self._settle()
        return self._regret

    def allocation(self) -> Ints:
        """The managed devices on each channel, then those hopping, then those muted."""
        counts: Ints = self._counts[: self.fleet.managed].sum(axis=0)
        return counts

    def optimum(self) -> Ints:
        """The best allocation. Solving for it also settles what `_settle` measures against."""
        if self._optimum is None:
            present = self.present
            if self._classes is None:
                self._classes = self.fleet.classes(present)
            self._worth = worth = self._conditions.worth(self.fleet, present)
            best = best_plan(self._classes, worth)
            if worth.ndim == 1:
                self._bids = make_bids(worth)
                self._best = throughput(self._classes, self._bids, best)
            else:
                self._best = weighted_throughput(self._classes, worth, best)
            self._optimum = best[:, :-1].sum(axis=0)
        return self._optimum

    def _settle(self) -> None:
        """Add the regret since the last change."""
        self._settled_ns = self._env.now_ns
        rounds = self._point.rounds_before(min(self._settled_ns, self._point.duration_ns))
        if self._accrues and self.fleet.managed and rounds > self._rounds:
            self.optimum()
            if self._worth.ndim == 1:
                a_round = shortfall(self._best, self._classes, self._bids, self._counts)
            else:
                a_round = self._best - weighted_throughput(self._classes, self._worth, self._counts)
            self._regret += (rounds - self._rounds) * a_round
        self._rounds = rounds
