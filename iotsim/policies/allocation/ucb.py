"""UCB (Richard, Boursier and Perchet, appendix C): the best allocation for the upper bounds."""

from iotsim._jit import Records, compiled
from iotsim.allocation.load import Plan
from iotsim.policies.allocation.bounds import confidence, upper_bound
from iotsim.policies.allocation.memory import offer, play_best


@compiled
def kernel(
    states: Records, channels: Records, bids: Records, classes: Records, plans: Plan
) -> None:
    state = states[0]
    level = confidence(state, channels)
    for k in range(len(channels)):
        offer(bids[k], upper_bound(channels[k], level, state.noisy))
    play_best(state, bids, classes, plans)
