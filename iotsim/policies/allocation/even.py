"""Equal shares of every class on every channel."""

from iotsim._jit import Records, compiled
from iotsim.allocation.load import Plan
from iotsim.allocation.solver import spread_surplus
from iotsim.policies.allocation.memory import PLAYED, clear_plan


@compiled
def kernel(
    states: Records, channels: Records, bids: Records, classes: Records, plans: Plan
) -> None:
    clear_plan(classes, plans[PLAYED], False)
    spread_surplus(classes, bids, plans[PLAYED])
