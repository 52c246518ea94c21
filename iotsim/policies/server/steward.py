"""Steward: sets channels, spreading factor, power and NbTrans, when a command is worth its cost.

Devices keep hopping, over the best few channels. A command deafens the gateway for about a second,
so it is sent only if the messages that it should save are well above those heard in a second.
"""

import math
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from iotsim.policies.per_device import ServerPolicy, Uplink
from iotsim.policies.server.adr_steps import rate_of
from iotsim.policies.server.steward_channels import Channels
from iotsim.policies.server.steward_rates import Rate, Rates, faded, overflow
from iotsim.policies.settings import Settings

Mask = tuple[int, ...]
_FEWEST = 2  # channels in a mask
_RISK = 0.05  # a mask of m channels is marked down by this over m, as any of them may fail
_HARMFUL = 0.7  # of the overlaps on one channel and spreading factor; capture spares the rest
_DEAF_S = 1.0
_PAYBACK = 2.0  # times its cost, that a command must be expected to save
_LEAST_GAIN = 0.01
_HORIZON = 100  # messages
_PACE_S = 5.0
_SCOUTS = 0.12
_AHEAD = 5
_FIRST_PLAN = 3


@dataclass(slots=True)
class _Device:
    rank: int  # in its group, by when it was first heard
    first_s: float
    first_counter: int
    counter: int = 0
    time_s: float = -math.inf
    heard: int = 0
    overlaps: int = 0
    weight: int = 0  # of the two means that follow
    snr_db: float = 0.0  # at 0 dBm
    variance: float = 0.0
    faded: float = 0.0
    unheard_db: float = 0.0
    rates: Rates | None = None
    plan: tuple[Rate, Rate, float] | None = None  # from, to, gain
    next_plan: int = 0


@dataclass(slots=True)
class _Gateway:
    """The traffic that it hears best, as a frame meets it: bursts count for more."""

    time_s: float = 0.0
    recent: float = 0.0
    heard: int = 0
    frames_hz: float = 0.0
    by_sf: list[float] = field(default_factory=lambda: [0.0] * 13)
    frames: float = 0.0
    last: dict[int, _Device] = field(default_factory=dict)

    def hear(self, time_s: float, sf: int, frames: int) -> None:
        self.recent *= math.exp(min(0, self.time_s - time_s) / _PACE_S)
        self.heard += 1
        self.frames_hz += (self.recent / _PACE_S - self.frames_hz) / min(self.heard, 500)
        self.time_s, self.recent = time_s, self.recent + min(frames, 10)
        self.by_sf[sf] += frames
        self.frames += frames
        if self.frames > 500:
            self.by_sf, self.frames = [n / 2 for n in self.by_sf], self.frames / 2

    def rivals_hz(self, sf: int) -> float:
        return _HARMFUL * self.frames_hz * self.by_sf[sf] / (self.frames or 1)


@dataclass(slots=True)
class _Group:
    channels: Channels
    devices: int = 0
    uplinks: int = 0
    messages: int = 0
    advice: dict[tuple[Mask, int, int], tuple[Mask, float, float]] = field(default_factory=dict)


