"""Draws each link's slow fading.

Time is cut into steps, within which the process holds still. Its value at a step is found by
bisection (Lévy's construction). The two ends of a long span are independent, and the value midway
between two known ones is normal about their weighted sum. So no step needs the one before it.
"""

import math
from collections.abc import Mapping

import numpy as np

from iotsim._jit import compiled
from iotsim._types import Floats
from iotsim.radio.changes.loss_change import LossChange
from iotsim.radio.changes.slow_fading import SlowFading
from iotsim.radio.compiled_draws import mix, normal, table_walk, uniform
from iotsim.radio.fading import STANDARD_NORMAL, TABLE_SIZE
from iotsim.radio.hashed_draws import normal_table

_STEPS = 64  # in a correlation time
_SPAN = 8 * _STEPS  # between independent values, whose true correlation would be 0.0003


def _bisections() -> tuple[tuple[int, float, float], ...]:
    """Return, from the longest half to the shortest: its steps, the ends' weight, the spread."""
    halves = [_SPAN >> level for level in range(1, _SPAN.bit_length())]
    correlations = [math.exp(-half / _STEPS) for half in halves]
    return tuple(
        (half, r / (1 + r * r), math.sqrt((1 - r * r) / (1 + r * r)))
        for half, r in zip(halves, correlations, strict=True)
    )


_BISECTIONS = _bisections()


@compiled
def _standard_value(normals: Floats, run_key: int, device: int, gateway: int, step: int) -> float:
    """Return the value at a step of a link's process, with a variance of 1."""
    key = mix(np.uint64(run_key), np.uint64(device << 32 | gateway))
    span, step = divmod(step, _SPAN)
    left = normal(normals, key, np.uint64(2 * span))
    right = normal(normals, key, np.uint64(2 * span + 2))
    # Within a span, the draws are successive entries of one walk through a table, as fades are.
    first, stride = table_walk(uniform(key, np.uint64(2 * span + 1)))
    start = 0
    for half, weight, spread in _BISECTIONS:
        if start == step:
            break
        draw = normals[(first + stride * (start + half)) % TABLE_SIZE]
        middle = weight * (left + right) + spread * draw
        if step >= start + half:
            start, left = start + half, middle
        else:
            right = middle
    return float(left)


class Drift(LossChange):
    """`own_sigmas_db`, by device and gateway, replace the model's deviation."""

    def __init__(
        self, model: SlowFading, own_sigmas_db: Mapping[tuple[int, int], float], key: int
    ) -> None:
        self._sigma_db, self._own_sigmas_db, self._key = model.sigma_db, own_sigmas_db, key
        self._step_ns = max(1, model.correlation_ns // _STEPS)
        self._limit = STANDARD_NORMAL.headroom_db  # in deviations, as for a fade
        self._normals = normal_table()

    def change_db(self, device: int, gateway: int, channel: int, time_ns: int) -> float:
        value = _standard_value(self._normals, self._key, device, gateway, time_ns // self._step_ns)
        if abs(value) > self._limit:
            value = math.copysign(self._limit, value)
        return value * self._own_sigmas_db.get((device, gateway), self._sigma_db)

    def holds_until_ns(self, device: int, time_ns: int) -> int:
        return (time_ns // self._step_ns + 1) * self._step_ns
