"""A packet on the air, and what observers are told of packets and devices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from iotsim.network.air.tx_config import TxConfig
from iotsim.network.messages import Header
from iotsim.radio.medium import Transmission


@dataclass(slots=True, eq=False)
class Packet(Transmission):
    """The truth about one transmission. The controller gets only a `UplinkReport` made from it."""

    mode: TxConfig
    header: Header
    counter: int
    born_ns: int
    last_try: bool
    shared: bool = False  # another managed packet overlapped it


class Observer(Protocol):
    def transmitted(self, packet: Packet, heard_by: Sequence[int]) -> None:
        """A packet has ended, and these gateways decoded it."""

    def unsent(self, born_ns: int, fate: int) -> None:
        """A message was never taken in hand."""

    def abandoned(self, device: int, counter: int, born_ns: int, fate: int) -> None:
        """A device stops trying a message, which an earlier try may have delivered."""

    def acknowledged(self, device: int, counter: int) -> None:
        """A device has heard that a message arrived. This happens at most once for each."""

    def changed(self, device: int, old: TxConfig, new: TxConfig) -> None:
        """A device has new settings."""
