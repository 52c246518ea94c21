"""The table of devices at the end of a run: their counts, settings and energy."""

from collections import defaultdict

import numpy as np

from iotsim._types import Columns
from iotsim.lorawan import energy
from iotsim.network.air.tx_config import TxConfig
from iotsim.network.builder import Network
from iotsim.network.stranding import stranded
from iotsim.results import metrics
from iotsim.world.deployment import by_device


def device_columns(network: Network) -> Columns:
    point, counts = network.point, network.counts
    numbers: dict[TxConfig, int] = defaultdict(lambda: len(numbers))
    config_of = np.array([numbers[device.config] for device in network.devices])
    configs = list(numbers)

    def each(values: list[object]) -> np.ndarray:
        """Turn a value for each configuration into a column by device."""
        column: np.ndarray = np.array(values)[config_of]
        return column

    columns = {
        "device": np.arange(point.devices),
        "group": by_device(point, [group.name for group in point.groups]),
        "managed": each([config.managed for config in configs]),
        "channel": each(
            [config.assignment if config.assignment >= 0 else np.nan for config in configs]
        ),
        "channel_mask": each(
            [" ".join(map(str, config.settings.channels or ())).encode() for config in configs]
        ),
        "nb_trans": each([config.nb_trans for config in configs]),
        "messages": counts.messages,
        "messages_delivered": np.array(counts.arrived),
        **metrics.outcome_columns(counts.by_device),
        "gateways_in_range": np.full(point.devices, len(point.gateways)),
    }
    if any(group.labels for group in point.groups):
        labels = [g.labels or range(g.first, g.first + g.count) for g in point.groups]
        columns["label"] = np.array([str(label) for group in labels for label in group])
    if (coverage := network.deployment.coverage) and network.downlink_scheduler:
        stays_ns = [max(0, g.leaves_ns - max(g.joins_ns, point.warmup_ns)) for g in point.groups]
        awake_j = np.array(counts.energy_j) + energy.listening_j(1) * np.array(
            network.downlink_scheduler.extra_listening_ns
        )
        columns["x_m"], columns["y_m"] = coverage.propagation.devices_m.T
        columns |= {
            "gateways_in_range": coverage.gateways_in_range,
            "sf": each([config.sf for config in configs]),
            "tx_power_dbm": each([config.settings.tx_power_dbm for config in configs]),
            "energy_j": awake_j + by_device(point, stays_ns) * energy.SLEEP_W / 1e9,
        }
    columns["stranded"] = stranded(network, configs, config_of)
    return columns
