"""Estimates each class's traffic rate from the frame counters of the delivered uplinks.

Delivered messages are seen at all times, but missed ones only up to each device's last delivery.
The maximum-likelihood rate therefore divides each count by its own observation time.
"""

import numpy as np

from iotsim._jit import Records, compiled
from iotsim.allocation.load import count_devices, overlap_chance

COUNTER = np.dtype(
    [
        ("heard", "f8"),  # messages
        ("watched", "f8"),  # device-rounds on the network
        ("watched_until", "f8"),
        ("missed", "f8"),  # messages, as gaps in the frame counters show
        ("spanned", "f8"),  # device-rounds within those gaps
    ],
    align=True,
)


@compiled
def count_frames(counters: Records, c: int, frames: int, rounds: float) -> None:
    """Record a delivery, `frames` and `rounds` after the device's last delivery or its joining."""
    counters[c].heard += 1
    counters[c].missed += frames - 1
    counters[c].spanned += max(0.0, rounds - 1)


@compiled
def estimate_rates(classes: Records, counters: Records, channels: int, rounds: float) -> None:
    """Update each class's rate, as of `rounds` rounds into the run.

    The prior is worth one frame, at the rate that would load the channels to one half.
    """
    prior = max(2.0, 2 * count_devices(classes) / channels)
    for c in range(len(classes)):
        device_class, counter = classes[c], counters[c]
        counter.watched += device_class.count * max(0.0, rounds - counter.watched_until)
        counter.watched_until = max(rounds, counter.watched_until)
        heard = min(1.0, (counter.heard + 1) / (counter.watched + prior))
        device_class.rate = heard + (1 - heard) * min(
            1.0, counter.missed / (counter.spanned + prior)
        )
        device_class.overlap = overlap_chance(device_class.rate, device_class.span)
