"""The rules by which a device may send: none, or LoRaWAN class A's."""

from collections.abc import Callable
from typing import Protocol

from iotsim.lorawan import eu868
from iotsim.network.air.modes import Mode
from iotsim.network.messages import HOPPING, MUTED

CLOSED = -3  # in place of a channel: none may be used yet


class Rules(Protocol):
    listening_ns: int  # after an uplink, before the next
    retry_delay_ns: int

    def pick(self, mode: Mode, now_ns: int) -> int:
        """Take a channel for a packet that starts now; or `MUTED`, or `CLOSED`."""

    def opens_ns(self, mode: Mode) -> int:
        """When a channel may next be used."""


class Plain:
    """Any channel at any time. It keeps no state, so a group's devices share one."""

    retry_delay_ns = 0

    def __init__(self, draw: Callable[[], float], listening_ns: int) -> None:
        self._draw, self.listening_ns = draw, listening_ns

    def pick(self, mode: Mode, now_ns: int) -> int:
        if mode.place == HOPPING:
            return mode.channels[int(self._draw() * len(mode.channels))]
        return mode.place

    def opens_ns(self, mode: Mode) -> int:
        return 0


class ClassA:
    """Two receive windows after each uplink, and a duty cycle for each sub-band."""

    listening_ns, retry_delay_ns = eu868.LISTENING_NS, eu868.RETRY_DELAY_NS

    def __init__(self, draw: Callable[[], float], bands: tuple[eu868.Band, ...]) -> None:
        self._any, self._bands = Plain(draw, 0), bands
        self._open_ns: dict[str, int] = {}
        self._awaited: tuple[Mode, int] | None = None

    def pick(self, mode: Mode, now_ns: int) -> int:
        if self._awaited and self._awaited[0] is mode:
            channel = self._awaited[1]
        elif (channel := self._any.pick(mode, now_ns)) == MUTED:
            return channel
        band, self._awaited = self._bands[channel], None
        if now_ns < self._open_ns.get(band.name, 0):
            self._awaited = mode, channel
            return CLOSED
        self._open_ns[band.name] = eu868.reopens_ns(now_ns, mode.airtime_ns, band)
        return channel

    def opens_ns(self, mode: Mode) -> int:
        return self._open_ns[self._bands[self._awaited[1]].name] if self._awaited else 0
