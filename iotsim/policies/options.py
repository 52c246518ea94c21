"""The options that learning policies share. They act before the policy is asked."""

import numpy as np

from iotsim._jit import Record, Records, compiled
from iotsim.allocation.load import Floats, overlap_chance
from iotsim.policies.memory import NEVER

WINDOW_STEPS = 64  # a window slides in steps of this fraction of its length
SNAPSHOT = np.dtype([("round", "i8"), ("samples", "f8"), ("successes", "f8")], align=True)


def make_history(channels: int, window: int) -> Records:
    """A ring of snapshots of the evidence, enough to span one window."""
    return np.zeros((WINDOW_STEPS + 2 if window else 1, channels), SNAPSHOT)


@compiled
def _double_horizon(state: Record) -> None:
    """The doubling trick: T is the first power of two that this round has not passed."""
    while state.horizon < state.round:
        state.horizon *= 2
        state.fresh = True
    state.options_wake = min(state.options_wake, state.horizon + 1)


@compiled
def _slide_window(state: Record, channels: Records, history: Records) -> None:
    """Forget what was known at the newest snapshot that is a whole window old."""
    ring, now = len(history), state.round - 1
    step = -(-state.window // WINDOW_STEPS)
    if now // state.window > state.windows:
        state.windows, state.fresh = now // state.window, True
    if now // step > history[state.snapshots % ring, 0].round // step:
        state.snapshots += 1
        for k in range(len(channels)):
            snapshot, channel = history[state.snapshots % ring, k], channels[k]
            snapshot.round = now
            snapshot.samples = channel.samples + channel.forgotten_samples
            snapshot.successes = channel.successes + channel.forgotten_successes
    while state.forgotten < state.snapshots:
        oldest = history[(state.forgotten + 1) % ring]
        if now - oldest[0].round < state.window:
            state.options_wake = min(state.options_wake, oldest[0].round + state.window + 1)
            break
        state.forgotten += 1
        for k in range(len(channels)):
            channel = channels[k]
            samples = channel.samples + channel.forgotten_samples
            successes = channel.successes + channel.forgotten_successes
            channel.samples = max(0.0, samples - oldest[k].samples)
            channel.successes = max(0.0, successes - oldest[k].successes)
            channel.forgotten_samples = oldest[k].samples
            channel.forgotten_successes = oldest[k].successes
    next_edge = min((now // step + 1) * step, (now // state.window + 1) * state.window)
    state.options_wake = min(state.options_wake, next_edge + 1)


def make_counters(classes: Records, channels: int) -> Floats:
    """For each class: frames counted, device-rounds watched, and the round they run to.

    They start as one frame at the rate that would half fill the channels.
    """
    counters = np.ones((3, len(classes)))
    counters[1] = max(2.0, 2 * classes["count"].sum() / channels)
    return counters


@compiled
def _estimate_rates(state: Record, classes: Records, counters: Floats) -> None:
    """A class's rate is the frames its counters have revealed, over its time on the network."""
    for c in range(len(classes)):
        alike = classes[c]
        counters[1, c] += alike.count * (state.round - counters[2, c])
        counters[2, c] = state.round
        alike.rate = min(1.0, counters[0, c] / counters[1, c])
        alike.overlap = overlap_chance(alike.rate, alike.span)
    state.options_wake = min(state.options_wake, state.round + 1)


@compiled
def apply_options(
    states: Records, channels: Records, classes: Records, history: Records, counters: Floats
) -> None:
    state = states[0]
    state.options_wake = NEVER
    if state.unknown_horizon:
        _double_horizon(state)
    if state.window:
        _slide_window(state, channels, history)
    if state.estimated_rates:
        _estimate_rates(state, classes, counters)
