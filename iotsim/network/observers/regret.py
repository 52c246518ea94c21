"""Expected regret: the best allocation's throughput, less that of the devices' true assignments."""

import numpy as np

from iotsim._types import Ints
from iotsim.allocation.load import make_bids, shortfall, throughput, weighted_throughput
from iotsim.allocation.solver import best_plan
from iotsim.network.air.tx_config import TxConfig
from iotsim.network.messages import HOPPING
from iotsim.network.timing import Environment
from iotsim.world.conditions import Conditions
from iotsim.world.fleet import Fleet
from iotsim.world.spec import SweepPoint


class RegretMeter:
    """Where the formula for regret does not hold, `accrues` is False and it only counts devices."""

    def __init__(
        self,
        env: Environment,
        point: SweepPoint,
        fleet: Fleet,
        conditions: Conditions,
        tie_order: Ints,
        accrues: bool,
    ) -> None:
        self._env, self._point, self.fleet = env, point, fleet
        self._conditions, self._tie_order, self._accrues = conditions, tie_order, accrues
        self._assignments = [HOPPING] * point.devices
        # The devices by class and assignment.
        self._counts = np.zeros((len(fleet.rate), point.channels + 2), np.int64)
        self._cells = self._counts.data  # a memoryview, which is quicker for single items
        self._class_of: list[int] = fleet.of_device.tolist()
        self._regret = self._rounds = 0.0  # the regret so far, and the rounds that it covers
        self._accrued_ns = 0
        self._best_throughput = 0.0
        self._optimum: Ints | None = None  # None until it is solved for the present conditions

    def on_config_changed(self, device: int, old: TxConfig, new: TxConfig) -> None:
        if new.assignment == old.assignment:
            return
        if self._accrues and self._env.now != self._accrued_ns:
            self._accrue()
        c = self._class_of[device]
        self._cells[c, self._assignments[device]] -= 1
        self._cells[c, new.assignment] += 1
        self._assignments[device] = new.assignment

    def before_change(self) -> None:
        """Call this just before a change in the channels, which may change the optimum."""
        self._accrue()
        self._optimum = None

    def change_devices(self, devices: list[int], sign: int) -> None:
        """Count these devices as joining (+1) or leaving (-1)."""
        self.before_change()
        assignments = np.array([self._assignments[device] for device in devices])
        np.add.at(self._counts, (self.fleet.of_device[devices], assignments), sign)

    @property
    def present(self) -> Ints:
        """The devices on the network, by class."""
        counts: Ints = self._counts.sum(axis=1)
        return counts

    def regret(self) -> float:
        self._accrue()
        return self._regret

    def allocation(self) -> Ints:
        """Return the managed devices on each channel, then those hopping, then those muted."""
        counts: Ints = self._counts[: self.fleet.managed].sum(axis=0)
        return counts

    def optimum(self) -> Ints:
        """Return the devices on each channel in the best allocation, solving for it if need be."""
        if self._optimum is None:
            present = self.present
            self._classes = self.fleet.classes(present)
            self._values = values = self._conditions.channel_values(self.fleet, present)
            best = best_plan(self._classes, values, self._tie_order)
            if values.ndim == 1:
                self._bids = make_bids(values)
                self._best_throughput = throughput(self._classes, self._bids, best)
            else:
                self._best_throughput = weighted_throughput(self._classes, values, best)
            self._optimum = best[:, :-1].sum(axis=0)
        return self._optimum

    def _accrue(self) -> None:
        """Add the regret of the rounds since the last change."""
        self._accrued_ns = self._env.now
        rounds = self._point.rounds_before(min(self._accrued_ns, self._point.duration_ns))
        if self._accrues and self.fleet.managed and rounds > self._rounds:
            self.optimum()
            best, classes, counts = self._best_throughput, self._classes, self._counts
            if self._values.ndim == 1:
                per_round = shortfall(best, classes, self._bids, counts)
            else:
                per_round = best - weighted_throughput(classes, self._values, counts)
            self._regret += (rounds - self._rounds) * per_round
        self._rounds = rounds
