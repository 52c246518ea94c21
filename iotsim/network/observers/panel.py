"""All the observers of a run, behind the one interface that devices and channels call."""

from iotsim.network.air.modes import Mode
from iotsim.network.observers.packet_counts import PacketCounts
from iotsim.network.observers.regret import RegretMeter


class Observers:
    def __init__(self, counts: PacketCounts, regret_meter: RegretMeter) -> None:
        self._regret_meter = regret_meter
        self.transmitted, self.unsent = counts.transmitted, counts.unsent
        self.abandoned = counts.abandoned

    def changed(self, device: int, old: Mode, new: Mode) -> None:
        self._regret_meter.move(device, new.place)
