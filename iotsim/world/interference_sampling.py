"""Tries one LoRa sender's packet against each other sender's, to see which would destroy it."""

from typing import NamedTuple

import numpy as np

from iotsim._types import Floats, Ints
from iotsim.radio.capture import capture_rule
from iotsim.radio.coverage import Coverage
from iotsim.world.spec import SweepPoint

_FADED_PAIRS = 256  # the fewest trials of a sender against others, where links vary
_MOST_GATEWAYS = 64  # a packet is judged at its sender's strongest


class Senders(NamedTuple):
    """A sample of devices, with their settings."""

    devices: Ints
    kind: Ints
    airtime_ns: Ints
    sf: Ints
    tx_power_dbm: Floats


class Vulnerability(NamedTuple):
    """On one sender. `Witnesses` explains the fields, but here the exposures are by kind."""

    exposure: Floats
    reported_exposure: Floats
    reported: float
    gateway: int
    only_there: float


class InterferenceSampler:
    """There is no outside noise in it. Fades are drawn, from a fixed seed."""

    def __init__(self, point: SweepPoint, coverage: Coverage, senders: Senders, kinds: int) -> None:
        assert point.lora
        self._point, self._coverage, self._kinds = point, coverage, kinds
        self._rule = capture_rule(point.lora.capture, point.lora.modem)
        self._backhaul_losses = np.array([gateway.up.loss for gateway in point.gateways])
        self._leeway_db = coverage.propagation.leeway_db(coverage.fading.headroom_db)
        self._rng = np.random.default_rng(0)
        times = -(-_FADED_PAIRS // len(senders.devices)) if coverage.varies else 1
        self._rivals = Senders._make(np.tile(np.asarray(column), times) for column in senders)

    def against_all(self, sender: int) -> Vulnerability:
        gateways, lead_db = self._leads_db(sender)
        decodes = lead_db > -np.inf  # by rival and gateway, were the rival silent
        heard = np.asarray(decodes.any(axis=1))
        losses = np.where(decodes, self._backhaul_losses[gateways], 1.0)
        lead_db, chances = _deciding_gateways(lead_db, losses)
        harm, times_heard = self._harm(sender, lead_db), max(1, int(np.count_nonzero(heard)))
        return Vulnerability(
            exposure=self._mean_by_kind(sender, harm[:, 0], heard),
            reported_exposure=self._mean_by_kind(sender, (harm * chances).sum(axis=1), heard),
            reported=(len(decodes) - losses.prod(axis=1).sum()) / times_heard,
            gateway=gateways[0],
            only_there=np.count_nonzero(decodes[:, 0] & (decodes.sum(axis=1) == 1)) / times_heard,
        )

    def _harm(self, sender: int, lead_db: Floats) -> Floats:
        """The rounds within which each rival's start is fatal or, with slots, whether it is."""
        rivals = self._rivals
        own_ns, others_ns = int(rivals.airtime_ns[sender]), rivals.airtime_ns[:, None]
        least_ns = self._rule.least_overlap_ns(
            rivals.sf[sender], own_ns, rivals.sf[:, None], 10 ** (lead_db / 10)
        )
        fatal = least_ns < np.minimum(own_ns, others_ns)
        if self._point.access.slotted:
            return np.asarray(fatal, float)
        return np.where(fatal, own_ns + others_ns - 2 * least_ns, 0) / self._point.round_ns

    def _mean_by_kind(self, sender: int, harm: Floats, heard: np.ndarray) -> Floats:
        """Over the trials in which it is heard. It meets itself only if alone of its kind."""
        rivals = self._rivals
        weight = ((rivals.devices != rivals.devices[sender]) + 1e-9) * (heard + 1e-6)
        total = np.bincount(rivals.kind, weight, self._kinds).clip(min=1e-300)
        return np.asarray(np.bincount(rivals.kind, weight * harm, self._kinds) / total, float)

    def _leads_db(self, sender: int) -> tuple[Ints, Floats]:
        """Its gateways, and its lead there over each rival; -inf where it is too weak."""
        coverage, rivals = self._coverage, self._rivals
        propagation, device = coverage.propagation, rivals.devices[sender]
        links = slice(coverage.starts[device], coverage.starts[device + 1])
        needed_dbm = coverage.receiver.sensitivity_dbm(rivals.sf[sender]) - 1e-9
        own_dbm = rivals.tx_power_dbm[sender] - coverage.loss_db[links][:_MOST_GATEWAYS]
        near = max(1, np.count_nonzero(own_dbm + self._leeway_db >= needed_dbm))
        gateways, own_dbm = coverage.gateways[links][:near], own_dbm[:near]
        others = rivals.devices[:, None]
        others_dbm = rivals.tx_power_dbm[:, None] - propagation.loss_db(others, gateways)
        if coverage.varies:
            sigma_db = np.full(others_dbm.shape, np.nan)
            if propagation.measured:
                sigma_db = propagation.on_channel(others, gateways, 0)[1]
            own_sigma_db = np.broadcast_to(sigma_db[sender], sigma_db.shape)
            others_dbm += coverage.fading.draw_db(sigma_db, self._rng)
            own_dbm = own_dbm + coverage.fading.draw_db(own_sigma_db, self._rng)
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
