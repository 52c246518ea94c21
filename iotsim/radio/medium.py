"""Transmissions, their outcomes, and the ideal radio."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

# From best to worst. A transmission's outcome is the best that any gateway gives it.
OUTCOMES = ("delivered", "faded", "collided", "gateway_busy", "unheard")
DELIVERED, FADED, COLLIDED, GATEWAY_BUSY, UNHEARD = range(len(OUTCOMES))


class Modulation(Protocol):
    """What the radio needs of a device's settings."""

    @property
    def sf(self) -> int: ...

    @property
    def tx_power_mw(self) -> float: ...


class Noise(NamedTuple):
    """Outside noise on one channel, as a factor on the floor."""

    common: float
    own: dict[int, float]  # of the gateways that differ

    def at(self, gateway: int) -> float:
        return self.own.get(gateway, self.common)


QUIET = Noise(1.0, {})


class Reception(NamedTuple):
    """One gateway's measure of a packet. The ideal radio has no SNR or RSSI."""

    gateway: int
    snr_db: float | None
    rssi_dbm: float | None


@dataclass(slots=True, eq=False)
class Transmission:
    device: int
    channel: int
    start_ns: int
    end_ns: int
    luck: float  # one uniform draw, which settles its fades and its chance against quality
    mode: Modulation
    outcome: int = field(default=DELIVERED, init=False)
    # Set by the LoRa radio alone.
    noise: Noise = field(init=False)
    power_mw: dict[int, float] = field(init=False)  # by gateway
    audible: Sequence[int] = field(init=False)  # the gateways at which it is strong enough
    refused: tuple[int, ...] = field(init=False)  # those of them that had no demodulator
    overlaps: list["Transmission"] = field(init=False)


class Radio(Protocol):
    def begin(self, packet: Transmission) -> None:
        """Note a packet as it starts. Its outcome so far is `DELIVERED` or `FADED`."""

    def end(self, packet: Transmission) -> Sequence[int]:
        """Settle its outcome, and return the gateways that decoded it, strongest first."""

    def in_range(self, packet: Transmission) -> Sequence[int]:
        """The gateways that would notice the packet even if it failed."""

    def receptions(self, packet: Transmission, gateways: Sequence[int]) -> list[Reception]:
        """What these gateways, which decoded it, measured."""


class IdealRadio:
    """Every gateway hears everything, and any overlap on a channel destroys all concerned."""

    def __init__(self, channels: int, gateways: int) -> None:
        self._everyone = range(gateways)
        self._last: list[Transmission | None] = [None] * channels

    def begin(self, packet: Transmission) -> None:
        # Airtimes are equal, so whatever else is on air has already met the last to start.
        last = self._last[packet.channel]
        if last is not None and last.end_ns > packet.start_ns:
            last.outcome = packet.outcome = COLLIDED
        self._last[packet.channel] = packet

    def end(self, packet: Transmission) -> Sequence[int]:
        return self._everyone if packet.outcome == DELIVERED else ()

    def in_range(self, packet: Transmission) -> Sequence[int]:
        return self._everyone

    def receptions(self, packet: Transmission, gateways: Sequence[int]) -> list[Reception]:
        return [Reception(gateway, None, None) for gateway in gateways]
