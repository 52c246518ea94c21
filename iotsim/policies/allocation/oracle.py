"""The oracle: the best allocation for the true, current qualities."""

from iotsim._jit import Records, compiled
from iotsim.allocation.load import Plan
from iotsim.policies.allocation.memory import offer, play_best


@compiled
def kernel(
    states: Records, channels: Records, bids: Records, classes: Records, plans: Plan
) -> None:
    for k in range(len(channels)):
        offer(bids[k], channels[k].truth)
    play_best(states[0], bids, classes, plans)
