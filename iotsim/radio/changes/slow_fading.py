"""Slow fading: each link's loss drifts as a stationary Ornstein-Uhlenbeck process in dB."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SlowFading:
    sigma_db: float
    correlation_ns: int  # after which a link's correlation with itself is 1/e


# The medians of 46 links in five public LoRaWAN data sets: see docs/changing-networks.md.
TYPICAL = SlowFading(1.7, 86 * 3600 * 10**9)
