"""Draws the causes by which one run's links change. No draw depends on the policy."""

from iotsim._types import Floats
from iotsim.radio.changes.added_loss import AddedLoss
from iotsim.radio.changes.blockage import BlockedSpells
from iotsim.radio.changes.changing_power import GroupChanges
from iotsim.radio.changes.loss_change import LossChange
from iotsim.radio.changes.movement import Movement
from iotsim.radio.changes.paths import Paths
from iotsim.radio.changes.timed_links import TimedLinks
from iotsim.radio.fading import STANDARD_NORMAL
from iotsim.radio.propagation import LogDistance, Propagation
from iotsim.world.spec import LoRa, SweepPoint
from iotsim.world.streams import StreamId, hash_key


def causes_of_change(point: SweepPoint) -> list[str]:
    """Return the names of whatever changes the links or the gateways in this scenario."""
    lora, groups = point.lora, point.groups
    causes = {
        "slow fading": lora and lora.slow_fading,
        "blockage": any(group.blockage for group in groups),
        "movement": any(group.moves for group in groups),
        "the links' changes with time": lora and lora.links and lora.links.times_ns is not None,
        "gateway outages": any(gateway.outages for gateway in point.gateways),
    }
    return [name for name, present in causes.items() if present]


def links_change(point: SweepPoint) -> bool:
    return bool(set(causes_of_change(point)) - {"gateway outages"})


def most_drift_db(lora: LoRa) -> float:
    """Return the most by which slow fading can lower a link's loss."""
    if not lora.slow_fading:
        return 0.0
    own_db = lora.links.slow_sigmas_db().values() if lora.links else ()
    return max([lora.slow_fading.sigma_db, *own_db]) * STANDARD_NORMAL.headroom_db


def most_gain_db(lora: LoRa) -> float:
    """Return the most by which the loss of a device that stands still can fall."""
    return most_drift_db(lora) + (lora.links.most_gain_db() if lora.links else 0)


def paths_of(point: SweepPoint, run: int, index: int, starts_m: Floats) -> Paths | None:
    """Return where the devices of the group with this index go, or None if they stand still."""
    group = point.groups[index]
    if group.mobility:
        from iotsim.radio.changes.waypoints import WaypointPaths  # it imports Numba

        key = hash_key(point.seed, run, StreamId.MOBILITY, index)
        return WaypointPaths(group.mobility, starts_m, key)
    return group.placement.tracks if group.placement else None


def changes_by_device(
    point: SweepPoint, lora: LoRa, run: int, propagation: Propagation, added: AddedLoss
) -> list[GroupChanges]:
    common: list[LossChange] = [added] if point.processes else []
    if lora.slow_fading:
        from iotsim.radio.changes.drift import Drift  # it imports Numba

        own_db = lora.links.slow_sigmas_db() if lora.links else {}
        key = hash_key(point.seed, run, StreamId.SLOW_FADING)
        common.append(Drift(lora.slow_fading, own_db, key))
    if lora.links and lora.links.times_ns is not None:
        common.append(TimedLinks(lora.links))
    gain_db = most_gain_db(lora)
    changes: list[GroupChanges] = []
    for index, group in enumerate(point.groups):
        causes, movement = list(common), None
        if group.blockage:
            key = hash_key(point.seed, run, StreamId.BLOCKAGE)
            causes.append(BlockedSpells(group.blockage, key))
        if paths := paths_of(point, run, index, propagation.devices_m[group.devices]):
            assert isinstance(propagation, LogDistance)
            movement = Movement(paths, group.first, propagation)
        changes += [GroupChanges(causes, gain_db, movement)] * group.count
    return changes
