"""The share of each class's packets that survive interference, estimated from reference devices.

A *reference device* is one of a stratified sample, and represents a share of its class.
`log_survival[0, r, c]` is the log of the probability that reference r's packet survives one device
of class c that is pinned to the same channel. `log_survival[1, r, c]` is the same if it hops.
"""

import math

import numpy as np

from iotsim._jit import Records, compiled_with_arrays
from iotsim._types import Floats

# A row says that a reference device represents this share of a class.
SAMPLE_WEIGHT = np.dtype([("device_class", "i8"), ("reference", "i8"), ("share", "f8")], align=True)
_NEARLY_ONE = 1 - 1e-12


def log_survival_from(overlaps: Floats, channels: int) -> Floats:
    """Return `log_survival`, given each pair's probability of a fatal overlap on one channel."""
    logs: Floats = np.log1p(-np.minimum(np.stack([overlaps, overlaps / channels]), _NEARLY_ONE))
    return logs


@compiled_with_arrays
def survival(
    log_survival: Floats, sample_weights: Records, heard: Floats, counts: Floats, attempts: Floats
) -> Floats:
    """Return the chance that a packet is heard and survives, by (pinned, hopping), class, channel.

    `heard` is by reference device and channel. `counts` (devices) and `attempts` (packets for each
    message) have a row for each class, with a column for each channel and then one for hopping.
    """
    references, channels = heard.shape
    everyone = np.zeros((references, channels))
    for r in range(references):
        for c in range(len(counts)):
            hoppers = log_survival[1, r, c] * counts[c, channels] * attempts[c, channels]
            for k in range(channels):
                everyone[r, k] += hoppers + log_survival[0, r, c] * counts[c, k] * attempts[c, k]
    shares = np.zeros((2, len(counts), channels))
    for row in sample_weights:  # a device does not interfere with itself, so take one off
        c, r = row.device_class, row.reference
        hopper = log_survival[1, r, c] * min(1.0, counts[c, channels]) * attempts[c, channels]
        for k in range(channels):
            pinned = log_survival[0, r, c] * min(1.0, counts[c, k]) * attempts[c, k]
            shares[0, c, k] += row.share * heard[r, k] * math.exp(everyone[r, k] - pinned)
            shares[1, c, k] += row.share * heard[r, k] * math.exp(everyone[r, k] - hopper)
    return shares


@compiled_with_arrays
def surviving_packets(counts: Floats, shares: Floats) -> Floats:
    """Return, by class and channel, the packets that survive when each device sends one."""
    _, classes, channels = shares.shape
    through = np.empty((classes, channels))
    for c in range(classes):
        for k in range(channels):
            through[c, k] = (
                counts[c, k] * shares[0, c, k] + counts[c, channels] / channels * shares[1, c, k]
            )
    return through
