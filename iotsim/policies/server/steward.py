"""Steward: sets channels, spreading factor, power and NbTrans, when a command is worth its cost.

Devices keep hopping, over the best few channels. A gateway is deaf while it sends, so a command
goes out only if it should save well over the messages that this loses. One that fits a short RX1
is cheap; one that needs RX2 is dear, and waits for RX1 if that is likely to come soon.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cache, partial

from iotsim.lorawan.class_a import FALLBACK_AFTER
from iotsim.policies.per_device import ServerPolicy, Uplink
from iotsim.policies.server.adr_steps import rate_of
from iotsim.policies.server.steward_channels import Channels, Mask
from iotsim.policies.server.steward_gateways import Gateway
from iotsim.policies.server.steward_rates import Link, Rate, Rates, Usual
from iotsim.policies.settings import Settings
from iotsim.radio.lora import Modem

_PAYBACK = 1.4  # times its cost, that a command must be expected to save
_LEAST_GAIN = 0.01  # of a device's messages
_LEAST_COST = 0.1  # messages
_HORIZON = 100  # messages
_RX1_DBM, _RX2_S = 14, 1.3  # EU868's; other regions' downlinks are stronger or shorter


@dataclass(slots=True)
class _Device:
    channels: Channels  # its group's
    rank: int  # in its group, by when it was first heard
    first_s: float
    first_counter: int
    link: Link | None
    counter: int = 0
    time_s: float = -math.inf
    heard: int = 0
    overlaps: int = 0  # with frames of its spreading factor, on any channel
    # What was last worked out for it:
    settings: Settings | None = None
    news: int = -1
    next_plan: int = 1
    airtime_s: float = 0.0
    gap_s: float = 0.0
    due: float = 0.0  # on each of its channels, for each frame that it sends
    rate: tuple[Rate | tuple[()], float] = ((), 0.0)
    mask: Mask = ()
    gain: float = 0.0


class Steward(ServerPolicy):
    def __init__(self, adapt: bool = True) -> None:
        if not isinstance(adapt, bool):
            raise ValueError(f"adapt = {adapt!r}: must be true or false")
        network = self.network
        self._adapt = adapt and bool(network.spreading_factors)
        if not self._adapt:
            self.sets = frozenset({"channels"})
        self._bands = network.sub_bands
        self._devices: dict[int, _Device] = {}
        self._groups: dict[str, Channels] = defaultdict(lambda: Channels(network))
        self._gateways: dict[int, Gateway] = defaultdict(Gateway)
        self._latest: dict[tuple[int, int], _Device] = {}  # by gateway and spreading factor
        self._rates, self._usual = cache(partial(Rates, network)), Usual()

    def on_uplink(self, uplink: Uplink) -> Settings | None:
        device = self._devices.get(uplink.device) or self._meet(uplink)
        gateway, settings = self._gateways[uplink.receptions[0][0]], uplink.settings
        self._learn(uplink, device, gateway)
        if (
            settings is not device.settings
            or device.news != device.channels.news
            or device.counter >= device.next_plan
        ):
            self._plan(uplink, device, gateway)
        if device.gain > _LEAST_GAIN and self._pays(uplink, device, gateway):
            return Settings(device.mask, *device.rate[0])
        return None

    def _meet(self, uplink: Uplink) -> _Device:
        channels, link = self._groups[uplink.group], None
        if self._adapt:
            link = Link(
                self._rates(uplink.payload, rate_of(uplink.settings), uplink.confirmed), self._usual
            )
        device = _Device(channels, channels.devices, uplink.time_s, uplink.counter, link)
        device.due = 1 / len(uplink.settings.channels or (0,))
        channels.devices += 1
        self._devices[uplink.device] = device
        return device

    def _learn(self, uplink: Uplink, device: _Device, gateway: Gateway) -> None:
        settings, now_s, channels = uplink.settings, uplink.time_s, device.channels
        mask, sf = settings.channels or (), settings.sf or 0
        messages = uplink.counter - device.counter if uplink.counter > device.counter else 0
        frames = messages * (settings.nb_trans or 1)
        if messages:
            gateway.hear(now_s, sf, frames)
        other = self._latest.get(key := (uplink.receptions[0][0], sf), device)
        if now_s - other.time_s < device.airtime_s and other is not device:
            other.overlaps += 1
            device.overlaps += 1
        self._latest[key] = device

        # Retries have no counter, so a confirmed uplink says only which channel got through.
        band, due = self._bands[uplink.channel], frames * device.due
        own = device.due * len(mask)
        if uplink.confirmed:
            own = len(mask) / sum([channels.quality[k] for k in mask])
            due = own / len(mask)
        if (now_s - device.time_s) * band[
            1
        ] < device.airtime_s:  # the sub-band may have been forced
            within = tuple([k for k in mask if self._bands[k] == band]) or mask
            channels.due[within] += own / len(within)
            due -= own / len(mask)
        channels.due[mask] += due
        channels.hear(uplink.channel, messages, gateway.frames_hz)
        if link := device.link:
            link.lost += 1 / max(link.arrives, 0.3) - 1 if uplink.confirmed else frames - 1
            link.hear(uplink.snr_db - settings.tx_power_dbm)  # type: ignore[operator]
        device.counter, device.time_s = device.counter + messages, now_s
        device.heard += 1

    def _plan(self, uplink: Uplink, device: _Device, gateway: Gateway) -> None:
        settings, channels, link = uplink.settings, device.channels, device.link
        present, rivals_hz = settings.channels or channels.ranked, gateway.rivals_hz()
        device.airtime_s = airtime_s = self.network.airtime_s(settings.sf, uplink.payload)
        sent, now_s = device.counter - device.first_counter, uplink.time_s
        gap_s = (now_s - device.first_s) / sent if sent >= 4 else now_s / max(1, device.counter)
        frames_s = airtime_s * (settings.nb_trans or 1)
        device.gap_s = gap_s = max(gap_s, frames_s)
        # Messages that the duty cycle dropped have no counter, so the true gap is shorter.
        gap_s *= math.sqrt(max(0.1, 1 - (frames_s / gap_s / channels.duty(present)) ** 2))
        crowd = 2 * airtime_s * rivals_hz[settings.sf or 0]
        met = max(crowd, (device.overlaps - 1) / device.heard)
        device.mask, device.gain = channels.advise(present, met, frames_s / gap_s, device.rank)
        if device.counter >= device.next_plan or settings is not device.settings:
            device.next_plan = device.counter + min(device.counter, 50)
            if link:
                cost = (_RX2_S + airtime_s) * gateway.frames_hz * (not uplink.confirmed)
                device.rate = link.choose(
                    rate_of(settings),
                    channels.quality,
                    device.mask,
                    rivals_hz,
                    allowance_s=gap_s * channels.duty(device.mask),
                    command=cost / self._left(device),
                    upkeep=cost / 2 / FALLBACK_AFTER,
                )
        device.gain += device.rate[1]
        device.due = (
            math.exp(-crowd / len(present)) / len(present) * (max(link.audible, 0.3) if link else 1)
        )
        device.settings, device.news = settings, channels.news

    def _left(self, device: _Device) -> float:
        """The messages over which a command can pay."""
        return min(_HORIZON, max(0.01, (self.network.duration_s - device.time_s) / device.gap_s))

    def _pays(self, uplink: Uplink, device: _Device, gateway: Gateway) -> bool:
        gain, left, settings = device.gain - _LEAST_GAIN, self._left(device), uplink.settings
        if not settings.sf or uplink.confirmed:  # no gateway goes deaf, or it answers anyway
            return gain * left > _PAYBACK * _LEAST_COST
        assert uplink.rssi_dbm is not None and settings.tx_power_dbm is not None
        band, duty = self._bands[uplink.channel]
        rx1_s, deaf_s, sender = self.network.airtime_s(settings.sf, 4), _RX2_S, None
        floor_dbm = Modem().device_sensitivity_dbm(settings.sf)
        if duty == 1 or uplink.rssi_dbm - settings.tx_power_dbm + _RX1_DBM >= floor_dbm:
            heard_by = (self._gateways[number] for number, _, _ in uplink.receptions)
            if sender := next((g for g in heard_by if g.opens_s[band] <= uplink.time_s), None):
                deaf_s = rx1_s
            else:
                left = min(left, _PAYBACK * (1 + gateway.frames_hz * rx1_s / duty / 2))
        cost = _LEAST_COST + (deaf_s + device.airtime_s) * gateway.frames_hz
        if not self._adapt and len(settings.channels or ()) == self.network.channels:
            cost *= 1 + left // FALLBACK_AFTER  # with a mask, it will ask for replies
        if (pays := gain * left > _PAYBACK * cost) and sender:
            sender.opens_s[band] = uplink.time_s + rx1_s / duty
        return pays
