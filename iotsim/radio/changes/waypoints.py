"""Draws the journeys of devices that move by the random waypoint model."""

import math

import numpy as np

from iotsim._jit import compiled
from iotsim._types import Floats
from iotsim.radio.changes.paths import Point, Waypoint, between
from iotsim.radio.changes.spells import Spells
from iotsim.radio.compiled_draws import mix, uniform


@compiled
def _waypoint(
    group_key: int, device: int, number: int, x_m: float, y_m: float, radius_m: float
) -> Point:
    """Return a point drawn uniformly from the disc with this centre and radius."""
    key = mix(np.uint64(group_key), np.uint64(device))
    out_m = radius_m * math.sqrt(uniform(key, np.uint64(2 * number)))
    angle = 2 * math.pi * uniform(key, np.uint64(2 * number + 1))
    return x_m + out_m * math.cos(angle), y_m + out_m * math.sin(angle)


class WaypointPaths:
    """`Paths` by the random waypoint model. A spell is one journey, and the pause after it."""

    def __init__(self, model: Waypoint, starts_m: Floats, key: int) -> None:
        self._model, self._starts_m, self._key = model, starts_m, key
        self._disc_m = float(model.center_m[0]), float(model.center_m[1]), float(model.radius_m)
        self._spells = Spells(self._journey)

    def position_m(self, device: int, time_ns: int) -> Point:
        _, start_ns, end_ns, (start, end) = self._spells.at(device, time_ns)
        arrives_ns = end_ns - self._model.pause_ns
        if time_ns >= arrives_ns:
            return end
        return between(start, end, (time_ns - start_ns) / (arrives_ns - start_ns))

    def _journey(self, device: int, spell: int) -> tuple[int, tuple[Point, Point]]:
        """Return a spell's length, and where the journey starts and ends."""
        if spell:
            start = _waypoint(self._key, device, spell, *self._disc_m)
        else:
            start = self._starts_m.item(device, 0), self._starts_m.item(device, 1)
        end = _waypoint(self._key, device, spell + 1, *self._disc_m)
        seconds = math.dist(start, end) / self._model.speed_m_s
        return 1 + int(seconds * 1e9) + self._model.pause_ns, (start, end)
