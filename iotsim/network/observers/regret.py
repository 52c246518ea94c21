"""Where the devices really are, what the best allocation would be, and the regret between."""

import numpy as np

from iotsim.allocation.load import make_bids, make_plan, shortfall, throughput
from iotsim.allocation.solver import solve
from iotsim.network.messages import HOPPING
from iotsim.network.timing import Simulation
from iotsim.world.fleet import Fleet
from iotsim.world.spec import Floats, Ints, Point


class RegretMeter:
    def __init__(self, env: Simulation, point: Point, fleet: Fleet, accrues: bool) -> None:
        self._env, self._point, self._fleet, self._accrues = env, point, fleet, accrues
        self._width = point.channels + 2
        self._rows: list[int] = (fleet.of_device * self._width).tolist()
        self._counts = np.zeros((len(fleet.rate), self._width), np.int64)  # by class and place
        self._cells = self._counts.reshape(-1).data
        self._present = np.zeros(len(fleet.rate), np.int64)
        self._classes = fleet.classes(self._present)
        self._optimum = make_plan(self._classes, point.channels)
        self._bids = make_bids(np.zeros(point.channels))
        self._clear = np.ones(point.channels)
        self._best = self._regret = self._rounds = 0.0
        self._solved, self._settled_ns = False, 0
        self.place = [HOPPING] * point.devices
        self.qualities = np.zeros(point.channels)

    def move(self, device: int, place: int) -> None:
        if self._accrues and self._env.now_ns != self._settled_ns:
            self._settle()
        row, width = self._rows[device], self._width
        self._cells[row + self.place[device] % width] -= 1
        self._cells[row + place % width] += 1
        self.place[device] = place

    def change_quality(self, channel: int, quality: float) -> None:
        self._settle()
        self.qualities[channel], self._solved = quality, False

    def change_devices(self, devices: slice, sign: int) -> None:
        """A group joins (+1), hopping, or leaves (-1)."""
        self._settle()
        classes = self._fleet.of_device[devices]
        np.add.at(self._counts, (classes, np.array(self.place[devices])), sign)
        np.add.at(self._present, classes, sign)
        self._classes = self._fleet.classes(self._present)
        self._clear, self._solved = self._fleet.clear_share(self._present), False

    @property
    def values(self) -> Floats:
        """The qualities, less what the fixed devices destroy."""
        return self.qualities * self._clear

    def regret(self) -> float:
        self._settle()
        return self._regret

    def allocation(self) -> Ints:
        """The managed devices on each channel, then those hopping, then those muted."""
        counts: Ints = self._counts[: self._fleet.managed].sum(axis=0)
        return counts

    def optimum(self) -> Ints:
        self._solve()
        counts: Ints = self._optimum[:, :-1].sum(axis=0)
        return counts

    def _solve(self) -> None:
        if not self._solved:
            self._bids = make_bids(self.values)
            solve(self._classes, self._bids, self._optimum, False)
            self._best, self._solved = throughput(self._classes, self._bids, self._optimum), True

    def _settle(self) -> None:
        """Add the regret since the last change."""
        self._settled_ns = self._env.now_ns
        rounds = self._point.rounds_before(min(self._settled_ns, self._point.duration_ns))
        if self._accrues and self._fleet.managed and rounds > self._rounds:
            self._solve()
            self._regret += (rounds - self._rounds) * shortfall(
                self._best, self._classes, self._bids, self._counts
            )
        self._rounds = rounds
