"""Blockage: from time to time a device loses the same amount on all its links."""

import math
from dataclasses import dataclass

from iotsim.radio.changes.loss_change import LossChange
from iotsim.radio.changes.spells import Spells
from iotsim.radio.hashed_draws import mix, uniform


@dataclass(frozen=True)
class Blockage:
    """Spells are exponentially distributed."""

    loss_db: float
    mean_blocked_ns: int
    mean_clear_ns: int

    @property
    def blocked_share(self) -> float:
        return self.mean_blocked_ns / (self.mean_blocked_ns + self.mean_clear_ns)


class BlockedSpells(LossChange):
    """For one group. Each device starts from the stationary distribution."""

    def __init__(self, model: Blockage, key: int) -> None:
        self._model, self._key = model, key
        self._spells = Spells(self._draw)

    def change_db(self, device: int, gateway: int, channel: int, time_ns: int) -> float:
        return self._spells.at(device, time_ns)[3]

    def holds_until_ns(self, device: int, time_ns: int) -> int:
        return self._spells.at(device, time_ns)[2]

    def _draw(self, device: int, spell: int) -> tuple[int, float]:
        """Return a spell's length, and the loss during it."""
        model, key = self._model, mix(self._key, device)
        starts_blocked = uniform(key, -1) < model.blocked_share
        blocked = starts_blocked == (spell % 2 == 0)
        mean_ns = model.mean_blocked_ns if blocked else model.mean_clear_ns
        return 1 + int(-mean_ns * math.log(uniform(key, spell))), model.loss_db if blocked else 0.0
