"""`control.downlink_rate`: at most so many downlinks in each period, spread evenly."""

from collections import deque

from iotsim.world.spec import Rate

UNLIMITED = 2**62


class DownlinkRateLimiter:
    """A token bucket that starts empty, and holds at most one round's worth of downlinks.

    The downlinks sent therefore never exceed rate x time, yet the uplinks that end together in a
    slot can all be answered. A sliding window also keeps each period within its number.
    Credit is counted exactly: a nanosecond earns `count`, and a downlink costs `period_ns`.
    """

    def __init__(self, rate: Rate | None, round_ns: int) -> None:
        self._limited = rate is not None
        self._count, self._period_ns = rate or (0, 1)
        self._burst = -(-round_ns * self._count // self._period_ns)
        self._spent = 0
        self._recent: deque[tuple[int, int]] = deque()  # (time, downlinks) in the last period
        self._in_period = 0

    def allowance(self, now_ns: int) -> int:
        """Return how many downlinks may be sent now."""
        if not self._limited:
            return UNLIMITED
        while self._recent and self._recent[0][0] + self._period_ns <= now_ns:
            self._in_period -= self._recent.popleft()[1]
        credit = (now_ns * self._count - self._spent) // self._period_ns
        return min(credit, self._burst, self._count - self._in_period)

    def spend(self, now_ns: int, downlinks: int) -> None:
        if self._limited:
            lapsed = now_ns * self._count - self._burst * self._period_ns
            self._spent = max(self._spent, lapsed) + downlinks * self._period_ns
            self._recent.append((now_ns, downlinks))
            self._in_period += downlinks

    @property
    def opens_ns(self) -> int:
        """The time at which an allowance of 0 next rises."""
        if not self._count:
            return UNLIMITED
        freed_ns = self._recent[0][0] + self._period_ns if self._in_period >= self._count else 0
        earned_ns = -(-(self._spent + self._period_ns) // self._count)
        return min(UNLIMITED, max(earned_ns, freed_ns))
