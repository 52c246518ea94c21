"""The arrays that a built-in policy works on, in the form that both engines share.

A *kernel* is a compiled function of (state, channels, bids, classes, plans). It reads the
evidence in `channels` and leaves its answer in `plans[PLAYED]`.
"""

import numpy as np

from iotsim._jit import Record, Records, compiled
from iotsim.allocation.load import Plan
from iotsim.allocation.solver import solve, spread_surplus

NEVER = 2**62
PLAYED, PESSIMIST, OPTIMIST = range(3)  # rows of `plans`; Cautious Greedy uses the last two

STATE = np.dtype(
    [
        # Set by the engine.
        ("round", "i8"),
        ("horizon", "i8"),  # the T of the bounds
        ("seed", "i8"),
        ("noisy", "?"),  # samples are expected, not counted
        ("spread", "?"),  # overload is shared out, not muted
        ("fair", "?"),
        ("fresh", "?"),  # conclusions drawn so far are void; the kernel clears this
        # Set by the kernel: until round `wake` its answer stands, unless it is `listening` and
        # evidence comes.
        ("wake", "i8"),
        ("listening", "?"),
        # Options: see options.py.
        ("unknown_horizon", "?"),
        ("estimated_rates", "?"),
        ("window", "i8"),
        ("windows", "i8"),  # that have passed
        ("snapshots", "i8"),
        ("forgotten", "i8"),
        ("options_wake", "i8"),
        # Cautious Greedy.
        ("nu", "i8"),
        ("turn", "i8"),
        # Explore-then-commit.
        ("explore", "i8"),
        ("explored", "i8"),
        ("hopping_since", "i8"),
        ("committed", "?"),
    ],
    align=True,
)
CHANNEL = np.dtype(
    [
        ("samples", "f8"),
        ("successes", "f8"),
        ("forgotten_samples", "f8"),
        ("forgotten_successes", "f8"),
        ("truth", "f8"),  # given to the oracle alone
        # Cautious Greedy.
        ("lower", "f8"),
        ("upper", "f8"),
        ("active", "?"),
        ("accepted", "?"),
        ("under_pressure", "?"),
    ],
    align=True,
)


@compiled
def set_bid(bid: Record, value: float) -> None:
    bid.value = bid.first = value


@compiled
def play_best(state: Record, bids: Records, classes: Records, plans: Plan) -> None:
    """Answer with the best allocation for the bids."""
    solve(classes, bids, plans[PLAYED], state.fair)
    if state.spread:
        spread_surplus(classes, plans[PLAYED])


@compiled
def clear_plan(classes: Records, plan: Plan, hop: bool) -> None:
    """Empty every channel; with `hop`, every device hops uniformly at random."""
    for c in range(len(classes)):
        for k in range(plan.shape[1]):
            plan[c, k] = 0
        if hop:
            plan[c, -1] = classes[c].count
