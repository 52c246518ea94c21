"""Explore-then-commit, as Richard, Boursier and Perchet ran it.

Every device hops for ceil((2 T sqrt(ln(2T) / 2) / c)^(2/3)) rounds, where c is the number of
samples per channel and round while they hop. With an unknown horizon that length grows at each
doubling, and the policy explores again for the difference.
"""

import math

from iotsim._jit import Record, Records, compiled
from iotsim.allocation.load import Plan, channel_yield, count_devices
from iotsim.policies.allocation.bounds import estimate
from iotsim.policies.allocation.memory import NEVER, PLAYED, clear_plan, play_best, set_bid


@compiled
def _length(state: Record, samples: float) -> int:
    """Return the total number of rounds to explore for."""
    if state.explore >= 0:
        return int(state.explore)
    horizon = float(state.horizon)
    rounds = (2 * horizon * math.sqrt(math.log(2 * horizon) / 2) / samples) ** (2 / 3)
    return math.ceil(min(rounds, horizon))


@compiled
def kernel(
    states: Records, channels: Records, bids: Records, classes: Records, plans: Plan
) -> None:
    state = states[0]
    if state.hopping_since:
        state.explored += state.round - state.hopping_since
    if not state.committed or (state.fresh and state.unknown_horizon):
        clear_plan(classes, plans[PLAYED], True)
        samples = channel_yield(classes, plans[PLAYED], 0, len(channels))
        left = _length(state, samples) - state.explored
        present = count_devices(classes) > 0  # time with no devices explores nothing
        state.committed = present and left <= 0
        exploring = present and left > 0
        state.hopping_since = state.round if exploring else 0
        state.wake = state.round + left if exploring else NEVER
        for k in range(len(channels)):
            set_bid(bids[k], estimate(channels[k]))
    state.fresh = state.listening = False
    if state.committed:
        play_best(state, bids, classes, plans)