class Steward(ServerPolicy):
    def __init__(self, adapt: bool = True) -> None:
        if not isinstance(adapt, bool):
            raise ValueError(f"adapt = {adapt!r}: must be true or false")
        self._adapt = adapt and bool(self.network.spreading_factors)
        if not self._adapt:
            self.sets = frozenset({"channels"})
        self._all = tuple(range(self.network.channels))
        self._bands = getattr(self.network, "sub_bands", (("none", 1.0),) * len(self._all))
        self._devices: dict[int, _Device] = {}
        self._groups: dict[str, _Group] = {}
        self._gateways: dict[int, _Gateway] = {}
        self._rates: dict[tuple[int, Rate, bool], Rates] = {}
        self._variance, self._samples = 30.0, 0

    def on_uplink(self, uplink: Uplink) -> Settings | None:
        network, settings, now_s = self.network, uplink.settings, uplink.time_s
        if (group := self._groups.get(uplink.group)) is None:
            group = self._groups[uplink.group] = _Group(Channels(network.channels))
        if (device := self._devices.get(uplink.device)) is None:
            device = self._devices[uplink.device] = _Device(group.devices, now_s, uplink.counter)
            group.devices += 1
        if (gateway := self._gateways.get(uplink.receptions[0][0])) is None:
            gateway = self._gateways[uplink.receptions[0][0]] = _Gateway()
        mask, sf = settings.channels or self._all, settings.sf or 0
        airtime_s = network.airtime_s(settings.sf, uplink.payload)

        messages = max(0, uplink.counter - device.counter)
        frames = messages * (settings.nb_trans or 1)
        if messages:
            gateway.hear(now_s, sf, frames)
        last = gateway.last.get(sf, device)
        if last is not device and now_s - last.time_s < airtime_s:
            last.overlaps += 1
            device.overlaps += 1
        gateway.last[sf] = device
        crowd = 2 * airtime_s * gateway.rivals_hz(sf)

        channels, drawn_from = group.channels, mask
        band = self._bands[uplink.channel]
        if now_s - device.time_s < airtime_s / band[1]:
            drawn_from = tuple(k for k in mask if self._bands[k] == band) or mask
        if uplink.confirmed or drawn_from is not mask:
            due = 1 / sum(channels.quality[k] for k in drawn_from)
        else:
            due = frames * (1 - device.faded) * math.exp(-crowd / len(mask)) / len(mask)
        for k in drawn_from:
            channels.due[k] += due
        channels.heard[uplink.channel] += 1
        device.counter, device.time_s = device.counter + messages, now_s
        device.heard += 1

        sent = device.counter - device.first_counter
        gap_s = (now_s - device.first_s) / sent if sent >= 4 else now_s / device.counter
        gap_s = max(gap_s, airtime_s)
        left = min(_HORIZON, max(0.01, (network.duration_s - now_s) / gap_s))
        cost = 0.1 + (_DEAF_S + airtime_s) * gateway.frames_hz * (sf > 0 and not uplink.confirmed)
        group.uplinks += 1
        group.messages += messages
        if group.uplinks >= max(2 * network.channels, group.devices / 10):
            channels.review(group.messages / group.devices, _AHEAD * (1 + 2 * cost))
            group.uplinks = group.messages = 0
            group.advice.clear()

        crowd = max(crowd, (device.overlaps - 1) / device.heard)
        busy = airtime_s * (settings.nb_trans or 1) / gap_s
        key = mask, round(2 * math.log2(crowd + _RISK)), round(math.log2(busy + 1e-4))
        if (advice := group.advice.get(key)) is None:
            advice = group.advice[key] = self._best_mask(
                channels.quality, mask, 2 ** (key[1] / 2), 2 ** key[2]
            )
        best, gain, quality = advice
        if device.rank + 1 < _SCOUTS * (1 - quality) * group.devices:
            best, gain = self._all, float(mask != self._all)
        rate: tuple[int | None, float | None, int | None] = (None, None, None)
        if self._adapt:
            rate, more = self._best_rate(uplink, device, gateway, best, quality, gap_s, cost / left)
            gain += more
        return Settings(best, *rate) if gain > _LEAST_GAIN + _PAYBACK * cost / left else None

    def _duty(self, mask: Mask) -> float:
        return min(1.0, sum(duty for _, duty in {self._bands[k] for k in mask}))

    def _best_mask(
        self, quality: list[float], present: Mask, crowd: float, busy: float
    ) -> tuple[Mask, float, float]:
        def worth(total: float, mask: Mask) -> float:
            kept = 1 - float(overflow(busy / self._duty(mask))) if busy > 5e-4 else 1
            return total / len(mask) * math.exp(-crowd / len(mask)) * kept

        order = tuple(sorted(self._all, key=lambda k: -quality[k]))
        fewest = min(len(order), max(_FEWEST, self.network.fewest_channels))
        totals = [0.0, *accumulate(quality[k] for k in order)]
        value, m = max((worth(totals[m], order[:m]), m) for m in range(fewest, len(order) + 1))
        total = sum(quality[k] for k in present)
        gain = value - worth(total, present)
        if gain <= 0:
            return present, 0.0, min(1.0, total / len(present))
        return order[:m], gain, min(1.0, totals[m] / m)

    def _best_rate(
        self,
        uplink: Uplink,
        device: _Device,
        gateway: _Gateway,
        mask: Mask,
        quality: float,
        gap_s: float,
        command: float,
    ) -> tuple[Rate, float]:
        present = sf, power_dbm, _ = rate_of(uplink.settings)
        assert uplink.snr_db is not None
        if device.rates is None:
            key = uplink.payload, present, uplink.confirmed
            if key not in self._rates:
                self._rates[key] = Rates(self.network, *key)
            device.rates, device.next_plan = self._rates[key], _FIRST_PLAN
        n = device.weight = min(device.weight + 1, 64)
        step_db = uplink.snr_db - power_dbm - device.unheard_db - device.snr_db
        device.snr_db += step_db / n
        if n > 1:
            square = step_db * step_db * (n - 1) / n * (1 + 2 * device.faded)
            device.variance += (square - device.variance) / (n - 1)
            self._samples = min(self._samples + 1, 1000)
            self._variance += (square - self._variance) / (self._samples + 1)
        plan = device.plan
        if device.heard >= device.next_plan or (plan and plan[0] != present):
            device.next_plan = device.heard + min(device.heard, 24)
            variance = (device.variance * (n - 1) + 10 * self._variance) / (n + 9)
            spread_db = math.sqrt(variance * (1 + 1 / n)) + 0.1
            margin_db = device.snr_db + power_dbm - self.network.required_snr_db(sf)
            device.faded = min(0.7, float(faded(np.array(margin_db), spread_db)))
            device.unheard_db = 1.7 * spread_db * device.faded
            rivals_hz = [gateway.rivals_hz(each) / len(mask) for each in range(13)]
            choice = device.rates.choose(
                present,
                (device.snr_db, spread_db),
                quality,
                rivals_hz,
                gap_s * self._duty(mask),
                command,
            )
            plan = device.plan = (present, *choice)
        return plan[1:] if plan else (present, 0.0)
