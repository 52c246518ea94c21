"""The share of each class's packets that the others leave alone, judged by witnesses.

A *witness* is one sender that stands for some of a class. `logs[0, w, c]` is the logarithm of the
chance that one device of class c, on the same channel, spares witness w's packet, and
`logs[1, w, c]` the same for a device that hops.
"""

import math

import numpy as np

from iotsim._jit import Records, compiled_with_arrays
from iotsim._types import Floats

STAND_IN = np.dtype([("of", "i8"), ("witness", "i8"), ("share", "f8")], align=True)
_NEARLY_ONE = 1 - 1e-12


def spare_logs(overlaps: Floats, channels: int) -> Floats:
    logs: Floats = np.log1p(-np.minimum(np.stack([overlaps, overlaps / channels]), _NEARLY_ONE))
    return logs


@compiled_with_arrays
def survival(
    logs: Floats, stand_ins: Records, heard: Floats, counts: Floats, tries: Floats
) -> Floats:
    """By (pinned, hopping), class and channel: the chance that a packet is heard and spared.

    `heard` is by witness and channel. `counts` and `tries` (packets for each message) are by class,
    then channel, then hopping.
    """
    witnesses, channels = heard.shape
    everyone = np.zeros((witnesses, channels))
    for w in range(witnesses):
        for c in range(len(counts)):
            hoppers = logs[1, w, c] * counts[c, channels] * tries[c, channels]
            for k in range(channels):
                everyone[w, k] += hoppers + logs[0, w, c] * counts[c, k] * tries[c, k]
    shares = np.zeros((2, len(counts), channels))
    for stand_in in stand_ins:  # a packet does not meet its own sender
        c, w = stand_in.of, stand_in.witness
        hopper = logs[1, w, c] * min(1.0, counts[c, channels]) * tries[c, channels]
        for k in range(channels):
            pinned = logs[0, w, c] * min(1.0, counts[c, k]) * tries[c, k]
            shares[0, c, k] += stand_in.share * heard[w, k] * math.exp(everyone[w, k] - pinned)
            shares[1, c, k] += stand_in.share * heard[w, k] * math.exp(everyone[w, k] - hopper)
    return shares


@compiled_with_arrays
def sent_and_spared(counts: Floats, shares: Floats) -> Floats:
    """By class and channel: the packets that get through when each device sends one."""
    _, classes, channels = shares.shape
    through = np.empty((classes, channels))
    for c in range(classes):
        for k in range(channels):
            through[c, k] = (
                counts[c, k] * shares[0, c, k] + counts[c, channels] / channels * shares[1, c, k]
            )
    return through
