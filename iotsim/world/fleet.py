"""A run's devices in classes of alike ones: what a controller is configured with."""

from functools import cached_property

import numpy as np

from iotsim._jit import Records
from iotsim.allocation.load import make_classes
from iotsim.allocation.survival import spare_logs, survival
from iotsim.world.classes import classify
from iotsim.world.deployment import Deployment, airtimes_ns, by_device
from iotsim.world.spec import Floats, Ints, Point
from iotsim.world.witnesses import Witnesses, ideal_witnesses, sample_witnesses

_RATE_STEP = 1.5  # a log's devices are alike if their rates are within this factor
_STALE_SHARE = 0.1  # of the devices: when so many have new settings, witnesses are picked afresh


class Fleet:
    """Managed classes come first, busiest block first; then those that no policy can move:
    fixed, unreachable, or silent in a log.

    Classes are split `by_group`, or `by_quality` (which only an oracle or an observer may know).
    A fleet that `follows` has a class ready for each spreading factor that a device may be given.
    """

    def __init__(
        self,
        point: Point,
        deployment: Deployment,
        *,
        by_group: bool = False,
        by_quality: bool = False,
        follows: bool = False,
    ) -> None:
        self._point, self._deployment, coverage = point, deployment, deployment.coverage
        fixed = by_device(point, [-1 if g.channel is None else g.channel for g in point.groups])
        qualities = by_device(point, [g.qualities * by_quality for g in point.groups])
        movable = (fixed < 0) & (deployment.rate > 0) & (coverage.links > 0 if coverage else True)
        self.sf = coverage.sf.copy() if coverage else np.zeros_like(fixed)
        self.tx_power_dbm = coverage.tx_power_dbm.copy() if coverage else np.zeros(len(fixed))

        # One row for each device, then one for each class that it might yet need.
        device, sf, airtime_ns = np.arange(point.devices), self.sf, deployment.airtime_ns
        if follows and point.lora:
            self._base, examples = classify(
                [deployment.group, movable, _rate_band(point, deployment, device, deployment.rate)]
            )
            ready = [
                (d, s)
                for d in examples[movable[examples]]
                for s in point.groups[deployment.group[d]].usable_sfs
            ]
            device, sf = np.column_stack([[device, sf], np.array(ready, np.int64).reshape(-1, 2).T])
            airtime_ns = airtimes_ns(point, point.lora)[deployment.group[device], sf - 7]
        rate = np.minimum(deployment.rate[device], highest_rate(point, airtime_ns))
        load = np.bincount(self.sf, rate[: point.devices] * movable, minlength=13)
        traits = [
            ~movable[device],
            -load[sf],
            sf,
            fixed[device],
            _rate_band(point, deployment, device, rate),
        ]
        traits += [airtime_ns, qualities[device], deployment.group[device] * by_group]
        kind, first = classify(traits)
        if follows and point.lora:
            spare = slice(point.devices, None)
            keys = zip(self._base[device[spare]].tolist(), sf[spare].tolist(), strict=True)
            self._class_at = dict(zip(keys, kind[spare].tolist(), strict=True))

        self.of_device: Ints = kind[: point.devices]
        self.managed = int(movable[device[first]].sum())  # the number of managed classes
        self.channel: Ints = fixed[device[first]]  # -1 for a class that is not fixed
        self.quality_row: Ints = qualities[device[first]]
        self.airtime_ns: Ints = airtime_ns[first]
        self.rate: Floats = rate[first] + np.bincount(kind, rate - rate[first][kind]) / np.bincount(
            kind
        )
        self._blocks, self._changes = sf[first], 0

    @cached_property
    def witnesses(self) -> Witnesses:
        """The senders by whom each class's chances are judged."""
        point, coverage = self._point, self._deployment.coverage
        if not (coverage and point.lora):
            return ideal_witnesses(point, len(self.rate))
        traits = [np.arange(len(self.rate)) >= self.managed, self.channel >= 0, self._blocks]
        return sample_witnesses(
            point, coverage, self.of_device, traits, self.airtime_ns, self.sf, self.tx_power_dbm
        )

    def follow(self, device: int, sf: int, tx_power_dbm: float) -> int:
        """A managed device has new settings. Return its class."""
        self.sf[device], self.tx_power_dbm[device] = sf, tx_power_dbm
        c: int = self._class_at.get((int(self._base[device]), sf), int(self.of_device[device]))
        self.of_device[device] = c
        self._changes += 1
        if "witnesses" in vars(self) and (
            self._changes > _STALE_SHARE * len(self.sf) or not self.witnesses.spans[c]
        ):
            self._changes = 0
            del self.witnesses
        return c

    def present(self, time_ns: int) -> Ints:
        """How many devices of each class are on the network."""
        here = by_device(self._point, [group.is_present(time_ns) for group in self._point.groups])
        return np.bincount(self.of_device[here], minlength=len(self.rate))

    def classes(self, present: Ints) -> Records:
        """The managed classes, for the solver. It needs one, so an empty one may stand in."""
        spans = np.maximum(1e-9, self.witnesses.spans) * (not self._point.access.slotted)
        rows = [*zip(present, self.rate, spans, self._blocks, strict=True)][: self.managed]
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


def highest_rate(point: Point, airtime_ns: Ints) -> Floats:
    """The packets a round that a device could send on one channel."""
    cycle_ns = airtime_ns.astype(float)
    if lora := point.lora:
        duty = max(band.duty for band in lora.bands)
        cycle_ns = np.maximum(airtime_ns / duty, airtime_ns + lora.windows.listening_ns)
    most: Floats = point.round_ns / cycle_ns
    return np.minimum(most, 1.0) if point.access.slotted else most


def _rate_band(point: Point, deployment: Deployment, devices: Ints, rate: Floats) -> Floats:
    from_log = np.array([group.traffic.devices is not None for group in point.groups])
    logged, band = from_log[deployment.group[devices]], rate.copy()
    with np.errstate(divide="ignore"):  # a rate of 0 stays 0
        band[logged] = _RATE_STEP ** np.round(np.log(rate[logged]) / np.log(_RATE_STEP))
    return -band
