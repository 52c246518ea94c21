"""Counts every message and transmission. It sees everything, and tells the network nothing."""

from collections.abc import Sequence

import numpy as np

from iotsim.network.air.packet import Packet
from iotsim.radio.medium import OUTCOMES
from iotsim.results.latency import Latencies
from iotsim.results.logs import Log
from iotsim.results.metrics import ARRIVED, FATES, LOST
from iotsim.world.spec import Ints, Point

_WIDTH = len(OUTCOMES)


class PacketCounts:
    """Only messages born, and transmissions begun, after the warm-up count."""

    def __init__(self, point: Point, log: Log | None) -> None:
        self._warmup_ns, self._log = point.warmup_ns, log
        self._by_device = [0] * (point.devices * _WIDTH)
        self._by_channel = [0] * (point.channels * _WIDTH)
        self._last_arrived = [0] * point.devices  # frame counters, so that a duplicate counts once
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
        device, outcome = packet.device, packet.outcome
        if packet.start_ns >= self._warmup_ns:
            self._by_device[device * _WIDTH + outcome] += 1
            self._by_channel[packet.channel * _WIDTH + outcome] += 1
        if self._last_arrived[device] != packet.counter:
            if heard_by:
                self._last_arrived[device] = packet.counter
                self.managed_arrivals += packet.mode.managed
                if packet.born_ns >= self._warmup_ns:
                    self.fates[ARRIVED] += 1
                    self.arrived[device] += 1
                    self.latencies.recent_ns.append(packet.end_ns - packet.born_ns)
            elif packet.last_try and packet.born_ns >= self._warmup_ns:
                self.fates[LOST] += 1
        if self._log:
            self._log.add(
                device,
                packet.counter,
                packet.channel,
                packet.mode.sf or None,
                packet.born_ns,
                packet.start_ns,
                packet.end_ns,
                OUTCOMES[outcome],
                list(heard_by),
                packet.mode.managed,
                packet.start_ns < self._warmup_ns,
            )

    def unsent(self, born_ns: int, fate: int) -> None:
        self.fates[fate] += born_ns >= self._warmup_ns

    def abandoned(self, device: int, counter: int, born_ns: int, fate: int) -> None:
        """A device stops trying a message, which an earlier try may have delivered."""
        if self._last_arrived[device] != counter:
            self.unsent(born_ns, fate)
