"""Counts every message and transmission. It sees everything, and tells the network nothing."""

from collections.abc import Sequence

import numpy as np

from iotsim._types import Ints
from iotsim.network.air.packet import Packet
from iotsim.radio.medium import OUTCOMES, Radio
from iotsim.results.latency import Latencies
from iotsim.results.metrics import ARRIVED, FATES, LOST
from iotsim.results.storage.log_writer import Log
from iotsim.world.spec import SweepPoint

_WIDTH = len(OUTCOMES)


class PacketCounts:
    """Only messages born, and transmissions begun, after the warm-up count."""

    def __init__(self, point: SweepPoint, radio: Radio, log: Log | None) -> None:
        self._warmup_ns, self._log = point.warmup_ns, log
        self._lora, self._radio = point.lora, radio
        self._by_device = [0] * (point.devices * _WIDTH)
        self._by_channel = [0] * (point.channels * _WIDTH)
        self._last_arrived = [0] * point.devices  # frame counters, so that a duplicate counts once
        self._last_uncounted = [
            0
        ] * point.devices  # the last to arrive that was born in the warm-up
        self.airtime_ns = [0] * _WIDTH  # by outcome
        self.energy_j = [0.0] * point.devices  # of packets and their empty windows
        self.acknowledgements = 0
        self.messages = np.zeros(point.devices, np.int64)
        self.arrived = [0] * point.devices
        self.fates = [0] * len(FATES)
        self.managed_arrivals = 0  # with the warm-up, for measured regret
        self.latencies = Latencies()

    @property
    def by_device(self) -> Ints:
        return np.array(self._by_device).reshape(-1, _WIDTH)

    @property
    def by_channel(self) -> Ints:
        return np.array(self._by_channel).reshape(-1, _WIDTH)

    def born(self, times_ns: Ints, devices: Ints) -> None:
        np.add.at(self.messages, devices[times_ns >= self._warmup_ns], 1)
        self.latencies.fold()

    def transmitted(self, packet: Packet, heard_by: Sequence[int]) -> None:
        device, outcome, mode = packet.device, packet.outcome, packet.mode
        if packet.start_ns >= self._warmup_ns:
            self._by_device[device * _WIDTH + outcome] += 1
            self._by_channel[packet.channel * _WIDTH + outcome] += 1
            self.airtime_ns[outcome] += mode.airtime_ns
            self.energy_j[device] += mode.energy_j
        if self._last_arrived[device] != packet.counter:
            if heard_by:
                self._last_arrived[device] = packet.counter
                self.managed_arrivals += mode.managed
                if packet.born_ns >= self._warmup_ns:
                    self.fates[ARRIVED] += 1
                    self.arrived[device] += 1
                    self.latencies.recent_ns.append(packet.end_ns - packet.born_ns)
                else:
                    self._last_uncounted[device] = packet.counter
            elif packet.last_try and packet.born_ns >= self._warmup_ns:
                self.fates[LOST] += 1
        if self._log:
            self._write(self._log, packet, heard_by)

    def _write(self, log: Log, packet: Packet, heard_by: Sequence[int]) -> None:
        mode, lora = packet.mode, self._lora
        on_air: tuple[object, ...] = (None,) * 5
        if lora:
            measured = self._radio.receptions(packet, heard_by)
            on_air = (
                lora.frequencies_hz[packet.channel],
                mode.frame_bytes,
                mode.settings.tx_power_dbm,
                [reception.snr_db for reception in measured],
                [reception.rssi_dbm for reception in measured],
            )
        log.add(
            packet.device,
            packet.counter,
            packet.channel,
            mode.sf or None,
            packet.born_ns,
            packet.start_ns,
            packet.end_ns,
            OUTCOMES[packet.outcome],
            list(heard_by),
            mode.managed,
            packet.start_ns < self._warmup_ns,
            *on_air,
            packet.header.wants_reply,
        )

    def acknowledged(self, device: int, counter: int) -> None:
        self.acknowledgements += counter > self._last_uncounted[device]

    def unsent(self, born_ns: int, fate: int) -> None:
        self.fates[fate] += born_ns >= self._warmup_ns

    def abandoned(self, device: int, counter: int, born_ns: int, fate: int) -> None:
        """A device stops trying a message, which an earlier try may have delivered."""
        if self._last_arrived[device] != counter:
            self.unsent(born_ns, fate)
