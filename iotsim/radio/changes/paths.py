"""Where a moving device is: on its way between random waypoints, or along a recorded track."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Protocol

from iotsim._types import Floats, Ints

Point = tuple[float, float]  # x and y, in metres


class Paths(Protocol):
    def position_m(self, device: int, time_ns: int) -> Point:
        """Return where a device is. Devices are numbered within their group."""


def between(start: Point, end: Point, share: float) -> Point:
    return start[0] + share * (end[0] - start[0]), start[1] + share * (end[1] - start[1])


@dataclass(frozen=True)
class Tracks:
    """`Paths` in straight lines between rows. Before its first and after its last, a device stands.

    Device d has rows starts[d] to starts[d + 1]: at least one, and in order of time.
    """

    starts: Ints
    times_ns: Ints  # from the start of the run
    positions_m: Floats

    def position_m(self, device: int, time_ns: int) -> Point:
        first, end, times = self.starts.item(device), self.starts.item(device + 1), self.times_ns
        after = bisect_right(times.data, time_ns, first, end)
        if after in (first, end):
            return self._row(min(after, end - 1))
        left_ns = times.item(after - 1)
        share = (time_ns - left_ns) / (times.item(after) - left_ns)
        return between(self._row(after - 1), self._row(after), share)

    def _row(self, row: int) -> Point:
        return self.positions_m.item(row, 0), self.positions_m.item(row, 1)


@dataclass(frozen=True)
class Waypoint:
    """The random waypoint model: go straight to a point drawn from the disc, pause, and repeat."""

    speed_m_s: float
    pause_ns: int
    radius_m: float
    center_m: Point
