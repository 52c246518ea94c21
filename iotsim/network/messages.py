"""All that devices, gateways and the controller say to each other.

A *place* is where a device sends: a channel's number, `HOPPING` or `MUTED`. The last two are
negative so that they index the end of a list by channel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

HOPPING, MUTED = -2, -1


@dataclass(slots=True)
class Header:
    """What a device says of itself in each uplink. It is replaced when that changes."""

    device: int
    place: int
    sf: int
    command: int  # the number of the last command obeyed
    retries: int  # retransmissions since the device last changed place
    wants_reply: bool


@dataclass(slots=True)
class Report:
    """What the gateways tell the controller of an uplink that they decoded."""

    header: Header
    counter: int  # the frame counter
    channel: int
    start_ns: int
    end_ns: int
    sample: bool  # under full feedback: it was managed, and met no other that was
    gateways: Sequence[int]  # those whose reports have arrived, best first


@dataclass(slots=True)
class Command:
    """Go to a place. It stands for one downlink to each of the devices."""

    devices: list[int]
    place: int
    number: int


class Receipt(NamedTuple):
    """All that the controller learns by sending: when a downlink is due, and its chance."""

    arrival_ns: int
    chance: float


class Listener(Protocol):
    """The controller, as the gateways see it."""

    def hear(self, report: Report) -> None:
        """An uplink was decoded."""

    def miss(self, channel: int) -> None:
        """Under full feedback: a sample of this channel was not decoded."""


class Sender(Protocol):
    """The way to the devices, as the controller sees it."""

    def configure(self, command: Command) -> None:
        """Set devices up before the run begins, with no downlink."""

    def allowance(self) -> int:
        """How many commands may be sent at this instant."""

    def opens_ns(self) -> int:
        """When an allowance of 0 next rises."""

    def send(self, command: Command) -> Receipt:
        """Command devices that always listen, within the allowance."""

    def answer(self, report: Report, command: Command | None = None) -> Receipt | None:
        """Reply to an uplink, with a command in the same frame. None if it cannot be sent."""
