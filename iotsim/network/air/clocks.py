"""When a device may start a packet, by its own clock. Without slots it needs none."""

from typing import Protocol

from iotsim.world.spec import Access


class Clock(Protocol):
    def next_start(self, time_ns: int) -> int:
        """The first true time, from this one on, at which the device may start."""


class Slots:
    """A perfect clock. Packets start half a guard into the slot."""

    def __init__(self, access: Access) -> None:
        self._slot_ns, self._lead_ns = access.slot_ns, access.guard_ns // 2

    def next_start(self, time_ns: int) -> int:
        return time_ns + (self._lead_ns - time_ns) % self._slot_ns


class DriftingSlots:
    """A clock that runs fast by `error` (or slow), and is set right at each resync."""

    __slots__ = ("_access", "_error")

    def __init__(self, access: Access, error: float) -> None:
        self._access, self._error = access, error

    def next_start(self, time_ns: int) -> int:
        slot_ns, resync_ns = self._access.slot_ns, self._access.resync_ns
        set_ns = time_ns - time_ns % resync_ns if resync_ns else 0
        own_ns = time_ns + int((time_ns - set_ns) * self._error)
        own_ns -= (own_ns - self._access.guard_ns // 2) % slot_ns  # the last start, by this clock
        while (start_ns := self._true(own_ns, set_ns)) < time_ns:
            own_ns += slot_ns
        if resync_ns and start_ns >= set_ns + resync_ns:
            return self.next_start(set_ns + resync_ns)
        return start_ns

    def _true(self, own_ns: int, set_ns: int) -> int:
        return own_ns - round((own_ns - set_ns) * self._error / (1 + self._error))
