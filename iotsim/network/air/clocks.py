"""A device's clock, which tells it when a slot starts. Unslotted access needs none."""

from typing import Protocol

from iotsim.world.spec import Access


class Clock(Protocol):
    def next_start(self, time_ns: int) -> int:
        """Return the first true time, from this one on, at which the device may start a packet."""


class PerfectClock:
    """Packets start half of the guard time into the slot."""

    def __init__(self, access: Access) -> None:
        self._slot_ns, self._lead_ns = access.slot_ns, access.guard_ns // 2

    def next_start(self, time_ns: int) -> int:
        return time_ns + (self._lead_ns - time_ns) % self._slot_ns


class DriftingClock:
    """Runs fast by the fraction `error`, or slow if that is negative. Each resync sets it right."""

    __slots__ = ("_access", "_error")

    def __init__(self, access: Access, error: float) -> None:
        self._access, self._error = access, error

    def next_start(self, time_ns: int) -> int:
        slot_ns, resync_ns = self._access.slot_ns, self._access.resync_ns
        synced_ns = time_ns - time_ns % resync_ns if resync_ns else 0
        own_ns = time_ns + int((time_ns - synced_ns) * self._error)
        own_ns -= (own_ns - self._access.guard_ns // 2) % slot_ns  # the last start, by this clock
        while (start_ns := self._true_time(own_ns, synced_ns)) < time_ns:
            own_ns += slot_ns
        if resync_ns and start_ns >= synced_ns + resync_ns:
            return self.next_start(synced_ns + resync_ns)
        return start_ns

    def _true_time(self, own_ns: int, synced_ns: int) -> int:
        return own_ns - round((own_ns - synced_ns) * self._error / (1 + self._error))
