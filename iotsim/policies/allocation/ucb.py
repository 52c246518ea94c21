"""UCB (Richard, Boursier and Perchet, appendix C): the best allocation for the upper bounds."""

from iotsim._jit import Records, compiled
from iotsim.allocation.load import Plan
from iotsim.policies.allocation.bounds import confidence, upper_bound
from iotsim.policies.allocation.memory import play_best, set_bid


@compiled
def kernel(
    states: Records, channels: Records, bids: Records, classes: Records, plans: Plan
) -> None:
    state = states[0]
    level = confidence(state, channels)
    for k in range(len(channels)):
        set_bid(bids[k], upper_bound(channels[k], level, state.noisy))
    play_best(state, bids, classes, plans)
