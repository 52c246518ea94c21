"""The power at which each packet arrives at a gateway: its link's mean loss, and its own fade."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from iotsim.radio.coverage import Coverage
from iotsim.radio.fading import STANDARD_NORMAL, TABLE_SIZE, table_walk
from iotsim.radio.hashed_draws import normal_table
from iotsim.radio.lora import SPREADING_FACTORS
from iotsim.radio.medium import Transmission

_MAX_CACHED_LINKS = 1_000_000
_MAX_POWERS = 16  # the gateways for which a packet keeps its power once that is worked out

# A packet's power in mW at some gateways, and the gateways at which that exceeds the sensitivity.
Arrivals = tuple[dict[int, float], Sequence[int]]


class MeanLink(NamedTuple):
    gateway: int
    gain: float  # the mean, as a factor on the transmit power
    best_gain: float  # under the most favourable fade
    sigma_db: float  # of the link's own normal fading; NaN if it has the radio's fading
    loss_db: float


class ReceivedPower:
    """For links that keep their mean loss. Set `varies` if a subclass will change them."""

    def __init__(self, coverage: Coverage, channels: int, varies: bool = False) -> None:
        self._coverage, self._fading = coverage, coverage.fading
        self._propagation = coverage.propagation
        # A device has one set of links or, where links differ by channel, one for each channel.
        self._sets = channels if self._propagation.by_channel else 1
        self._links: list[list[MeanLink] | None] = [None] * (len(coverage.sf) * self._sets)
        # Without fast fading, the same settings give the same arrivals until a link changes.
        # Each entry has the spreading factor, the power in mW, that time, and the arrivals.
        self._last: list[tuple[int, float, float, Arrivals] | None] = [None] * len(self._links)
        self._link = lru_cache(_MAX_CACHED_LINKS)(self._find_link)
        self.sensitivity_mw = {sf: coverage.receiver.least_power_mw(sf) for sf in SPREADING_FACTORS}
        self._has_fast_fading = coverage.varies
        self.varies = varies or coverage.varies
        self._best_fade = 10 ** (self._fading.headroom_db / 10)
        if self._has_fast_fading:
            self._fades = (10 ** (self._fading.shuffled_db() / 10)).data
            self._normals = normal_table().data

    def at_gateways(self, packet: Transmission) -> Arrivals:
        """Return the packet's arrivals at the gateways in its reach, ignoring outside noise."""
        if self._has_fast_fading:
            return self._arrivals(packet)
        key = packet.device * self._sets + packet.channel % self._sets
        sf, sent_mw, last = packet.config.sf, packet.config.tx_power_mw, self._last[key]
        if last and last[0] == sf and last[1] == sent_mw and packet.start_ns < last[2]:
            return last[3]
        arrivals = self._arrivals(packet)
        if (until_ns := self._holds_until_ns(packet)) > packet.start_ns:
            self._last[key] = sf, sent_mw, until_ns, arrivals
        return arrivals

    def _holds_until_ns(self, packet: Transmission) -> float:
        """Return a time before which the mean loss of the sender's links will not change."""
        return math.inf

    def _arrivals(self, packet: Transmission) -> Arrivals:
        links = self._links_of(packet.device, packet.channel)
        sent_mw, needed_mw = packet.config.tx_power_mw, self.sensitivity_mw[packet.config.sf]
        least_gain = needed_mw / sent_mw
        if not self._has_fast_fading:
            powers = {k.gateway: sent_mw * k.gain for k in links if k.gain >= least_gain}
            return powers, tuple(powers)
        powers, detected_by = {}, []
        first, step = table_walk(packet.random_draw)
        for gateway, gain, best_gain, sigma_db, _ in links:
            if best_gain < least_gain:
                break
            fade = self._fade(first + step * gateway, sigma_db)
            powers[gateway] = power_mw = sent_mw * gain * fade
            if power_mw >= needed_mw:
                detected_by.append(gateway)
        return powers, detected_by

    def beyond_reach_mw(self, packet: Transmission, gateway: int) -> float:
        """Return the packet's power at a gateway where it can only interfere."""
        device, channel = packet.device, packet.channel
        gain = 10 ** (-self.loss_db(device, gateway, channel, packet.start_ns) / 10)
        if self._has_fast_fading:
            first, step = table_walk(packet.random_draw)
            gain *= self._fade(first + step * gateway, self._sigma_db(device, gateway, channel))
        power_mw = packet.config.tx_power_mw * gain
        if len(packet.power_mw) < _MAX_POWERS:
            packet.power_mw[gateway] = power_mw
        return power_mw

    def in_range(self, packet: Transmission) -> list[int]:
        """Return the gateways that hear the packet's mean power, ignoring outside noise."""
        links = self._links_of(packet.device, packet.channel)
        least_gain = self.sensitivity_mw[packet.config.sf] / packet.config.tx_power_mw
        return [link.gateway for link in links if link.gain >= least_gain]

    def loss_db(self, device: int, gateway: int, channel: int, time_ns: int) -> float:
        """Return a link's loss at this time, before fast fading."""
        return self._link(device, gateway, channel % self._sets).loss_db

    def downlink_chance(self, device: int, gateway: int, channel: int, margin_db: float) -> float:
        """Return the probability that a downlink with this mean margin reaches the device."""
        if not self.varies:
            return float(margin_db >= -1e-9)
        return self._fading.chance_of_one(margin_db, self._sigma_db(device, gateway, channel))

    def _sigma_db(self, device: int, gateway: int, channel: int) -> float:
        if not self._propagation.measured:
            return math.nan
        return self._link(device, gateway, channel % self._sets).sigma_db

    def _fade(self, entry: int, sigma_db: float) -> float:
        """Return the factor at an entry of the table, for a link with this sigma or with NaN."""
        entry %= TABLE_SIZE
        fade: float = (
            10 ** (sigma_db * self._normals[entry] / 10) if sigma_db >= 0 else self._fades[entry]
        )
        return fade

    def _links_of(self, device: int, channel: int) -> list[MeanLink]:
        key = device * self._sets + channel % self._sets
        if (links := self._links[key]) is None:
            links = self._links[key] = self._links_in_reach(device, channel)
        return links

    def _links_in_reach(self, device: int, channel: int) -> list[MeanLink]:
        """Return the links on which the device could be decoded, strongest first."""
        coverage = self._coverage
        own = slice(coverage.starts[device], coverage.starts[device + 1])
        gateways = coverage.gateways[own].tolist()
        if not self._propagation.measured:
            losses = coverage.loss_db[own].tolist()
            return [
                self._make_link(g, db, math.nan) for g, db in zip(gateways, losses, strict=True)
            ]
        links = [self._find_link(device, gateway, channel) for gateway in gateways]
        return sorted(links, key=lambda link: -link.best_gain)

    def _find_link(self, device: int, gateway: int, channel: int) -> MeanLink:
        return self._make_link(gateway, *self._propagation.link(device, gateway, channel))

    def _make_link(self, gateway: int, loss_db: float, sigma_db: float) -> MeanLink:
        gain, best_fade = 10 ** (-loss_db / 10), self._best_fade
        if sigma_db >= 0:
            best_fade = 10 ** (sigma_db * STANDARD_NORMAL.headroom_db / 10)
        return MeanLink(gateway, gain, gain * best_fade, sigma_db, loss_db)
