"""The table of devices at the end of a run: their counts, settings and energy."""

from collections import defaultdict

import numpy as np

from iotsim.lorawan import energy
from iotsim.network.air.modes import Mode
from iotsim.network.topology import Network
from iotsim.results import metrics
from iotsim.results.record import Columns
from iotsim.world.deployment import by_device
from iotsim.world.spec import Floats, Ints

_HOPELESS = 1e-3  # the chance of a packet


def device_columns(network: Network) -> Columns:
    point, counts = network.point, network.counts
    numbers: dict[Mode, int] = defaultdict(lambda: len(numbers))
    mode_of = np.array([numbers[device.mode] for device in network.devices])
    modes = list(numbers)

    def each(values: list[object]) -> np.ndarray:
        column: np.ndarray = np.array(values)[mode_of]
        return column

    columns = {
        "device": np.arange(point.devices),
        "group": by_device(point, [group.name for group in point.groups]),
        "managed": each([mode.managed for mode in modes]),
        "channel": each([mode.place if mode.place >= 0 else np.nan for mode in modes]),
        "channels": each(
            [" ".join(map(str, mode.settings.channels or ())).encode() for mode in modes]
        ),
        "nb_trans": each([mode.nb_trans for mode in modes]),
        "messages": counts.messages,
        "messages_delivered": np.array(counts.arrived),
        **metrics.outcome_columns(counts.by_device),
        "gateways_in_range": np.full(point.devices, len(point.gateways)),
    }
    if any(group.labels for group in point.groups):
        labels = [g.labels or range(g.first, g.first + g.count) for g in point.groups]
        columns["label"] = np.array([str(label) for group in labels for label in group])
    if (coverage := network.deployment.coverage) and network.windows:
        stays_ns = [max(0, g.leaves_ns - max(g.joins_ns, point.warmup_ns)) for g in point.groups]
        awake_j = np.array(counts.energy_j) + energy.listening_j(1) * np.array(
            network.windows.extra_listening_ns
        )
        columns["x_m"], columns["y_m"] = coverage.propagation.devices_m.T
        columns |= {
            "gateways_in_range": coverage.links,
            "sf": each([mode.sf for mode in modes]),
            "tx_power_dbm": each([mode.settings.tx_power_dbm for mode in modes]),
            "energy_j": awake_j + by_device(point, stays_ns) * energy.SLEEP_W / 1e9,
        }
    columns["stranded"] = _stranded(network, columns, modes, mode_of)
    return columns


def _stranded(network: Network, columns: Columns, modes: list[Mode], mode_of: Ints) -> np.ndarray:
    """Commanded into settings by which nothing gets through, and reachable only after an uplink.

    A fallback may free such a device later, but has not yet.
    """
    point, policy, coverage = network.point, network.policy, network.deployment.coverage
    stranded = np.zeros(point.devices, bool)
    if not (policy.servers or (policy.entry.central and point.control.after_uplink)):
        return stranded
    stays = by_device(point, [g.joins_ns < g.leaves_ns == point.duration_ns for g in point.groups])
    devices = np.flatnonzero(stays & columns["managed"])
    rows = by_device(point, [group.qualities for group in point.groups])[devices]
    now, at_first = np.zeros((2, len(devices)))
    for k in range(point.channels):
        quality: Floats = network.conditions.qualities[rows, k]
        usable = quality * np.array([k in mode.channels for mode in modes])[mode_of[devices]]
        if coverage:
            noise_db = network.conditions.noise_at_gateways(k)
            usable *= coverage.chance_heard(
                devices, columns["sf"][devices], columns["tx_power_dbm"][devices], k, noise_db
            )
            quality = quality * coverage.chance_heard(
                devices, coverage.sf[devices], coverage.tx_power_dbm[devices], k, noise_db
            )
        now, at_first = np.maximum(now, usable), np.maximum(at_first, quality)
    pinned = np.array([mode.place >= 0 for mode in modes])[mode_of[devices]]
    stranded[devices] = (now < _HOPELESS) & (pinned | (at_first >= _HOPELESS))
    return stranded
