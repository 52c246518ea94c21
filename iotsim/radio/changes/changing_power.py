"""Received power on links whose loss changes. A packet meets the loss that holds as it starts."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from iotsim.radio.changes.loss_change import LossChange
from iotsim.radio.changes.movement import Movement
from iotsim.radio.coverage import Coverage
from iotsim.radio.fading import table_walk
from iotsim.radio.medium import Transmission
from iotsim.radio.received_power import Arrivals, ReceivedPower


class GroupChanges(NamedTuple):
    """What changes the links of one group's devices."""

    causes: Sequence[LossChange]
    most_gain_db: float  # by which they can lower a loss
    movement: Movement | None  # it gives the loss to which they add, in place of that at time 0


class ChangingPower(ReceivedPower):
    def __init__(self, coverage: Coverage, channels: int, changes: Sequence[GroupChanges]) -> None:
        """`changes` are by device."""
        super().__init__(coverage, channels, varies=True)
        self.changes = changes

    def _holds_until_ns(self, packet: Transmission) -> float:
        causes, _, movement = self.changes[packet.device]
        until_ns = packet.start_ns if movement else math.inf
        for cause in causes:
            until_ns = min(until_ns, cause.holds_until_ns(packet.device, packet.start_ns))
        return until_ns

    def _arrivals(self, packet: Transmission) -> Arrivals:
        sent_mw, needed_mw = packet.config.tx_power_mw, self.sensitivity_mw[packet.config.sf]
        first, step = table_walk(packet.random_draw) if self._has_fast_fading else (0, 0)
        links = self._possible(packet.device, packet.channel, packet.start_ns, needed_mw / sent_mw)
        powers, detected_by = {}, []
        for gateway, loss_db, sigma_db in links:
            fade = self._fade(first + step * gateway, sigma_db) if step else 1.0
            powers[gateway] = power_mw = sent_mw * 10 ** (-loss_db / 10) * fade
            if power_mw >= needed_mw:
                detected_by.append(gateway)
        return powers, detected_by

    def in_range(self, packet: Transmission) -> list[int]:
        return self.gateways_by_loss(
            packet.device,
            packet.channel,
            packet.start_ns,
            10 * math.log10(packet.config.tx_power_mw / self.sensitivity_mw[packet.config.sf]),
        )

    def gateways_by_loss(
        self, device: int, channel: int, time_ns: int, budget_db: float
    ) -> list[int]:
        """Return the gateways to which the loss is within the budget, the least loss first."""
        links = self._possible(device, channel, time_ns, 10 ** (-budget_db / 10))
        return [g for _, g in sorted((db, g) for g, db, _ in links if db <= budget_db)]

    def loss_db(self, device: int, gateway: int, channel: int, time_ns: int) -> float:
        causes, _, movement = self.changes[device]
        if movement:
            loss_db = movement.loss_db(device, gateway, time_ns)
        else:
            loss_db = super().loss_db(device, gateway, channel, time_ns)
        for cause in causes:
            loss_db += cause.change_db(device, gateway, channel, time_ns)
        return loss_db

    def _possible(
        self, device: int, channel: int, time_ns: int, least_gain: float
    ) -> list[tuple[int, float, float]]:
        """Return the gateway, loss and sigma of each link whose gain could reach `least_gain`."""
        causes, most_gain_db, movement = self.changes[device]
        if movement:
            budget_db = most_gain_db + 10 * math.log10(self._best_fade / least_gain)
            links = movement.links_within(device, time_ns, budget_db)
        else:
            least_gain /= 10 ** (most_gain_db / 10)
            links = [
                (link.gateway, link.loss_db, link.sigma_db)
                for link in self._links_of(device, channel)
                if link.best_gain >= least_gain
            ]
        for cause in causes:
            links = [
                (gateway, loss_db + cause.change_db(device, gateway, channel, time_ns), sigma_db)
                for gateway, loss_db, sigma_db in links
            ]
        return links
