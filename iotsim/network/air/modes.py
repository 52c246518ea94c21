"""What a device sends by: its settings, and all that follows from them for each packet."""

from dataclasses import dataclass

from iotsim.network.messages import HOPPING, MUTED
from iotsim.world.spec import Group, Point


@dataclass(slots=True, eq=False, frozen=True)
class Mode:
    place: int
    channels: tuple[int, ...]  # that a packet's channel is drawn from
    sf: int  # 0 with the ideal radio
    tx_power_dbm: float
    airtime_ns: int
    managed: bool


class Modes:
    """The modes of one group. Each is made once, and shared by the devices that are in it."""

    def __init__(self, point: Point, group: Group) -> None:
        self._point, self._group = point, group
        self._made: dict[tuple[int, int], Mode] = {}

    def first(self, sf: int) -> Mode:
        return self._find(HOPPING if self._group.channel is None else self._group.channel, sf)

    def moved(self, mode: Mode, place: int) -> Mode:
        return self._find(place, mode.sf)

    def _find(self, place: int, sf: int) -> Mode:
        if (place, sf) not in self._made:
            point, group = self._point, self._group
            self._made[place, sf] = Mode(
                place=place,
                channels={HOPPING: tuple(range(point.channels)), MUTED: ()}.get(place, (place,)),
                sf=sf,
                tx_power_dbm=group.tx_power_dbm,
                airtime_ns=point.lora.airtime_ns(group.payload, sf)
                if sf and point.lora
                else point.airtime_ns,
                managed=group.channel is None,
            )
        return self._made[place, sf]
