"""What a device sends by: its settings, and all that follows from them for each packet."""

from dataclasses import dataclass, field, replace
from typing import Any

from iotsim.lorawan import class_a, energy
from iotsim.network.messages import HOPPING, MUTED
from iotsim.policies.settings import Settings, applied
from iotsim.world.spec import Group, SweepPoint

_MOST_REMEMBERED = 100_000  # changes


@dataclass(slots=True, eq=False)
class TxConfig:
    settings: Settings  # with nothing left out that the radio has
    place: int
    channels: tuple[int, ...]  # that a packet's channel is drawn from; none if it cannot send
    sf: int  # 0 with the ideal radio
    tx_power_mw: float
    nb_trans: int
    frame_bytes: int
    airtime_ns: int
    energy_j: float  # of one packet and two empty receive windows
    managed: bool
    quality_row: int
    answering: "TxConfig" = field(init=False)  # the same, in a frame that also answers a command


class TxConfigCache:
    """The modes of one group. Each is made once, and shared by the devices that are in it."""

    def __init__(self, point: SweepPoint, group: Group) -> None:
        self._point, self._group = point, group
        self.all_channels = tuple(range(point.channels))
        self._made: dict[tuple[int, Settings], TxConfig] = {}
        self._changes: dict[tuple[TxConfig, Any], TxConfig] = {}

    def first(self, sf: int, masked: bool) -> TxConfig:
        group = self._group
        place = HOPPING if group.channel is None else group.channel
        mask = group.mask if masked and group.mask else self._mask(place)
        power_dbm = group.tx_power_dbm if sf else None
        return self._find(place, Settings(mask, sf or None, power_dbm, group.nb_trans))

    def moved(self, mode: TxConfig, place: int) -> TxConfig:
        if (known := self._changes.get((mode, place))) is None:
            known = self._find(place, replace(mode.settings, channels=self._mask(place)))
            self._remember(mode, place, known)
        return known

    def changed(self, mode: TxConfig, changes: Settings) -> TxConfig:
        if (known := self._changes.get((mode, changes))) is None:
            place, mask = mode.place, changes.channels
            if mask is not None:
                place = HOPPING if len(mask) > 1 else mask[0] if mask else MUTED
            known = self._find(place, applied(changes, mode.settings))
            self._remember(mode, changes, known)
        return known

    def _remember(self, mode: TxConfig, change: object, result: TxConfig) -> None:
        if len(self._changes) == _MOST_REMEMBERED:
            self._changes.clear()
        self._changes[mode, change] = result

    def _mask(self, place: int) -> tuple[int, ...]:
        return {HOPPING: self.all_channels, MUTED: ()}.get(place, (place,))

    def _find(self, place: int, settings: Settings) -> TxConfig:
        if (mode := self._made.get((place, settings))) is None:
            payload, lora = self._group.payload, self._point.lora
            mode = self._made[place, settings] = self._make(place, settings, payload)
            longer = payload + class_a.answer_bytes(len(self.all_channels))
            room = lora and lora.carries(mode.sf, longer)
            mode.answering = self._make(place, settings, longer) if room else mode
        return mode

    def _make(self, place: int, settings: Settings, payload: int) -> TxConfig:
        lora, sf, power_dbm = self._point.lora, settings.sf or 0, settings.tx_power_dbm or 0.0
        channels, airtime_ns, energy_j = settings.channels or (), self._point.airtime_ns, 0.0
        if lora:
            airtime_ns, windows = lora.airtime_ns(payload, sf), lora.windows
            empty_ns = windows.rx1(lora.frequencies_hz[0], sf).empty_ns + windows.rx2.empty_ns
            energy_j = energy.sending_j(airtime_ns, power_dbm) + energy.listening_j(empty_ns)
            channels = channels if lora.carries(sf, payload) else ()
        return TxConfig(
            settings=settings,
            place=place,
            channels=channels,
            sf=sf,
            tx_power_mw=10 ** (power_dbm / 10),
            nb_trans=settings.nb_trans or 1,
            frame_bytes=payload + (lora.frame_overhead if lora else 0),
            airtime_ns=airtime_ns,
            energy_j=energy_j,
            managed=self._group.channel is None,
            quality_row=self._group.qualities,
        )
