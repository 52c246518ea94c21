"""Greedy: the best allocation for the estimates. It may abandon a good channel for ever."""

from iotsim._jit import Records, compiled
from iotsim.allocation.load import Plan
from iotsim.policies.allocation.bounds import estimate
from iotsim.policies.allocation.memory import play_best, set_bid


@compiled
def kernel(
    states: Records, channels: Records, bids: Records, classes: Records, plans: Plan
) -> None:
    for k in range(len(channels)):
        set_bid(bids[k], estimate(channels[k]))
    play_best(states[0], bids, classes, plans)
