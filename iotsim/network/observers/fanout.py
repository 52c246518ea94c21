"""All the observers of a run, behind the one interface that devices and channels call."""

from iotsim.network.air.tx_config import TxConfig
from iotsim.network.observers.packet_counts import PacketCounts
from iotsim.network.observers.regret import RegretMeter
from iotsim.network.observers.settings_histogram import SettingsHistogram


class Observers:
    def __init__(
        self, counts: PacketCounts, regret_meter: RegretMeter, census: SettingsHistogram
    ) -> None:
        self._move, self._in_mode = regret_meter.move, census.devices
        self.transmitted, self.unsent = counts.transmitted, counts.unsent
        self.abandoned, self.acknowledged = counts.abandoned, counts.acknowledged

    def changed(self, device: int, old: TxConfig, new: TxConfig) -> None:
        self._in_mode[old] -= 1
        self._in_mode[new] += 1
        if new.place != old.place:
            self._move(device, new.place)
