"""One run's devices, as arrays: where each stands, and how long and how often it sends."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from iotsim.radio.coverage import Coverage, find_coverage
from iotsim.radio.lora import SPREADING_FACTORS
from iotsim.radio.propagation import Propagation
from iotsim.world.spec import Floats, Group, Ints, LoRa, Point
from iotsim.world.streams import Use, stream


@dataclass(frozen=True)
class Deployment:
    group: Ints
    airtime_ns: Ints
    rate: Floats  # messages a round
    coverage: Coverage | None  # with LoRa


def by_device(point: Point, values: list[Any]) -> Any:
    """One value for each group, repeated for each of its devices."""
    return np.repeat(values, [group.count for group in point.groups])


def mean_rate(group: Group, round_ns: int) -> Floats | float:
    """Messages a round: one number for the group, or one for each device of a log."""
    traffic = group.traffic
    if traffic.times_ns is None:
        return traffic.share * (round_ns / traffic.interval_ns)
    stay_ns = max(1, group.leaves_ns - group.joins_ns)
    replayed = int(np.searchsorted(traffic.times_ns, stay_ns))
    if traffic.devices is None:
        return replayed / group.count * round_ns / stay_ns
    messages = np.bincount(traffic.devices[:replayed], minlength=group.count)
    return messages.astype(np.float64) * (round_ns / stay_ns)


def deploy(point: Point, run: int) -> Deployment:
    rate = np.concatenate(
        [np.broadcast_to(mean_rate(group, point.round_ns), group.count) for group in point.groups]
    )
    group = by_device(point, list(range(len(point.groups))))
    if not point.lora:
        return Deployment(group, np.full(point.devices, point.airtime_ns), rate, None)
    coverage = _cover(point, point.lora, run)
    airtimes = [
        [point.lora.airtime_ns(g.payload, sf) for sf in SPREADING_FACTORS] for g in point.groups
    ]
    return Deployment(group, np.array(airtimes)[group, coverage.sf - 7], rate, coverage)


def _cover(point: Point, lora: LoRa, run: int) -> Coverage:
    groups = point.groups
    devices = [_place(g, stream(point.seed, run, Use.PLACEMENT, i)) for i, g in enumerate(groups)]
    gateways = np.array([gateway.position_m for gateway in point.gateways])
    shadowing = stream(point.seed, run, Use.SHADOWING)
    return find_coverage(
        Propagation(lora.path_loss, np.concatenate(devices), gateways, shadowing),
        lora.modem,
        by_device(point, [group.tx_power_dbm for group in groups]),
        by_device(point, [group.lowest_sf for group in groups]),
        by_device(point, [group.highest_sf for group in groups]),
    )


def _place(group: Group, rng: np.random.Generator) -> Floats:
    placement = group.placement
    assert placement is not None  # every LoRa group has one
    if placement.positions_m is not None:
        return placement.positions_m
    if placement.kind == "disc":
        area, turn = rng.random((group.count, 2)).T
        x, y = np.sqrt(area) * np.cos(2 * np.pi * turn), np.sqrt(area) * np.sin(2 * np.pi * turn)
    else:
        row, column = np.divmod(np.arange(group.count), math.ceil(math.sqrt(group.count)))
        x, y = column - column.max() / 2, row - row.max() / 2
    positions: Floats = np.stack([x, y], axis=-1) * placement.size_m + placement.center_m
    return positions
