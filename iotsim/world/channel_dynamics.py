"""How channels change over a run: their qualities, and the noise at the gateways."""

from collections.abc import Iterator

import numpy as np

from iotsim._types import Floats
from iotsim.world.spec import Bursty, ChannelProcess, Steps, SweepPoint
from iotsim.world.streams import StreamId, stream

History = Iterator[tuple[int, float]]  # (time, value) at the start and at each change


def quality_history(point: SweepPoint, run: int, row: int, channel: int) -> History:
    """A group that gives a channel the same course as `channels.quality` meets the same bursts."""
    course = point.quality_sets[row][channel]
    own = row * (course != point.qualities[channel])
    return _history(course, point.seed, run, StreamId.WEATHER, own * point.channels + channel)


def noise_histories(point: SweepPoint, run: int) -> Iterator[tuple[int | None, int, History]]:
    """(gateway, channel, history) of each noise. The gateway is None for `channels.noise_db`."""
    for i, courses in enumerate(_noises(point)):
        for channel, course in enumerate(courses or ()):
            if i or course != Steps(((0, 0.0),)):
                history = _history(
                    course, point.seed, run, StreamId.NOISE, i * point.channels + channel
                )
                yield i - 1 if i else None, channel, history


def _history(course: ChannelProcess, seed: int, run: int, use: StreamId, index: int) -> History:
    """Bursts start in their steady state."""
    if isinstance(course, Steps):
        yield from course.steps
        return
    rng = stream(seed, run, use, index)
    time_ns, good = 0, rng.random() < _good_share(course)
    while True:
        yield time_ns, course.good if good else course.bad
        time_ns += 1 + int(rng.exponential(course.mean_good_ns if good else course.mean_bad_ns))
        good = not good


def _good_share(course: Bursty) -> float:
    return course.mean_good_ns / (course.mean_good_ns + course.mean_bad_ns)


def is_steady(point: SweepPoint) -> bool:
    """Whether every quality is constant."""
    return all(is_constant(course) for row in point.quality_sets for course in row)


def noise_is_steady(point: SweepPoint) -> bool:
    return all(is_constant(course) for courses in _noises(point) for course in courses or ())


def is_constant(course: ChannelProcess) -> bool:
    return isinstance(course, Steps) and len(course.steps) == 1


def _noises(point: SweepPoint) -> list[tuple[ChannelProcess, ...] | None]:
    """The channels', then each gateway's own."""
    return [point.lora.noise if point.lora else None, *(g.noise for g in point.gateways)]


def has_noise(point: SweepPoint) -> bool:
    return any(noise_histories(point, 0))


def time_shares(course: ChannelProcess, point: SweepPoint) -> list[tuple[float, float]]:
    """(value, expected share of the time after the warm-up) for each value that it takes."""
    if isinstance(course, Bursty):
        return [(course.good, _good_share(course)), (course.bad, 1 - _good_share(course))]
    times, values = zip(*course.steps, strict=True)
    edges = np.clip([*times, point.duration_ns], point.warmup_ns, point.duration_ns)
    shares = np.diff(edges) / (point.duration_ns - point.warmup_ns)
    return list(zip(values, shares.tolist(), strict=True))


def mean_of(course: ChannelProcess, point: SweepPoint) -> float:
    return sum(value * share for value, share in time_shares(course, point))


def mean_qualities(point: SweepPoint, row: int = 0) -> Floats:
    """Each channel's expected quality, averaged over the time after the warm-up."""
    return np.array([mean_of(course, point) for course in point.quality_sets[row]])
