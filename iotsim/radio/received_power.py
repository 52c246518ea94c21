"""The power at which each packet arrives: its link's mean loss, and its fade."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iotsim.radio.coverage import Coverage
from iotsim.radio.fading import ENTRIES, STANDARD_NORMAL, walk
from iotsim.radio.medium import Modulation, Transmission

_MOST_REMEMBERED = 1_000_000  # links beyond a device's reach
_MOST_KEPT = 16  # powers that a packet remembers
_ROUNDING = 1 - 1e-9  # a sensitivity met exactly is met

Arrivals = tuple[dict[int, float], Sequence[int]]


class _Link(NamedTuple):
    gateway: int
    gain: float
    best_gain: float  # under the best fade
    sigma_db: float  # NaN for the radio's fading
    loss_db: float


class ReceivedPower:
    def __init__(self, coverage: Coverage, channels: int) -> None:
        self._coverage, self._fading = coverage, coverage.fading
        self._propagation = propagation = coverage.propagation
        self._width = channels if propagation.by_channel else 1
        self._links: list[list[_Link] | None] = [None] * (len(coverage.sf) * self._width)
        # Where nothing fades, each link's last mode and what that gave.
        self._steady: list[tuple[Modulation, Arrivals] | None] = [None] * len(self._links)
        self._faint: dict[tuple[int, int, int], _Link] = {}
        self.floor_mw = [0.0] * 7 + [
            10 ** (dbm / 10) * _ROUNDING for dbm in coverage.receiver.sensitivities_dbm
        ]
        self.varies = coverage.varies
        self._headroom = 10 ** (self._fading.headroom_db / 10)
        if self.varies:
            self._fades = (10 ** (self._fading.shuffled_db() / 10)).data
            self._normals = STANDARD_NORMAL.shuffled_db().data

    def arrivals(self, packet: Transmission) -> Arrivals:
        """Its power at some gateways, and those at which that is enough with no outside noise."""
        width, mode = self._width, packet.mode
        key = packet.device if width == 1 else packet.device * width + packet.channel
        known = self._steady[key]
        if known and known[0] is mode:
            return known[1]
        links = self._links[key]
        if links is None:
            links = self._links[key] = self._find_links(packet.device, packet.channel)
        sent_mw, floor_mw = mode.tx_power_mw, self.floor_mw[mode.sf]
        least_gain = floor_mw / sent_mw
        if self.varies:
            powers, audible, fades = {}, [], self._fades
            first, step = walk(packet.luck)
            for gateway, gain, best_gain, sigma_db, _ in links:
                if best_gain < least_gain:
                    break
                entry = (first + step * gateway) % ENTRIES
                fade = self._own_fade(entry, sigma_db) if sigma_db >= 0 else fades[entry]
                powers[gateway] = power_mw = sent_mw * gain * fade
                if power_mw >= floor_mw:
                    audible.append(gateway)
            return powers, audible
        if known and (known[0].sf, known[0].tx_power_mw) == (mode.sf, sent_mw):
            arrivals = known[1]
        else:
            powers = {
                link.gateway: sent_mw * link.gain for link in links if link.gain >= least_gain
            }
            arrivals = powers, tuple(powers)
        self._steady[key] = mode, arrivals
        return arrivals

    def faint_mw(self, packet: Transmission, gateway: int) -> float:
        """At any other gateway, where it can only interfere."""
        _, gain, _, sigma_db, _ = self._link(packet.device, gateway, packet.channel)
        if self.varies:
            first, step = walk(packet.luck)
            entry = (first + step * gateway) % ENTRIES
            gain *= self._own_fade(entry, sigma_db) if sigma_db >= 0 else self._fades[entry]
        power_mw = packet.mode.tx_power_mw * gain
        if len(packet.power_mw) < _MOST_KEPT:
            packet.power_mw[gateway] = power_mw
        return power_mw

    def in_range(self, packet: Transmission) -> list[int]:
        """The gateways that hear such a packet on average, with no outside noise."""
        links = self._links[packet.device * self._width + packet.channel % self._width] or []
        least_gain = self.floor_mw[packet.mode.sf] / packet.mode.tx_power_mw
        return [link.gateway for link in links if link.gain >= least_gain]

    def loss_db(self, device: int, gateway: int, channel: int) -> float:
        return self._link(device, gateway, channel).loss_db

    def chance(self, device: int, gateway: int, channel: int, margin_db: float) -> float:
        """That a downlink is heard whose mean power is this far above what the device needs."""
        if not self.varies:
            return float(margin_db >= -1e-9)
        sigma_db = self._link(device, gateway, channel).sigma_db
        return float(
            self._fading.chance(np.array(margin_db), np.array(sigma_db) if sigma_db >= 0 else None)
        )

    def _own_fade(self, entry: int, sigma_db: float) -> float:
        fade: float = 10 ** (sigma_db * self._normals[entry] / 10)
        return fade

    def _link(self, device: int, gateway: int, channel: int) -> _Link:
        key = device, gateway, channel % self._width
        if (link := self._faint.get(key)) is None:
            if len(self._faint) == _MOST_REMEMBERED:
                self._faint.clear()
            link = self._faint[key] = self._make(gateway, *self._propagation.link(*key))
        return link

    def _find_links(self, device: int, channel: int) -> list[_Link]:
        coverage = self._coverage
        own = slice(coverage.starts[device], coverage.starts[device + 1])
        gateways = coverage.gateways[own].tolist()
        if not self._propagation.measured:
            losses = coverage.loss_db[own].tolist()
            return [self._make(g, db, math.nan) for g, db in zip(gateways, losses, strict=True)]
        links = [self._make(g, *self._propagation.link(device, g, channel)) for g in gateways]
        return sorted(links, key=lambda link: -link.best_gain)

    def _make(self, gateway: int, loss_db: float, sigma_db: float) -> _Link:
        gain, headroom = 10 ** (-loss_db / 10), self._headroom
        if sigma_db >= 0:
            headroom = 10 ** (sigma_db * STANDARD_NORMAL.headroom_db / 10)
        return _Link(gateway, gain, gain * headroom, sigma_db, loss_db)
