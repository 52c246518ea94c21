"""Counts the managed devices on each channel, spreading factor and power."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from iotsim._types import Columns
from iotsim.network.air.tx_config import TxConfig
from iotsim.radio.lora import POWERS_DBM, SPREADING_FACTORS


class SettingsHistogram:
    def __init__(self, channels: int) -> None:
        self._channels = channels
        self._devices: dict[TxConfig, int] = defaultdict(int)

    def change_devices(self, configs: Iterable[TxConfig], sign: int) -> None:
        """Count devices with these configurations as joining (+1) or leaving (-1)."""
        for config in configs:
            self._devices[config] += sign * config.managed

    def on_config_changed(self, device: int, old: TxConfig, new: TxConfig) -> None:
        self._devices[old] -= 1
        self._devices[new] += 1

    def columns(self, lora: bool) -> Columns:
        """Return one row of the series. A device that hops is shared out over its mask."""
        by_channel = [0.0] * self._channels
        by_sf, by_power = [0] * len(SPREADING_FACTORS), [0] * len(POWERS_DBM)
        for config, count in list(self._devices.items()):
            if not count:
                del self._devices[config]
                continue
            for channel in config.channels:
                by_channel[channel] += count / len(config.channels)
            if lora:
                by_sf[config.sf - SPREADING_FACTORS[0]] += count
                by_power[round(config.settings.tx_power_dbm or 0) - POWERS_DBM[0]] += count
        rates = {"devices_by_sf": np.array(by_sf), "devices_by_power": np.array(by_power)}
        return {"devices_by_channel": np.array(by_channel), **(rates if lora else {})}
