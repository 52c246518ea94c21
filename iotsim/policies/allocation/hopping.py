"""Random hopping: a uniform channel for each packet, as LoRaWAN devices pick today."""

from iotsim._jit import Records, compiled
from iotsim.allocation.load import Plan
from iotsim.policies.allocation.memory import PLAYED, clear_plan


@compiled
def kernel(
    states: Records, channels: Records, bids: Records, classes: Records, plans: Plan
) -> None:
    clear_plan(classes, plans[PLAYED], True)
