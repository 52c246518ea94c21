"""The one entry to the solvers: picks the method for each block of classes."""

from iotsim._jit import Records, compiled, compiled_with_arrays
from iotsim.allocation.alike import solve_alike
from iotsim.allocation.exact import is_small, solve_exactly
from iotsim.allocation.load import Floats, Plan, block_end, make_bids, make_plan
from iotsim.allocation.unequal import place_greedily, search_locally


@compiled
def _only_class(classes: Records) -> int:
    """The one class that has devices, or -1 if several do."""
    only = 0
    for c in range(1, len(classes)):
        if classes[c].count:
            if classes[only].count:
                return -1
            only = c
    return only


@compiled_with_arrays
def _solve_blocks(classes: Records, bids: Records, plan: Plan, fair: bool) -> None:
    bids = bids.copy()
    start = 0
    while start < len(classes):
        end = block_end(classes, start)
        block, rows = classes[start:end], plan[start:end]
        only = -1 if fair else _only_class(block)
        for c in range(len(block)):
            if c != only:
                rows[c, :] = 0
        if only >= 0:
            solve_alike(block[only].count, block[only].overlap, bids, rows[only])
        else:
            if not fair and is_small(block, len(bids)):
                solve_exactly(block, bids, rows)
            elif not fair:
                place_greedily(block, bids, rows, fair)
                search_locally(block, bids, rows)
            place_greedily(block, bids, rows, fair)
        for k in range(len(bids)):  # a channel that this block uses needs no other to open it
            for c in range(len(block)):
                if rows[c, k]:
                    bids[k].first = bids[k].value
        start = end


@compiled
def solve(classes: Records, bids: Records, plan: Plan, fair: bool) -> None:
    """Rewrite `plan` as the best for these bids, with the surplus muted."""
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


def best_plan(classes: Records, qualities: Floats) -> Plan:
    """The optimum for known qualities, with the surplus muted."""
    plan = make_plan(classes, len(qualities))
    solve(classes, make_bids(qualities), plan, False)
    return plan
