"""The two ways in which a transmitter keeps to the duty cycle of each sub-band."""

from collections import deque
from typing import Protocol

from iotsim.lorawan.regions import Band

_HOUR_NS = 3_600 * 10**9
_BOOKED_AHEAD_NS = 60 * 10**9  # a gateway's downlinks are not booked in order of time
_NEVER = 2**62


class DutyCycle(Protocol):
    all_open_ns: int  # from then on, every sub-band is open to any packet

    def opens_ns(self, band: Band, airtime_ns: int) -> int:
        """Return the time from which a packet this long may start in the sub-band."""

    def spend(self, band: Band, start_ns: int, airtime_ns: int) -> None:
        """Take note of a packet that is sent in the sub-band."""


class OffTime:
    """After a packet, its sub-band is closed for airtime / duty - airtime, as in ns-3."""

    __slots__ = ("_open_ns", "all_open_ns")

    def __init__(self, longest_ns: int) -> None:
        self._open_ns: dict[str, int] = {}
        self.all_open_ns = 0

    def opens_ns(self, band: Band, airtime_ns: int) -> int:
        return self._open_ns.get(band.name, 0)

    def spend(self, band: Band, start_ns: int, airtime_ns: int) -> None:
        if band.duty < 1:
            self._open_ns[band.name] = open_ns = start_ns + airtime_ns * round(1 / band.duty)
            if open_ns > self.all_open_ns:
                self.all_open_ns = open_ns


class Hourly:
    """No hour holds more than the duty cycle's share of airtime, as in LoRa Basics Modem."""

    __slots__ = ("_left_ns", "_longest_ns", "_sent", "all_open_ns")

    def __init__(self, longest_ns: int) -> None:
        self._longest_ns = longest_ns
        self._sent: dict[str, deque[tuple[int, int]]] = {}  # by sub-band: (expiry, airtime)
        self._left_ns: dict[str, int] = {}
        self.all_open_ns = 0

    def opens_ns(self, band: Band, airtime_ns: int) -> int:
        short_ns = airtime_ns - self._left_ns.get(band.name, round(band.duty * _HOUR_NS))
        if short_ns <= 0:
            return 0
        open_ns = 0
        for expires_ns, spent_ns in self._sent.get(band.name, ()):
            open_ns, short_ns = max(open_ns, expires_ns), short_ns - spent_ns
            if short_ns <= 0:
                return open_ns
        return _NEVER  # the packet is longer than an hour's allowance

    def spend(self, band: Band, start_ns: int, airtime_ns: int) -> None:
        if band.duty == 1:
            return
        if band.name not in self._sent:
            self._sent[band.name], self._left_ns[band.name] = deque(), round(band.duty * _HOUR_NS)
        sent, left_ns = self._sent[band.name], self._left_ns[band.name] - airtime_ns
        while sent and sent[0][0] <= start_ns - _BOOKED_AHEAD_NS:
            left_ns += sent.popleft()[1]
        sent.append((start_ns + airtime_ns + _HOUR_NS, airtime_ns))
        self._left_ns[band.name] = left_ns
        if left_ns < self._longest_ns:
            self.all_open_ns = max(self.all_open_ns, self.opens_ns(band, self._longest_ns))


RULES: dict[str, type[OffTime | Hourly]] = {"off-time": OffTime, "hourly": Hourly}
