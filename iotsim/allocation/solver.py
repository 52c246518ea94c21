"""The entry point of the solvers, which picks a method for each block of classes."""

import numpy as np

from iotsim._jit import Records, compiled, compiled_with_arrays
from iotsim._types import Floats
from iotsim.allocation.alike import solve_alike
from iotsim.allocation.exact import is_small, solve_exactly
from iotsim.allocation.load import Plan, block_end, make_bids, make_plan
from iotsim.allocation.unequal import place_greedily, search_locally


@compiled
def _only_class(classes: Records) -> int:
    """Return the only class that has devices, or -1 if several do."""
    only = 0
    for c in range(1, len(classes)):
        if classes[c].count:
            if classes[only].count:
                return -1
            only = c
    return only


@compiled_with_arrays
def solve_weighted(
    classes: Records, bids: Records, weights: Floats, plan: Plan, fair: bool
) -> None:
    """Solve as `solve` does, with qualities weighted by class. No device in `plan` may hop."""
    bids = bids.copy()
    start = 0
    while start < len(classes):
        end = block_end(classes, start)
        block, own, rows = classes[start:end], weights[start:end], plan[start:end]
        only = -1 if fair else _only_class(block)
        for c in range(len(block)):
            if c != only:
                rows[c, :] = 0
        if only >= 0:
            scaled = bids.copy()
            for k in range(len(own) and len(bids)):
                scaled[k].value = scaled[k].first = bids[k].value * own[only, k]
            solve_alike(block[only].count, block[only].overlap, scaled, rows[only])
        else:
            if not fair and is_small(block, len(bids)):
                solve_exactly(block, bids, own, rows)
            elif not fair:
                place_greedily(block, bids, own, rows, fair)
                search_locally(block, bids, own, rows)
            place_greedily(block, bids, own, rows, fair)
        # Once a block uses a channel, later blocks earn no opening bonus on it.
        for k in range(len(bids)):
            for c in range(len(block)):
                if rows[c, k]:
                    bids[k].first = bids[k].value
        start = end


@compiled_with_arrays
def _solve_blocks(classes: Records, bids: Records, plan: Plan, fair: bool) -> None:
    solve_weighted(classes, bids, np.ones((0, 0)), plan, fair)


@compiled
def solve(classes: Records, bids: Records, plan: Plan, fair: bool) -> None:
    """Overwrite `plan` with the best allocation for the bids. Surplus devices are muted."""
    for c in range(len(classes)):
        plan[c, len(bids)] = 0
    if len(classes) == 1 and not fair:
        solve_alike(classes[0].count, classes[0].overlap, bids, plan[0])
    else:
        _solve_blocks(classes, bids, plan, fair)


@compiled
def spread_surplus(classes: Records, plan: Plan) -> None:
    """Share out evenly the devices that the plan leaves muted."""
    channels, turn = plan.shape[1] - 1, 0
    for c in range(len(classes)):
        surplus = classes[c].count
        for k in range(channels + 1):
            surplus -= plan[c, k]
        if surplus:
            for i in range(channels):
                plan[c, (turn + i) % channels] += surplus // channels + (i < surplus % channels)
            turn += surplus


def solve_known(classes: Records, qualities: Floats, plan: Plan, fair: bool = False) -> None:
    """Solve as `solve` does, for known qualities: by channel, or by class and channel."""
    if qualities.ndim == 1:
        solve(classes, make_bids(qualities), plan, fair)
    else:
        plan[:, -1] = 0
        solve_weighted(classes, make_bids(np.ones(qualities.shape[1])), qualities, plan, fair)


def best_plan(classes: Records, qualities: Floats) -> Plan:
    """Return the best plan for known qualities. Surplus devices are muted."""
    plan = make_plan(classes, qualities.shape[-1])
    solve_known(classes, qualities, plan)
    return plan
