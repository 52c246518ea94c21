"""What a device does when it has heard nothing from the network for many frames."""

from dataclasses import dataclass
from typing import Protocol

from iotsim.network.air.tx_config import TxConfig, TxConfigCache
from iotsim.network.messages import HOPPING
from iotsim.policies.settings import Settings


class Fallback(Protocol):
    def step(self, mode: TxConfig, unanswered: int) -> tuple[TxConfig, bool]:
        """For each new frame from `fallback_after` on: its mode, and whether it wants a reply."""


@dataclass(frozen=True)
class Restore:
    """A restricted device asks for a reply. After as long again it hops, at its first power."""

    modes: TxConfigCache
    after: int
    tx_power_dbm: float | None

    def step(self, mode: TxConfig, unanswered: int) -> tuple[TxConfig, bool]:
        masked = mode.place >= 0 or 0 < len(mode.channels) < len(self.modes.all_channels)
        lowered = (mode.settings.tx_power_dbm or 0) < (self.tx_power_dbm or 0)
        if unanswered < 2 * self.after:
            return mode, masked or lowered
        if masked:
            mode = self.modes.moved(mode, HOPPING)
        if lowered:
            mode = self.modes.changed(mode, Settings(tx_power_dbm=self.tx_power_dbm))
        return mode, False


@dataclass(frozen=True)
class Ladder:
    """LoRaMac-node's back-off (LoRaMacAdr.c), for a device whose rate a server sets.

    With the usual 64, it asks for a reply from then on, takes full power at 96, and at 128 and
    each 32 after goes one rate slower or, at the slowest, adds the default channels and sends once.
    """

    modes: TxConfigCache
    after: int
    full_dbm: float
    sfs: tuple[int, ...]
    default_channels: tuple[int, ...]

    def step(self, mode: TxConfig, unanswered: int) -> tuple[TxConfig, bool]:
        rung, beyond = divmod(unanswered - self.after, max(1, self.after // 2))
        if rung and not beyond:
            changes = Settings(tx_power_dbm=max(self.full_dbm, mode.settings.tx_power_dbm or 0))
            if rung > 1 and (slower := [sf for sf in self.sfs if sf > mode.sf]):
                changes = Settings(sf=slower[0])
            elif rung > 1:
                changes = Settings({*mode.channels, *self.default_channels}, nb_trans=1)
            mode = self.modes.changed(mode, changes)
        return mode, True
