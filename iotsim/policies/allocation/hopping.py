"""Random hopping: a uniform channel for each packet, as LoRaWAN devices pick today."""

from iotsim._jit import Records, compiled
from iotsim.allocation.load import Plan
from iotsim.policies.allocation.memory import PLAYED, place_nobody


@compiled
def kernel(
    states: Records, channels: Records, bids: Records, classes: Records, plans: Plan
) -> None:
    place_nobody(classes, plans[PLAYED], True)
