"""All that devices, channels, gateways and the controller say to each other.

A *place* is where a device sends: a channel's number, `HOPPING` or `MUTED`. The last two are
negative so that they index the end of a list by channel.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from iotsim.radio.medium import Transmission

HOPPING, MUTED = -2, -1


@dataclass(slots=True, eq=False)
class Uplink(Transmission):
    # The frame's header.
    message: int  # the frame counter
    retries: int  # retransmissions since the device last changed place
    place: int
    command: int  # the number of the last command obeyed
    wants_reply: bool
    managed: bool
    # For the record only.
    born_ns: int
    last_try: bool
    # Set by the channel: another managed uplink overlapped it.
    shared: bool = field(default=False, init=False)


@dataclass(slots=True)
class Report:
    """What the gateways tell the controller of one transmission."""

    channel: int
    sample: bool  # under full feedback: it was managed, and met no other that was
    uplink: Uplink | None  # if it was decoded
    gateways: Sequence[int]  # those whose reports have arrived, best first


@dataclass(slots=True)
class Command:
    """Go to a place. It stands for one downlink to each of the devices."""

    devices: list[int]
    place: int
    number: int


@dataclass(slots=True)
class Ack:
    device: int
    message: int
    channel: int
