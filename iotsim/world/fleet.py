"""A run's devices in classes of alike ones: what a controller is configured with."""

from functools import cached_property

import numpy as np

from iotsim._jit import Records
from iotsim._types import Floats, Ints
from iotsim.allocation.load import make_classes
from iotsim.allocation.survival import spare_logs, survival
from iotsim.world.deployment import Deployment
from iotsim.world.device_classes import sort_devices
from iotsim.world.reference_devices import (
    ReferenceDevices,
    ideal_reference_devices,
    sample_reference_devices,
)
from iotsim.world.spec import SweepPoint

_STALE_SHARE = 0.1  # of the devices: when so many have new settings, witnesses are picked afresh


class Fleet:
    """The classes of `sort_devices`, with each device's settings and each class's chances.

    Classes are split `by_group`, or `by_quality` (which only an oracle or an observer may know).
    A fleet that `follows` has a class ready for each spreading factor that a device may be given.
    """

    def __init__(
        self,
        point: SweepPoint,
        deployment: Deployment,
        *,
        by_group: bool = False,
        by_quality: bool = False,
        follows: bool = False,
    ) -> None:
        self._point, self._deployment, coverage = point, deployment, deployment.coverage
        self._sorted = classes = sort_devices(point, deployment, by_group, by_quality, follows)
        self._stays_ns = np.array([(g.joins_ns, g.leaves_ns) for g in point.groups]).T
        self._changes = 0  # since the witnesses were picked
        self.managed = classes.managed
        # By class.
        self.channel, self.quality_row = classes.channel, classes.quality_row
        self.airtime_ns, self.rate = classes.airtime_ns, classes.rate
        # By device, kept up to date by `follow`.
        self.of_device = classes.of_device
        self.sf = classes.sf[classes.of_device]
        self.tx_power_dbm = coverage.tx_power_dbm.copy() if coverage else np.zeros(point.devices)

    @cached_property
    def witnesses(self) -> ReferenceDevices:
        """The senders by whom each class's chances are judged."""
        if not (coverage := self._deployment.coverage):
            return ideal_reference_devices(self._point, len(self.rate))
        return sample_reference_devices(
            self._point, coverage, self._sorted, self.sf, self.tx_power_dbm
        )

    def follow(self, device: int, sf: int, tx_power_dbm: float) -> int:
        """A managed device has these settings. Return its class."""
        c = int(self.of_device[device])
        if (sf, tx_power_dbm) == (self.sf[device], self.tx_power_dbm[device]):
            return c
        self.sf[device], self.tx_power_dbm[device] = sf, tx_power_dbm
        c = self.of_device[device] = self._sorted.at_sf.get((self._sorted.family[device], sf), c)
        self._changes += 1
        if "witnesses" in vars(self) and (
            self._changes > _STALE_SHARE * len(self.sf) or not self.witnesses.spans[c]
        ):
            self._changes = 0
            del self.witnesses
        return c

    def present(self, time_ns: int) -> Ints:
        """How many devices of each class are on the network."""
        joins_ns, leaves_ns = self._stays_ns
        here = ((joins_ns <= time_ns) & (time_ns < leaves_ns))[self._deployment.group]
        return np.bincount(self.of_device[here], minlength=len(self.rate))

    def classes(self, present: Ints) -> Records:
        """The managed classes, for the solver. It needs one, so an empty one may stand in."""
        spans = np.maximum(1e-9, self.witnesses.spans) * (not self._point.access.slotted)
        rows = [*zip(present, self.rate, spans, self._sorted.sf, strict=True)][: self.managed]
        return make_classes(rows or [(0, 0.5, 0.0, 0)])

    def spare_logs(self, rates: Floats, exposure: Floats) -> Floats:
        """For `survival`, if the classes send at these rates."""
        exposed = rates * exposure
        overlaps = exposed if self._point.access.slotted else -np.expm1(-exposed)
        return spare_logs(overlaps, self._point.channels)

    def survival(self, plan: Floats, heard: Floats) -> Floats:
        """By (pinned, hopping), class and channel, when every class is placed as in the plan."""
        witnesses = self.witnesses
        logs = self.spare_logs(self.rate, witnesses.exposure)
        return survival(logs, witnesses.stand_ins, heard, plan, np.ones_like(plan))

    def fixed_plan(self, present: Ints) -> Floats:
        """A plan for all classes, that places only the fixed ones."""
        plan = np.zeros((len(self.rate), self._point.channels + 1))
        fixed = np.flatnonzero(self.channel >= 0)
        plan[fixed, self.channel[fixed]] = present[fixed]
        return plan

    def chance_heard(self, channel: int, noise_db: Floats | float) -> Floats:
        """For each witness's lone packet. The noise may be by gateway."""
        coverage, devices = self._deployment.coverage, self.witnesses.devices
        if coverage is None:
            return np.ones(1)
        return coverage.chance_heard(
            devices, self.witnesses.sf, self.witnesses.tx_power_dbm, channel, noise_db
        )
