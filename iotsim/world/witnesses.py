"""What harms a packet depends on where its sender stands: a sample of senders stands for all."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iotsim._jit import Records
from iotsim.allocation.survival import STAND_IN
from iotsim.radio.capture import capture_rule
from iotsim.radio.coverage import Coverage
from iotsim.world.classes import classify
from iotsim.world.spec import Floats, Ints, Point

_SAMPLED, _FEWEST = 384, 8  # LoRa devices that stand for all the rest, and for one kind
_MOST_KINDS = 96  # beyond this many classes, those of like airtime share their witnesses
_FADED_PAIRS = 256  # the fewest trials of a witness against others, where links fade
_AIRTIME_STEP = 1.3


@dataclass(frozen=True)
class Witnesses:
    """`exposure[w, c]` is the span of rounds within which a packet of class c destroys witness
    w's or, with slots, the chance that it does. `reported_exposure` is the same at just those
    gateways whose reports the backhaul lets through.
    """

    stand_ins: Records  # which witnesses stand for each class
    exposure: Floats
    reported_exposure: Floats
    heard: Floats  # the chance that its lone packet is heard, on its best channel with no noise
    reported: Floats  # the chance that a decoded packet's report reaches the controller
    gateway: Ints  # the one that hears it best
    only_there: Floats  # the share of its packets that no other gateway hears
    devices: Ints
    sf: Ints
    tx_power_dbm: Floats

    def mean(self, values: Floats) -> Floats:
        """By class, of a value for each stand-in."""
        stand_ins = self.stand_ins
        sums = np.bincount(stand_ins["of"], stand_ins["share"] * values, self.exposure.shape[1])
        return np.asarray(sums, float)

    @cached_property
    def spans(self) -> Floats:
        """Each class's exposure to itself; 0 if it has no witness."""
        own = self.exposure[self.stand_ins["witness"], self.stand_ins["of"]]
        return self.mean(np.maximum(own, 1e-12))


def ideal_witnesses(point: Point, classes: int) -> Witnesses:
    """Everyone is alike, so one will do."""
    exposure = np.full((1, classes), 1.0 if point.access.slotted else 2.0)
    reported = np.array([1 - np.prod([gateway.up.loss for gateway in point.gateways])])
    stand_ins = np.zeros(classes, STAND_IN)
    stand_ins["of"], stand_ins["share"] = np.arange(classes), 1
    none, nobody = np.zeros(1), np.zeros(1, np.int64)
    return Witnesses(
        stand_ins, exposure, exposure, np.ones(1), reported, nobody, none, nobody, nobody, none
    )


