"""Thompson sampling: the best allocation for a draw from Beta(1 + successes, 1 + failures).

With expected samples, successes are Poisson and the draw is from the matching Gamma distribution.
"""

import numpy as np

from iotsim._jit import Records, compiled
from iotsim.allocation.load import Plan
from iotsim.policies.allocation.bounds import successes
from iotsim.policies.allocation.memory import play_best, set_bid


@compiled
def kernel(
    states: Records, channels: Records, bids: Records, classes: Records, plans: Plan
) -> None:
    state = states[0]
    # Handing a Generator to compiled code costs more than the rest of this call. These draws are
    # from the stream that Numba keeps for each thread, which NumPy and other runs do not share.
    if state.round == 1:
        np.random.seed(state.seed)  # noqa: NPY002
    for k in range(len(channels)):
        hits, samples = successes(channels[k]), channels[k].samples
        if state.noisy:
            draw = min(1.0, np.random.gamma(1 + hits, 1 / (samples + 2)))  # noqa: NPY002
        else:
            draw = np.random.beta(1 + hits, 1 + samples - hits)  # noqa: NPY002
        set_bid(bids[k], draw)
    play_best(state, bids, classes, plans)
    state.wake = state.round + 1
