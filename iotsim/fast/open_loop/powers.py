"""A packet's power at a gateway, and the noise there: `ReceivedPower` and `SporadicNoise`."""

import math
from typing import NamedTuple

import numpy as np

from iotsim._jit import Record, Records, compiled
from iotsim._types import Floats
from iotsim.radio.compiled_draws import normal, uniform
from iotsim.radio.fading import TABLE_SIZE
from iotsim.radio.propagation import NEAREST_M, SHADOW_DRAWS

STEP_M = 25.0  # between the distances of `LinkTables.most_gains`

# A device as the radio sees it.
SENDER = np.dtype(
    [
        ("x_m", "f8"),
        ("y_m", "f8"),
        ("tx_power_mw", "f8"),
        ("needed_mw", "f8"),  # the sensitivity at its spreading factor
        ("packet", "i8"),  # the number of its latest packet, among those of that channel
        ("first_link", "i4"),
        ("end_link", "i4"),
        ("shadow_first", "i4"),  # see `LogDistance`
        ("shadow_step", "i4"),
        ("sf", "i4"),
        ("quality_row", "i4"),
    ]
)
# A link on which a device could be decoded, and how its latest packet began there.
LINK = np.dtype([("mean_mw", "f8"), ("power_mw", "f8"), ("gateway", "i4"), ("outcome", "i4")])
# A row of `radio.links`. Its key is the device's number times the gateways, plus the gateway's.
MEASURED_LINK = np.dtype([("key", "i8"), ("gain", "f8"), ("sigma_db", "f8")])
# Steady noise has a share of 0. `good` is a factor on the sensitivity.
NOISE = np.dtype([("good", "f8"), ("share", "f8"), ("bad_db", "f8"), ("sigma_db", "f8")])


class LinkTables(NamedTuple):
    gateways_m: Floats
    shadows: Floats  # each entry's gain at a distance of 1 m
    most_gains: Floats  # at each multiple of `STEP_M`, over the gain at 1 m
    fades: Floats  # as factors
    normals: Floats
    measured: Records  # in order of key, and by channel where links differ by channel


@compiled
def entry_for(table: Floats, packet: Record, gateway: int) -> float:
    """Return the packet's fade at a gateway. Where links do not vary, that is the first entry."""
    return float(table[(packet.fade_first + packet.fade_step * gateway) % TABLE_SIZE])


@compiled
def modelled_gain(
    run: Record, tables: LinkTables, packet: Record, gateway: int, rough: bool
) -> float:
    """Return the packet's gain to a gateway under `LogDistance`, with its fade.

    A `rough` gain is quicker to find, and is never too low.
    """
    east_m = packet.sender.x_m - tables.gateways_m[gateway, 0]
    north_m = packet.sender.y_m - tables.gateways_m[gateway, 1]
    metres = max(NEAREST_M, math.sqrt(east_m**2 + north_m**2))
    if rough:
        gain = tables.most_gains[int(min(metres / STEP_M, len(tables.most_gains) - 1))]
    else:
        gain = metres**-run.exponent
    shadow = 0
    if len(tables.shadows) > 1:
        shadow = (packet.sender.shadow_first + packet.sender.shadow_step * gateway) % SHADOW_DRAWS
    return float(gain * tables.shadows[shadow] * entry_for(tables.fades, packet, gateway))


@compiled
def measured_gain(tables: LinkTables, packet: Record, channel: int, gateway: int) -> float:
    """Return the packet's gain to a gateway under `MeasuredLinks`, with its fade."""
    rows, key = tables.measured, packet.device * len(tables.gateways_m) + gateway
    low, high = 0, len(rows) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if rows[middle, 0].key < key else (low, middle)
    row = rows[low, channel % rows.shape[1]]
    if row.key != key:
        return 0.0
    if row.sigma_db >= 0:
        fade_db = row.sigma_db * entry_for(tables.normals, packet, gateway)
        return float(row.gain * 10 ** (fade_db / 10))
    return float(row.gain * entry_for(tables.fades, packet, gateway))


@compiled
def noise_factor(noise: Record, normals: Floats, random_draw: float, gateway: int) -> float:
    """Return the factor by which sporadic noise raises the power that this packet needs."""
    key = np.uint64(random_draw * 2**53)
    if uniform(key, np.uint64(2 * gateway)) >= noise.share:
        return float(noise.good)
    bad_db = noise.bad_db + noise.sigma_db * normal(normals, key, np.uint64(2 * gateway + 1))
    return float(10 ** (max(0.0, bad_db) / 10))
