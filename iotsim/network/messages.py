"""All that devices, gateways and the controller say to each other.

A *place* is where a device sends: a channel's number, `HOPPING` (over any mask) or `MUTED`. The
last two are negative so that they index the end of a list by channel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from iotsim.policies.settings import Settings
from iotsim.radio.medium import Reception

HOPPING, MUTED = -2, -1


@dataclass(slots=True)
class Header:
    """What a device says of itself in each uplink. It is replaced when that changes."""

    device: int
    place: int
    sf: int
    command: int  # the number of the last command obeyed
    settings: Settings  # that this command left it with
    retries: int  # retransmissions since the device last changed place
    confirmed: bool
    wants_reply: bool


@dataclass(slots=True)
class UplinkReport:
    """What the gateways tell the controller of an uplink that they decoded."""

    header: Header
    counter: int  # the frame counter
    channel: int
    start_ns: int
    end_ns: int
    sample: bool  # under full feedback: it was managed, and met no other that was
    gateways: Sequence[int]  # those whose reports have arrived, best first
    receptions: list[Reception]  # what they measured, if the controller asks for that


@dataclass(slots=True)
class Command:
    """Go to a place, take new settings, or both. It stands for one downlink to each device."""

    devices: list[int]
    place: int | None
    number: int
    settings: Settings | None = None


class TxReceipt(NamedTuple):
    """All that the controller learns by sending: when a downlink is due, and its chance."""

    arrival_ns: int
    chance: float
    gateway: int = 0
    airtime_ns: int = 0  # for which that gateway is deaf


class UplinkListener(Protocol):
    """The controller, as the gateways see it."""

    hears_all: bool  # or only the uplinks that want a reply
    measures: bool  # whether it needs their `receptions`

    def hear(self, report: UplinkReport) -> None:
        """An uplink was decoded."""

    def miss(self, channel: int) -> None:
        """Under full feedback: a sample of this channel was not decoded."""


class DownlinkSender(Protocol):
    """The way to the devices, as the controller sees it."""

    def configure(self, command: Command) -> None:
        """Set devices up before the run begins, with no downlink."""

    def allowance(self) -> int:
        """How many commands may be sent at this instant."""

    def opens_ns(self) -> int:
        """When an allowance of 0 next rises."""

    def send(self, command: Command) -> TxReceipt:
        """Command devices that always listen, within the allowance."""

    def answer(self, report: UplinkReport, command: Command | None = None) -> TxReceipt | None:
        """Reply to an uplink, with a command in the same frame. None if it cannot be sent."""
