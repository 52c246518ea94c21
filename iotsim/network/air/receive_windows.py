"""LoRaWAN class A: finding a receive window for a downlink, and the energy that devices spend."""

from typing import NamedTuple

import numpy as np

from iotsim.lorawan import eu868
from iotsim.network.messages import Report
from iotsim.radio.coverage import Coverage
from iotsim.radio.lora import RECEIVE_W, SLEEP_W, transmit_w
from iotsim.radio.transceiver import Transceiver
from iotsim.world.deployment import by_device
from iotsim.world.spec import Floats, Ints, LoRa, Point


class Booking(NamedTuple):
    """How a downlink leaves the gateway. With the ideal radio it takes no time and no window."""

    gateway: int
    window: str | None
    band: str | None
    start_ns: int
    end_ns: int


class ReceiveWindows:
    def __init__(
        self, point: Point, lora: LoRa, coverage: Coverage, transceivers: list[Transceiver]
    ) -> None:
        self._point, self._lora = point, lora
        self._coverage, self._transceivers = coverage, transceivers
        self._open_ns: dict[tuple[int, eu868.Band], int] = {}
        self._empty_rx1_ns = eu868.EMPTY_WINDOW_SYMBOLS * lora.modem.symbol_ns(0) << coverage.sf
        self._empty_rx2_ns = eu868.LISTENING_NS - eu868.RX2_DELAY_NS
        self._extra_listening_ns = np.zeros(point.devices, np.int64)  # beyond two empty windows

    def book(self, uplink: Report, frame_bytes: int) -> Booking | str:
        """Reserve RX1 at any of the gateways that heard the uplink, else RX2, else say why not."""
        coverage, lora, device = self._coverage, self._lora, uplink.header.device
        links = slice(coverage.starts[device], coverage.starts[device + 1])
        loss_db = dict(
            zip(coverage.gateways[links].tolist(), coverage.loss_db[links].tolist(), strict=True)
        )
        sf, uplink_band = uplink.header.sf, lora.bands[uplink.channel]
        windows = (
            ("RX1", eu868.RX1_DELAY_NS, eu868.RX1_DBM, lora.modem, sf, uplink_band),
            (
                "RX2",
                eu868.RX2_DELAY_NS,
                eu868.RX2_DBM,
                eu868.RX2_MODEM,
                eu868.RX2_SF,
                lora.rx2_band,
            ),
        )
        reason = ""
        for name, delay_ns, power_dbm, modem, sf, band in windows:
            airtime_ns = modem.airtime_ns(frame_bytes, sf, crc=False)
            for gateway in uplink.gateways:
                routes, start_ns = self._point.gateways[gateway], uplink.end_ns + delay_ns
                if routes.up.delay_ns + routes.down.delay_ns > delay_ns:
                    reason = "too late"
                elif power_dbm - loss_db[gateway] < modem.device_sensitivity_dbm(sf):
                    reason = "out of range"
                elif start_ns >= self._open_ns.get((gateway, band), 0) and self._transceivers[
                    gateway
                ].book(start_ns, start_ns + airtime_ns):
                    if band.duty < 1:
                        self._open_ns[gateway, band] = eu868.reopens_ns(start_ns, airtime_ns, band)
                    return Booking(gateway, name, band.name, start_ns, start_ns + airtime_ns)
                else:
                    reason = "gateway unavailable"
        return reason

    def received(self, uplink: Report, booking: Booking) -> None:
        """The device listens to the whole frame, and after one in RX1 does not open RX2."""
        if uplink.start_ns >= self._point.warmup_ns:
            spared_ns = self._empty_rx2_ns
            if booking.window == "RX1":
                spared_ns += self._empty_rx1_ns[uplink.header.device]
            self._extra_listening_ns[uplink.header.device] += (
                booking.end_ns - booking.start_ns - spared_ns
            )

    def energy_j(self, transmissions: Ints, airtime_ns: Ints) -> Floats:
        point = self._point
        sending_ns = transmissions * airtime_ns
        listening_ns = transmissions * (self._empty_rx1_ns + self._empty_rx2_ns)
        listening_ns += self._extra_listening_ns
        stays = [group.leaves_ns - max(group.joins_ns, point.warmup_ns) for group in point.groups]
        asleep_ns = np.maximum(0, by_device(point, stays) - sending_ns - listening_ns)
        sending_w = by_device(point, [transmit_w(group.tx_power_dbm) for group in point.groups])
        energy: Floats = sending_ns * sending_w + listening_ns * RECEIVE_W + asleep_ns * SLEEP_W
        return energy / 1e9
