"""The rules by which a device may send: none, or LoRaWAN class A's."""

from collections.abc import Callable
from typing import Protocol

from iotsim.lorawan import class_a
from iotsim.lorawan.duty_cycle import DutyCycle
from iotsim.lorawan.regions import Band
from iotsim.network.air.tx_config import TxConfig
from iotsim.network.messages import HOPPING

CLOSED = -1  # in place of a channel: none may be used yet


class Mac(Protocol):
    listening_ns: int  # after a message's last uplink, before the next may start
    waiting_ns: int  # the same, when the message may be sent again
    retry_delay_ns: int

    def pick(self, mode: TxConfig, now_ns: int) -> int:
        """Take one of the mode's channels for a packet that starts now, or give `CLOSED`."""

    def opens_ns(self, mode: TxConfig) -> int:
        """When one of them may next be used."""


class NoDutyCycleMac:
    """Any channel, with no duty cycle. It keeps no state, so a group's devices share one."""

    def __init__(
        self, draw: Callable[[], float], listening_ns: int, waiting_ns: int, retry_delay_ns: int
    ) -> None:
        self._draw, self.listening_ns = draw, listening_ns
        self.waiting_ns, self.retry_delay_ns = waiting_ns, retry_delay_ns

    def pick(self, mode: TxConfig, now_ns: int) -> int:
        if mode.place == HOPPING:
            return mode.channels[int(self._draw() * len(mode.channels))]
        return mode.place

    def opens_ns(self, mode: TxConfig) -> int:
        return 0


class DutyCycleMac:
    """Two receive windows after each uplink, and any channel whose sub-band is open."""

    __slots__ = ("_bands", "_draw", "_duty", "listening_ns", "retry_delay_ns", "waiting_ns")

    def __init__(
        self, draw: Callable[[], float], bands: tuple[Band, ...], duty: DutyCycle, listening_ns: int
    ) -> None:
        self._draw, self._bands, self._duty = draw, bands, duty
        self.listening_ns = self.waiting_ns = listening_ns
        self.retry_delay_ns = class_a.RETRY_DELAY_NS

    def pick(self, mode: TxConfig, now_ns: int) -> int:
        duty, bands, airtime_ns, channels = self._duty, self._bands, mode.airtime_ns, mode.channels
        if now_ns < duty.clear_ns:
            channels = tuple([k for k in channels if duty.opens_ns(bands[k], airtime_ns) <= now_ns])
            if not channels:
                return CLOSED
        channel = channels[int(self._draw() * len(channels)) if len(channels) > 1 else 0]
        duty.spend(bands[channel], now_ns, airtime_ns)
        return channel

    def opens_ns(self, mode: TxConfig) -> int:
        bands = {self._bands[k] for k in mode.channels}
        return min((self._duty.opens_ns(band, mode.airtime_ns) for band in bands), default=0)
