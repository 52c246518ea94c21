"""How many managed devices are in each mode."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from iotsim._types import Columns
from iotsim.network.air.tx_config import TxConfig
from iotsim.radio.lora import POWERS_DBM, SPREADING_FACTORS


class SettingsHistogram:
    def __init__(self, channels: int) -> None:
        self._channels = channels
        self.devices: dict[TxConfig, int] = defaultdict(int)

    def change_devices(self, modes: Iterable[TxConfig], sign: int) -> None:
        for mode in modes:
            self.devices[mode] += sign * mode.managed

    def columns(self, lora: bool) -> Columns:
        """One row of the series. A device that hops is shared out over its mask."""
        by_channel, by_sf, by_power = (
            [0.0] * self._channels,
            [0] * len(SPREADING_FACTORS),
            [0] * len(POWERS_DBM),
        )
        for mode, count in list(self.devices.items()):
            if not count:
                del self.devices[mode]
                continue
            for channel in mode.channels:
                by_channel[channel] += count / len(mode.channels)
            if lora:
                by_sf[mode.sf - SPREADING_FACTORS[0]] += count
                by_power[round(mode.settings.tx_power_dbm or 0) - POWERS_DBM[0]] += count
        rates = {"devices_by_sf": np.array(by_sf), "devices_by_power": np.array(by_power)}
        return {"devices_by_channel": np.array(by_channel), **(rates if lora else {})}