def sample_witnesses(
    point: Point,
    coverage: Coverage,
    class_of: Ints,
    traits: list[np.ndarray],
    airtime_ns: Ints,
    sf: Ints,
    tx_power_dbm: Floats,
) -> Witnesses:
    """Pick them evenly by signal strength. `traits` and `airtime_ns` are by class."""
    kind = np.arange(len(airtime_ns))
    if len(kind) > _MOST_KINDS:
        kind, _ = classify([*traits, np.round(np.log(airtime_ns) / np.log(_AIRTIME_STEP))])
    best_loss_db = np.where(
        np.diff(coverage.starts), np.append(coverage.loss_db, 0)[coverage.starts[:-1]], np.inf
    )
    ranked = np.lexsort((best_loss_db - tx_power_dbm, kind[class_of]))
    sizes = np.bincount(kind[class_of], minlength=kind.max() + 1)
    counts = np.minimum(sizes, max(_FEWEST, _SAMPLED // int(np.count_nonzero(sizes))))
    devices = np.concatenate(
        [
            ranked[start + ((np.arange(n) + 0.5) * size / max(1, n)).astype(int)]
            for start, size, n in zip(np.cumsum(sizes) - sizes, sizes, counts, strict=True)
        ]
    )
    firsts = np.cumsum(counts) - counts
    stand_ins = np.array(
        [
            (c, firsts[k] + i, 1 / counts[k])
            for c, k in enumerate(kind.tolist())
            for i in range(counts[k])
        ],
        STAND_IN,
    )
    own_sf, own_dbm = sf[devices], tx_power_dbm[devices]
    channels = range(point.channels if coverage.propagation.by_channel else 1)
    heard = np.max([coverage.chance_heard(devices, own_sf, own_dbm, k) for k in channels], axis=0)
    trial = _Trial(
        point,
        coverage,
        devices,
        kind[class_of[devices]],
        airtime_ns[class_of[devices]],
        own_sf,
        own_dbm,
    )
    exposure = np.zeros((2, len(devices), len(sizes)))
    reported, gateway, only_there = (
        np.zeros(len(devices)),
        np.zeros_like(devices),
        np.zeros(len(devices)),
    )
    for w in np.flatnonzero(heard).tolist():
        exposure[:, w], reported[w], gateway[w], only_there[w] = trial.against_all(w, len(sizes))
    return Witnesses(
        stand_ins,
        exposure[0][:, kind],
        exposure[1][:, kind],
        heard,
        reported,
        gateway,
        only_there,
        devices,
        own_sf,
        own_dbm,
    )


class _Trial:
    """Tries one witness's packet against each witness's. Fades are drawn, from a fixed seed."""

    def __init__(
        self,
        point: Point,
        coverage: Coverage,
        devices: Ints,
        kind: Ints,
        airtime_ns: Ints,
        sf: Ints,
        tx_power_dbm: Floats,
    ) -> None:
        assert point.lora
        self._point, self._coverage = point, coverage
        self._rule = capture_rule(point.lora.capture, point.lora.modem)
        self._losses = np.array([gateway.up.loss for gateway in point.gateways])
        self._leeway_db = coverage.propagation.leeway_db(coverage.fading.headroom_db)
        self._rng = np.random.default_rng(0)
        times = -(-_FADED_PAIRS // len(devices)) if coverage.varies else 1
        self._devices, self._kind = np.tile(devices, times), np.tile(kind, times)
        self._airtime_ns, self._sf = np.tile(airtime_ns, times), np.tile(sf, times)
        self._dbm = np.tile(tx_power_dbm, times)

    def against_all(self, w: int, kinds: int) -> tuple[Floats, float, int, float]:
        """Its two exposures by kind, and its `reported`, `gateway` and `only_there`."""
        gateways, lead_db = self._leads_db(w)
        decodes = lead_db > -np.inf
        heard = decodes.any(axis=1)
        losses = np.where(decodes, self._losses[gateways], 1.0)
        lead_db, chances = _deciding_gateways(lead_db, losses)
        own_ns, others_ns = int(self._airtime_ns[w]), self._airtime_ns[:, None]
        least_ns = self._rule.least_overlap_ns(
            self._sf[w], own_ns, self._sf[:, None], 10 ** (lead_db / 10)
        )
        harms = least_ns < np.minimum(own_ns, others_ns)
        span = np.where(harms, own_ns + others_ns - 2 * least_ns, 0) / self._point.round_ns
        harm = harms if self._point.access.slotted else span
        # Against itself only if its kind has no other.
        weight = ((self._devices != self._devices[w]) + 1e-9) * (heard + 1e-6)
        total = np.maximum(np.bincount(self._kind, weight, kinds), 1e-300)
        exposure = [
            np.bincount(self._kind, weight * each, kinds) / total
            for each in (harm[:, 0], (harm * chances).sum(axis=1))
        ]
        times_heard = max(1, int(np.count_nonzero(heard)))
        reported = (len(decodes) - losses.prod(axis=1).sum()) / times_heard
        only_there = np.count_nonzero(decodes[:, 0] & (decodes.sum(axis=1) == 1)) / times_heard
        return np.array(exposure), reported, gateways[0], only_there

    def _leads_db(self, w: int) -> tuple[Ints, Floats]:
        """Its gateways, and its lead there over each other packet; -inf where it is too weak."""
        coverage, device = self._coverage, self._devices[w]
        propagation, others = coverage.propagation, self._devices[:, None]
        links = slice(coverage.starts[device], coverage.starts[device + 1])
        needed_dbm = coverage.receiver.sensitivity_dbm(self._sf[w]) - 1e-9
        own_dbm = self._dbm[w] - coverage.loss_db[links]
        near = max(1, np.count_nonzero(own_dbm + self._leeway_db >= needed_dbm))
        gateways, own_dbm = coverage.gateways[links][:near], own_dbm[:near]
        others_dbm = self._dbm[:, None] - propagation.loss_db(others, gateways)
        if coverage.varies:
            sigma_db = (
                propagation.on_channel(others, gateways, 0)[1]
                if propagation.measured
                else np.full(others_dbm.shape, np.nan)
            )
            others_dbm += coverage.fading.draw_db(sigma_db, self._rng)
            own_dbm = own_dbm + coverage.fading.draw_db(
                np.broadcast_to(sigma_db[w], sigma_db.shape), self._rng
            )
        return gateways, np.where(own_dbm >= needed_dbm, own_dbm - others_dbm, -np.inf)


def _deciding_gateways(lead_db: Floats, losses: Floats) -> tuple[Floats, Floats]:
    """Against each other packet: one's lead at its gateways, best first, and the chance that each
    is the best of those whose reports get through, given that some do.
    """
    if not losses[lead_db > -np.inf].any():
        return lead_db.max(axis=1, keepdims=True), np.ones((len(lead_db), 1))
    order = np.argsort(-lead_db, axis=1)
    all_lost = np.cumprod(np.take_along_axis(losses, order, axis=1), axis=1)
    chances = -np.diff(all_lost, axis=1, prepend=1) / np.maximum(1 - all_lost[:, -1:], 1e-300)
    return np.take_along_axis(lead_db, order, axis=1), chances
