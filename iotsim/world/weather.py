"""A channel's quality over time."""

from collections.abc import Iterator

import numpy as np

from iotsim.world.spec import Bursty, Floats, Point, Steps
from iotsim.world.streams import Use, stream


def history(point: Point, run: int, channel: int) -> Iterator[tuple[int, float]]:
    """(time, quality) at the start and at each change. Bursts start in their steady state."""
    quality = point.qualities[channel]
    if isinstance(quality, Steps):
        yield from quality.steps
        return
    rng = stream(point.seed, run, Use.WEATHER, channel)
    time_ns, good = 0, rng.random() < _good_share(quality)
    while True:
        yield time_ns, quality.good if good else quality.bad
        time_ns += 1 + int(rng.exponential(quality.mean_good_ns if good else quality.mean_bad_ns))
        good = not good


def _good_share(quality: Bursty) -> float:
    return quality.mean_good_ns / (quality.mean_good_ns + quality.mean_bad_ns)


def is_steady(point: Point) -> bool:
    return all(isinstance(q, Steps) and len(q.steps) == 1 for q in point.qualities)


def mean_qualities(point: Point) -> Floats:
    """Each channel's expected quality, averaged over the run."""
    means = []
    for quality in point.qualities:
        if isinstance(quality, Bursty):
            means.append(quality.bad + (quality.good - quality.bad) * _good_share(quality))
        else:
            times, values = zip(*quality.steps, strict=True)
            edges = np.minimum([*times, point.duration_ns], point.duration_ns)
            means.append(float(np.diff(edges) / point.duration_ns @ values))
    return np.array(means)
