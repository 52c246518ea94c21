"""Transmissions, their outcomes, and the ideal radio."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

# From best to worst. A transmission's outcome is the best that any gateway gives it.
OUTCOMES = ("delivered", "faded", "collided", "gateway_busy", "unheard")
DELIVERED, FADED, COLLIDED, GATEWAY_BUSY, UNHEARD = range(len(OUTCOMES))


class Modulation(Protocol):
    """What the radio needs of a device's settings."""

    @property
    def sf(self) -> int: ...

    @property
    def tx_power_dbm(self) -> float: ...


@dataclass(slots=True, eq=False)
class Transmission:
    device: int
    channel: int
    start_ns: int
    end_ns: int
    luck: float  # its one uniform draw against the channel's quality
    mode: Modulation
    outcome: int = field(default=DELIVERED, init=False)


class Radio(Protocol):
    def begin(self, transmission: Transmission) -> None:
        """Note a transmission as it starts. Its outcome so far is `DELIVERED` or `FADED`."""

    def end(self, transmission: Transmission) -> Sequence[int]:
        """Settle its outcome, and return the gateways that decoded it, strongest first."""


class IdealRadio:
    """Every gateway hears everything, and any overlap on a channel destroys all concerned."""

    def __init__(self, channels: int, gateways: int) -> None:
        self._everyone = range(gateways)
        self._last: list[Transmission | None] = [None] * channels

    def begin(self, transmission: Transmission) -> None:
        # Airtimes are equal, so whatever else is on air has already met the last to start.
        last = self._last[transmission.channel]
        if last is not None and last.end_ns > transmission.start_ns:
            last.outcome = transmission.outcome = COLLIDED
        self._last[transmission.channel] = transmission

    def end(self, transmission: Transmission) -> Sequence[int]:
        return self._everyone if transmission.outcome == DELIVERED else ()
