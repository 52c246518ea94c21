"""LoRaWAN class A: finding a receive window for a downlink, and what listening to it costs."""

import math
from collections import defaultdict
from functools import cache
from typing import NamedTuple

from iotsim.lorawan import class_a
from iotsim.lorawan.duty_cycle import RULES, DutyCycle
from iotsim.network.messages import UplinkReport
from iotsim.radio.gateway_phy import GatewayPhy
from iotsim.radio.received_power import ReceivedPower
from iotsim.world.spec import LoRa, SweepPoint


class Booking(NamedTuple):
    """How a downlink leaves the gateway. With the ideal radio it takes no time and no window."""

    gateway: int
    start_ns: int
    end_ns: int
    window: class_a.Window | None = None
    frame_bytes: int | None = None
    chance: float = 1.0  # that it is strong enough at the device
    spared_ns: int = 0  # of the empty windows that the device would have listened to


class _Option(NamedTuple):
    window: class_a.Window
    airtime_ns: int
    budget_db: float
    spared_ns: int


class DownlinkScheduler:
    def __init__(
        self, point: SweepPoint, lora: LoRa, signals: ReceivedPower, transceivers: list[GatewayPhy]
    ) -> None:
        self._point, self._lora, self._signals, self._transceivers = (
            point,
            lora,
            signals,
            transceivers,
        )
        self._command_bytes = class_a.command_bytes(point.channels)
        self._options = cache(self._find_options)
        longest_ns = lora.modem.airtime_ns(self._command_bytes, 12)
        self._duties: dict[int, DutyCycle] = defaultdict(lambda: RULES[lora.duty_cycle](longest_ns))
        self._round_trips_ns = [g.up.delay_ns + g.down.delay_ns for g in point.gateways]
        self._least_margin_db = -math.inf if lora.first_window else -1e-9
        self.extra_listening_ns = [0] * point.devices  # beyond two empty windows for each packet

    def _find_options(self, channel: int, sf: int, frame_bytes: int) -> list[_Option]:
        """After a downlink in RX1, a device does not open RX2."""
        windows = self._lora.windows
        rx1, rx2 = windows.rx1(self._lora.frequencies_hz[channel], sf), windows.rx2
        return [
            _Option(window, window.airtime_ns(frame_bytes), window.budget_db, spared_ns)
            for window, spared_ns in ((rx1, rx1.empty_ns + rx2.empty_ns), (rx2, rx2.empty_ns))
        ]

    def book(self, uplink: UplinkReport, command: bool) -> Booking | str:
        """Reserve RX1 at any of the gateways that heard the uplink, else RX2, else say why not."""
        frame_bytes, reason = self._command_bytes if command else class_a.ACK_BYTES, ""
        device, channel, loss_db = uplink.header.device, uplink.channel, self._signals.loss_db
        for window, airtime_ns, budget_db, spared_ns in self._options(
            channel, uplink.header.sf, frame_bytes
        ):
            start_ns = uplink.end_ns + window.delay_ns
            for gateway in uplink.gateways:
                duty = self._duties[gateway]
                if self._round_trips_ns[gateway] > window.delay_ns:
                    reason = "too late"
                elif start_ns < duty.opens_ns(window.band, airtime_ns):
                    reason = "gateway unavailable"
                elif (
                    margin_db := budget_db - loss_db(device, gateway, channel)
                ) < self._least_margin_db:
                    reason = "out of range"
                elif self._transceivers[gateway].book(start_ns, start_ns + airtime_ns):
                    duty.spend(window.band, start_ns, airtime_ns)
                    chance = self._signals.chance(device, gateway, channel, margin_db)
                    return Booking(
                        gateway,
                        start_ns,
                        start_ns + airtime_ns,
                        window,
                        frame_bytes,
                        chance,
                        spared_ns,
                    )
                else:
                    reason = "gateway unavailable"
        return reason

    def received(self, uplink: UplinkReport, booking: Booking) -> None:
        """The device listens to the whole frame."""
        if uplink.start_ns >= self._point.warmup_ns:
            extra_ns = booking.end_ns - booking.start_ns - booking.spared_ns
            self.extra_listening_ns[uplink.header.device] += extra_ns
