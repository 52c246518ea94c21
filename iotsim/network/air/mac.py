"""Medium access: which channel a device may take for a packet, and how long it then listens."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from iotsim.lorawan.duty_cycle import DutyCycle
from iotsim.lorawan.regions import Band
from iotsim.network.air.tx_config import TxConfig
from iotsim.network.messages import HOPPING


class Mac(Protocol):
    listening_ns: int  # from the end of a message's last packet until the next may start
    ack_wait_ns: int  # the same for an earlier packet, whose acknowledgement would spare a retry
    retry_delay_ns: int  # the least further delay before a retransmission

    def take_channel(self, config: TxConfig, now_ns: int) -> int | None:
        """Return the channel for a packet that starts now, or None if none may be used yet."""

    def opens_ns(self, config: TxConfig) -> int:
        """Return the time from which one of the configuration's channels may be used."""


@dataclass(slots=True)
class NoDutyCycleMac:
    """Any channel may be used at any time. It has no state, so a group's devices share one."""

    random: Callable[[], float]
    listening_ns: int
    ack_wait_ns: int
    retry_delay_ns: int

    def take_channel(self, config: TxConfig, now_ns: int) -> int | None:
        if config.assignment == HOPPING:
            return config.channels[int(self.random() * len(config.channels))]
        return config.assignment

    def opens_ns(self, config: TxConfig) -> int:
        return 0


@dataclass(slots=True)
class DutyCycleMac:
    """A channel may be used only while the duty cycle leaves its sub-band open."""

    random: Callable[[], float]
    listening_ns: int
    ack_wait_ns: int
    retry_delay_ns: int
    bands: tuple[Band, ...]  # by channel
    duty_cycle: DutyCycle

    def take_channel(self, config: TxConfig, now_ns: int) -> int | None:
        duty_cycle, bands, airtime_ns = self.duty_cycle, self.bands, config.airtime_ns
        channels = config.channels
        if now_ns < duty_cycle.all_open_ns:
            channels = tuple(
                [k for k in channels if duty_cycle.opens_ns(bands[k], airtime_ns) <= now_ns]
            )
            if not channels:
                return None
        channel = channels[int(self.random() * len(channels)) if len(channels) > 1 else 0]
        duty_cycle.spend(bands[channel], now_ns, airtime_ns)
        return channel

    def opens_ns(self, config: TxConfig) -> int:
        bands = {self.bands[k] for k in config.channels}
        return min((self.duty_cycle.opens_ns(band, config.airtime_ns) for band in bands), default=0)
