"""A run's devices in classes of alike ones: what a controller is configured with."""

from collections.abc import Sequence

import numpy as np

from iotsim._jit import Records
from iotsim.allocation.load import make_classes
from iotsim.radio.capture import capture_rule
from iotsim.radio.coverage import Coverage
from iotsim.world.deployment import Deployment, by_device
from iotsim.world.spec import Floats, Ints, LoRa, Point

_RATE_STEP = 1.5  # a log's devices are alike if their rates are within this factor
_SAMPLED = 384  # LoRa devices that stand for all the rest


class Fleet:
    """Managed classes come first, busiest block first; then those that no policy can move:
    fixed, unreachable, or silent in a log.

    With LoRa, what harms a packet depends on where its sender stands. A sample of *witnesses*
    from each managed class stands for the class: `exposure[w, c]` is the span of rounds within
    which a packet of class c destroys witness w's or, with slots, the chance that it does.
    `reported_exposure` is the same at just those gateways whose reports the backhaul lets through.
    """

    def __init__(self, point: Point, deployment: Deployment, by_group: bool = False) -> None:
        self._point = point
        coverage = deployment.coverage
        fixed = by_device(point, [-1 if g.channel is None else g.channel for g in point.groups])
        rate = np.minimum(deployment.rate, highest_rate(point, deployment))
        sf = coverage.sf if coverage else np.zeros_like(fixed)
        movable = (fixed < 0) & (rate > 0) & (coverage.links > 0 if coverage else True)
        load = np.bincount(sf, rate * movable)
        traits = [~movable, -load[sf], sf, fixed, _rate_band(point, rate), deployment.airtime_ns]
        self.of_device, first = _classify([*traits, deployment.group] if by_group else traits)

        self.managed = int(movable[first].sum())  # the number of managed classes
        self.channel: Ints = fixed[first]  # -1 for a class that is not fixed
        size = np.bincount(self.of_device)
        total = np.bincount(self.of_device, rate - rate[first][self.of_device])
        self.rate: Floats = rate[first] + total / size
        self.by_group: Ints = np.array(
            [np.bincount(self.of_device[g.devices], minlength=len(first)) for g in point.groups]
        )
        if coverage and point.lora:
            self.witness, (self.exposure, self.reported_exposure) = self._sample(
                point.lora, coverage, deployment.airtime_ns
            )
        else:
            self.witness = np.arange(self.managed)
            self.exposure = self.reported_exposure = np.full(
                (self.managed, len(first)), 1.0 if point.access.slotted else 2.0
            )
        self._blocks = sf[first]
        # The chance that a decoded packet's report reaches the controller.
        self.reported: Floats = 1 - np.bincount(self.of_device, _unreported(point, coverage)) / size

    def present(self, time_ns: int) -> Ints:
        """How many devices of each class are on the network."""
        here = [group.is_present(time_ns) for group in self._point.groups]
        counts: Ints = self.by_group[here].sum(axis=0)
        return counts

    def classes(self, present: Ints) -> Records:
        """The managed classes, for the solver. It needs one, so an empty one may stand in."""
        rows = []
        for c in range(self.managed):
            span = max(1e-9, self.exposure[self.witness == c, c].mean())
            rows.append(
                (
                    present[c],
                    self.rate[c],
                    0.0 if self._point.access.slotted else span,
                    self._blocks[c],
                )
            )
        return make_classes(rows or [(0, 0.5, 0.0, 0)])

    def clear_share(self, present: Ints) -> Floats:
        """For each channel, the share of managed packets that the fixed devices leave alone."""
        if not self.managed:
            return np.ones(self._point.channels)
        share = np.ones((len(self.witness), self._point.channels))
        spared = (1 - self.overlaps(self.rate, self.exposure)) ** present
        for c in np.flatnonzero(self.channel >= 0):
            share[:, self.channel[c]] *= spared[:, c]
        sent = (self.rate * self.by_group.sum(axis=0))[self.witness]
        weights = sent / np.bincount(self.witness)[self.witness]
        clear: Floats = 1 - np.average(1 - share, axis=0, weights=weights)
        return clear

    def overlaps(self, rates: Floats, exposure: Floats) -> Floats:
        """The chance that one device of each class, on its channel, destroys a witness's packet."""
        exposed = rates * exposure
        return exposed if self._point.access.slotted else -np.expm1(-exposed)

    def _sample(self, lora: LoRa, coverage: Coverage, airtime_ns: Ints) -> tuple[Ints, Floats]:
        """Pick witnesses evenly by signal strength, and try each against all the others."""
        best_loss = np.append(coverage.loss_db, 0)[coverage.starts[:-1]]
        picks = []
        for c in range(len(self.rate)):
            members = np.flatnonzero(self.of_device == c)
            ranked = members[np.argsort(best_loss[members] - coverage.tx_power_dbm[members])]
            n = min(len(members), max(8, _SAMPLED // len(self.rate)))
            picks.append(ranked[((np.arange(n) + 0.5) * len(members) / n).astype(int)])
        sample = np.concatenate(picks)
        kind, others_ns = self.of_device[sample], airtime_ns[sample, None]
        rule = capture_rule(lora.capture, lora.modem)
        witnesses = sample[kind < self.managed]
        exposure = np.zeros((2, len(witnesses), len(self.rate)))
        losses = np.array([gateway.up.loss for gateway in self._point.gateways])
        for w, device in enumerate(witnesses):
            gateways = coverage.gateways[coverage.starts[device] : coverage.starts[device + 1]]
            lead_db = coverage.received_dbm(device, gateways)
            lead_db = lead_db - coverage.received_dbm(sample[:, None], gateways)
            own_ns = int(airtime_ns[device])
            lead_db, chances = _deciding_gateways(lead_db, losses[gateways])
            least_ns = rule.least_overlap_ns(
                coverage.sf[device], own_ns, coverage.sf[sample, None], 10 ** (lead_db / 10)
            )
            harms = least_ns < np.minimum(own_ns, others_ns)
            span = np.where(harms, own_ns + others_ns - 2 * least_ns, 0) / self._point.round_ns
            harm = harms if self._point.access.slotted else span
            weight = (sample != device) + 1e-9  # itself, only if the class has no other
            for i, each in enumerate((harm[:, 0], (harm * chances).sum(axis=1))):
                exposure[i, w] = np.bincount(kind, weight * each) / np.bincount(kind, weight)
        return self.of_device[witnesses], exposure


def _deciding_gateways(lead_db: Floats, losses: Floats) -> tuple[Floats, Floats]:
    """Against each other packet: one's lead at its gateways, best first, and the chance that each
    is the best of those whose reports get through, given that some do.
    """
    if not losses.any() or losses.min() == 1:
        return lead_db.max(axis=1, keepdims=True), np.ones((len(lead_db), 1))
    order = np.argsort(-lead_db, axis=1)
    all_lost = np.cumprod(losses[order], axis=1)
    chances = -np.diff(all_lost, axis=1, prepend=1) / (1 - all_lost[:, -1:])
    return np.take_along_axis(lead_db, order, axis=1), chances


def highest_rate(point: Point, deployment: Deployment) -> Floats:
    """The packets a round that each device could send on one channel."""
    duty = max(band.duty for band in point.lora.bands) if point.lora else 1.0
    most: Floats = duty * point.round_ns / deployment.airtime_ns
    return np.minimum(most, 1.0) if point.access.slotted else most


def _unreported(point: Point, coverage: Coverage | None) -> Floats:
    """For each device, the chance that the backhaul loses every gateway's copy of a report."""
    losses = np.array([gateway.up.loss for gateway in point.gateways])
    if coverage is None:
        return np.full(point.devices, losses.prod())
    lost = np.ones(point.devices)
    senders = np.repeat(np.arange(point.devices), coverage.links)
    np.multiply.at(lost, senders, losses[coverage.gateways])
    return lost


def _rate_band(point: Point, rate: Floats) -> Floats:
    band = rate.copy()
    for group in point.groups:
        if group.traffic.devices is not None:
            with np.errstate(divide="ignore"):  # a rate of 0 stays 0
                steps = np.round(np.log(rate[group.devices]) / np.log(_RATE_STEP))
            band[group.devices] = _RATE_STEP**steps
    return -band


def _classify(traits: Sequence[np.ndarray]) -> tuple[Ints, Ints]:
    """Number the distinct combinations of traits in order. Return each device's, and examples."""
    changes = np.zeros(len(traits[0]), bool)  # neighbours are mostly alike: sort only the rest
    changes[0] = True
    for trait in traits:
        changes[1:] |= trait[1:] != trait[:-1]
    starts = np.flatnonzero(changes)
    rows = np.stack([trait[starts].astype(float) for trait in traits], axis=1)
    _, first, kind = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return kind.ravel()[np.cumsum(changes) - 1], starts[first]
