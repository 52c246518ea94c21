"""Counts every message and transmission. It sees everything, and tells the network nothing."""

from collections.abc import Sequence

import numpy as np

from iotsim.network.messages import Uplink
from iotsim.radio.medium import OUTCOMES
from iotsim.results.latency import Latencies
from iotsim.results.logs import Log
from iotsim.results.metrics import FATES
from iotsim.world.spec import Ints, Point

ARRIVED, LOST, DROPPED, PENDING = range(len(FATES))
_WIDTH = len(OUTCOMES)


class PacketCounts:
    """Only messages born, and transmissions begun, after the warm-up count."""

    def __init__(self, point: Point, sf: Ints | None, log: Log | None) -> None:
        self._warmup_ns, self._sf, self._log = point.warmup_ns, sf, log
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

    def transmitted(self, uplink: Uplink, heard_by: Sequence[int]) -> None:
        device, outcome = uplink.device, uplink.outcome
        if uplink.start_ns >= self._warmup_ns:
            self._by_device[device * _WIDTH + outcome] += 1
            self._by_channel[uplink.channel * _WIDTH + outcome] += 1
        if self._last_arrived[device] != uplink.message:
            if heard_by:
                self._last_arrived[device] = uplink.message
                self.managed_arrivals += uplink.managed
                if uplink.born_ns >= self._warmup_ns:
                    self.fates[ARRIVED] += 1
                    self.arrived[device] += 1
                    self.latencies.recent_ns.append(uplink.end_ns - uplink.born_ns)
            elif uplink.last_try and uplink.born_ns >= self._warmup_ns:
                self.fates[LOST] += 1
        if self._log:
            self._log.add(
                device,
                uplink.message,
                uplink.channel,
                None if self._sf is None else int(self._sf[device]),
                uplink.born_ns,
                uplink.start_ns,
                uplink.end_ns,
                OUTCOMES[outcome],
                list(heard_by),
                uplink.managed,
                uplink.start_ns < self._warmup_ns,
            )

    def unsent(self, born_ns: int, fate: int) -> None:
        self.fates[fate] += born_ns >= self._warmup_ns

    def abandoned(self, device: int, message: int, born_ns: int, fate: int) -> None:
        """A device stops trying a message, which an earlier try may have delivered."""
        if self._last_arrived[device] != message:
            self.unsent(born_ns, fate)
