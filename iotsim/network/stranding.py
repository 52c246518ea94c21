"""Which devices end a run with settings by which nothing gets through, and out of all reach."""

import numpy as np

from iotsim._types import Floats, Ints
from iotsim.network.air.tx_config import TxConfig
from iotsim.network.builder import Network
from iotsim.world.deployment import by_device

_HOPELESS = 1e-3  # the chance of a packet


def stranded(network: Network, modes: list[TxConfig], mode_of: Ints) -> np.ndarray:
    """By device. Only a reply to an uplink could mend its settings, or a fallback yet to come."""
    point, policy = network.point, network.policy
    found = np.zeros(point.devices, bool)
    pins_by_reply = policy.entry.central and point.control.after_uplink
    if not (policy.servers or pins_by_reply):
        return found
    ends = [
        g.channel is None and g.joins_ns < g.leaves_ns == point.duration_ns for g in point.groups
    ]
    devices = np.flatnonzero(by_device(point, ends))

    def each(values: list[object]) -> np.ndarray:
        column: np.ndarray = np.array(values)[mode_of[devices]]
        return column

    # A device's own policy, or a controller that needs no uplink, can still change its channel.
    roams = policy.entry.kind == "device" or (policy.entry.central and not pins_by_reply)
    sf, power_dbm = each([m.sf for m in modes]), each([m.settings.tx_power_dbm for m in modes])
    first_sf, first_dbm = sf, power_dbm
    if coverage := network.deployment.coverage:
        first_sf, first_dbm = coverage.sf[devices], coverage.tx_power_dbm[devices]
    now, at_first = np.zeros((2, len(devices)))
    for k in range(point.channels):
        uses = each([not _too_long(m) if roams else k in m.channels for m in modes])
        now = np.maximum(now, uses * _chance(network, devices, sf, power_dbm, k))
        at_first = np.maximum(at_first, _chance(network, devices, first_sf, first_dbm, k))
    pinned = each([m.place >= 0 and not roams for m in modes])
    found[devices] = (now < _HOPELESS) & (pinned | (at_first >= _HOPELESS))
    return found


def _too_long(mode: TxConfig) -> bool:
    """Whether its spreading factor cannot carry the payload."""
    return bool(mode.settings.channels) and not mode.channels


def _chance(network: Network, devices: Ints, sf: Ints, power_dbm: Floats, channel: int) -> Floats:
    """Of a lone packet from each device, as the channel now is."""
    conditions, deployment = network.conditions, network.deployment
    rows = np.array([group.qualities for group in network.point.groups])[deployment.group[devices]]
    chance: Floats = conditions.qualities[rows, channel]
    if coverage := deployment.coverage:
        noise_db = conditions.noise_at_gateways(channel)
        chance *= coverage.chance_heard(devices, sf, power_dbm, channel, noise_db)
    return chance
