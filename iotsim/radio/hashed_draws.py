"""Random numbers that are a function of a key and an index, and so need no state.

The index is a place in time, such as the number of a spell. Every policy then meets the same
values, whenever and in whatever order it asks for them.
"""

from functools import cache

from iotsim._types import Floats
from iotsim.radio.fading import STANDARD_NORMAL, TABLE_SIZE

RANK_BITS = 20
_MASK = 2**64 - 1


def mix(key: int, index: int) -> int:
    """Return 64 random bits, by Steele, Lea and Flood's SplitMix64. They can serve as a new key."""
    bits = (key + index * 0x9E3779B97F4A7C15) & _MASK
    bits = ((bits ^ bits >> 30) * 0xBF58476D1CE4E5B9) & _MASK
    bits = ((bits ^ bits >> 27) * 0x94D049BB133111EB) & _MASK
    return bits ^ bits >> 31


def uniform(key: int, index: int) -> float:
    """Return a number above 0 and below 1."""
    return ((mix(key, index) >> 12) + 0.5) / 2**52


def normal(key: int, index: int) -> float:
    """Return a standard normal number, from the same table as a fade."""
    return normal_table().item(mix(key, index) % TABLE_SIZE)


def start_rank(key: int, device: int, time_ns: int) -> int:
    """Return a device's place among those that start a packet at this time. The lowest is first."""
    return mix(key + device, time_ns) >> (64 - RANK_BITS)


@cache
def normal_table() -> Floats:
    """Return the quantiles of the standard normal distribution, shuffled."""
    return STANDARD_NORMAL.shuffled_db()
