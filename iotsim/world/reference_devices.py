"""What harms a packet depends on where its sender stands: a sample of senders stands for all."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iotsim._jit import Records
from iotsim._types import Floats, Ints
from iotsim.allocation.survival import STAND_IN
from iotsim.radio.coverage import Coverage
from iotsim.world.device_classes import DeviceClasses, classify
from iotsim.world.interference_sampling import InterferenceSampler, Senders, Vulnerability
from iotsim.world.spec import SweepPoint

_SAMPLED, _FEWEST = 384, 8  # LoRa devices that stand for all the rest, and for one kind
_MOST_KINDS = 96  # beyond this many classes, those of like airtime share their witnesses
_AIRTIME_STEP = 1.3


@dataclass(frozen=True)
class ReferenceDevices:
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


def ideal_reference_devices(point: SweepPoint, classes: int) -> ReferenceDevices:
    """Everyone is alike, so one will do."""
    exposure = np.full((1, classes), 1.0 if point.access.slotted else 2.0)
    reported = np.array([1 - np.prod([gateway.up.loss for gateway in point.gateways])])
    stand_ins = np.zeros(classes, STAND_IN)
    stand_ins["of"], stand_ins["share"] = np.arange(classes), 1
    none, nobody = np.zeros(1), np.zeros(1, np.int64)
    return ReferenceDevices(
        stand_ins, exposure, exposure, np.ones(1), reported, nobody, none, nobody, nobody, none
    )


def sample_reference_devices(
    point: SweepPoint, coverage: Coverage, classes: DeviceClasses, sf: Ints, tx_power_dbm: Floats
) -> ReferenceDevices:
    """Pick them, and try each against all. `sf` and `tx_power_dbm` are by device."""
    kind_of_class = _kinds(classes)
    kind, kinds = kind_of_class[classes.of_device], int(kind_of_class.max()) + 1
    devices = _pick(kind, kinds, _best_loss_db(coverage) - tx_power_dbm)
    airtime_ns = classes.airtime_ns[classes.of_device[devices]]
    senders = Senders(devices, kind[devices], airtime_ns, sf[devices], tx_power_dbm[devices])
    channels = range(point.channels if coverage.propagation.by_channel else 1)
    heard = np.max(
        [coverage.chance_heard(devices, senders.sf, senders.tx_power_dbm, k) for k in channels],
        axis=0,
    )
    trial = InterferenceSampler(point, coverage, senders, kinds)
    unheard = Vulnerability(np.zeros(kinds), np.zeros(kinds), 0.0, 0, 0.0)
    verdicts = [trial.against_all(w) if chance else unheard for w, chance in enumerate(heard)]
    exposure, reported_exposure, reported, gateway, only_there = map(
        np.array, zip(*verdicts, strict=True)
    )
    return ReferenceDevices(
        stand_ins=_stand_ins(kind_of_class, np.bincount(senders.kind, minlength=kinds)),
        exposure=exposure[:, kind_of_class],
        reported_exposure=reported_exposure[:, kind_of_class],
        heard=heard,
        reported=reported,
        gateway=gateway,
        only_there=only_there,
        devices=devices,
        sf=senders.sf,
        tx_power_dbm=senders.tx_power_dbm,
    )


def _kinds(classes: DeviceClasses) -> Ints:
    """Each class's kind. Classes of one kind share their witnesses."""
    numbers = np.arange(len(classes.rate))
    if len(numbers) <= _MOST_KINDS:
        return numbers
    airtime_band = np.round(np.log(classes.airtime_ns) / np.log(_AIRTIME_STEP))
    return classify([numbers >= classes.managed, classes.channel >= 0, classes.sf, airtime_band])[0]


def _best_loss_db(coverage: Coverage) -> Floats:
    """By device; infinite with no link."""
    first_db = np.append(coverage.loss_db, 0)[coverage.starts[:-1]]
    return np.where(np.diff(coverage.starts), first_db, np.inf)


def _pick(kind: Ints, kinds: int, weakness_db: Floats) -> Ints:
    """Some devices of each kind, in order of kind, and evenly spaced by signal strength."""
    sizes = np.bincount(kind, minlength=kinds)
    most = max(_FEWEST, _SAMPLED // int(np.count_nonzero(sizes)))
    picked = []
    for ranked in np.split(np.lexsort((weakness_db, kind)), np.cumsum(sizes)[:-1]):
        count = min(most, len(ranked))
        picked.append(ranked[((np.arange(count) + 0.5) * len(ranked) / max(1, count)).astype(int)])
    return np.concatenate(picked)


def _stand_ins(kind_of_class: Ints, witnesses_by_kind: Ints) -> Records:
    """Each witness of a kind stands for an equal share of each of its classes."""
    counts = witnesses_by_kind[kind_of_class]
    first_witness = (np.cumsum(witnesses_by_kind) - witnesses_by_kind)[kind_of_class]
    stand_ins = np.zeros(counts.sum(), STAND_IN)
    stand_ins["of"] = of = np.repeat(np.arange(len(counts)), counts)
    stand_ins["witness"] = np.arange(len(of)) + (first_witness - np.cumsum(counts) + counts)[of]
    stand_ins["share"] = 1 / counts[of]
    return stand_ins
