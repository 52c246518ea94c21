"""Explore-then-commit, as Richard, Boursier and Perchet ran it.

Every device hops for ceil((2 T sqrt(ln(2T) / 2) / c)^(2/3)) rounds, where c is the samples that
a channel then gives a round. With an unknown horizon that length grows at each doubling, and the
policy explores again for the difference.
"""

import math

from iotsim._jit import Record, Records, compiled
from iotsim.allocation.load import Plan, channel_yield
from iotsim.policies.bounds import estimate
from iotsim.policies.memory import NEVER, PLAYED, offer, place_nobody, play_best


@compiled
def _length(state: Record, classes: Records, hopping: Plan) -> int:
    if state.explore >= 0:
        return int(state.explore)
    samples, horizon = (
        channel_yield(classes, hopping, 0, hopping.shape[1] - 1),
        float(state.horizon),
    )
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
        place_nobody(classes, plans[PLAYED], True)
        left = _length(state, classes, plans[PLAYED]) - state.explored
        state.committed = left <= 0
        state.hopping_since = 0 if state.committed else state.round
        state.wake = NEVER if state.committed else state.round + left
        for k in range(len(channels)):
            offer(bids[k], estimate(channels[k]))
    state.fresh = state.listening = False
    if state.committed:
        play_best(state, bids, classes, plans)
