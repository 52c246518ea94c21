"""Turns a scenario's keys into a `Point`, refusing keys that do not fit together."""

from dataclasses import replace
from typing import Any

from iotsim.errors import InputError
from iotsim.lorawan import eu868
from iotsim.scenario import schema
from iotsim.scenario.resolve.channels import read_channels, read_lora
from iotsim.scenario.resolve.control import read_control, route_gateways, with_defaults
from iotsim.scenario.resolve.groups import read_groups
from iotsim.scenario.resolve.identity import point_digest
from iotsim.scenario.resolve.policies import read_policies
from iotsim.scenario.resolve.reader import Reader, Shelf
from iotsim.scenario.resolve.sites import Sites
from iotsim.scenario.resolve.uplink_logs import Logs
from iotsim.world import spec

_BACKOFF_ROUNDS = 10


def resolve(given: schema.Top, shelf: Shelf, swept: dict[str, Any]) -> spec.Point:
    top = with_defaults(given)
    reader = Reader(shelf, top.access.slot)
    duration_ns = reader.time("duration", top.duration)
    warmup_ns = reader.time("warmup", top.warmup)
    if warmup_ns >= duration_ns:
        raise InputError(
            f"warmup = {top.warmup!r} must be shorter than duration = {top.duration!r}"
        )
    logs = Logs(top, reader)
    channels = read_channels(top.channels, reader, logs)
    lora = read_lora(top, channels, reader)
    sites = Sites(top, reader)
    groups = read_groups(top, reader, sites, logs, lora, len(channels.labels))
    access = _read_access(top.access, reader)
    airtime_ns = _longest_airtime(top, access, lora, groups, reader)
    round_ns = access.slot_ns if access.slotted else airtime_ns
    backoff_ns = eu868.RETRY_SPREAD_NS if lora else _BACKOFF_ROUNDS * round_ns
    gateways = route_gateways(top, sites.gateways(), reader)
    control = read_control(top.control, reader, round_ns)
    policies = read_policies(top.policies, reader, round_ns)

    if all(group.channel is not None for group in groups):
        reader.notes.append("every group has a fixed channel, so the policies have no effect")
    if lora and not control.after_uplink:
        reader.notes.append(
            'control.downlink = "immediate" is not class A: commands then take no airtime'
        )
    if lora and min(g.up.delay_ns + g.down.delay_ns for g in gateways) > eu868.RX2_DELAY_NS:
        reader.notes.append(
            "control.uplink_delay and downlink_delay add up to more than 2 s, "
            "so every answer misses both receive windows"
        )
    return spec.Point(
        swept=swept,
        digest=point_digest(top, reader.files),
        files=reader.files,
        notes=tuple(dict.fromkeys(reader.notes)),
        duration_ns=duration_ns,
        warmup_ns=warmup_ns,
        round_ns=round_ns,
        runs=top.runs,
        seed=top.seed,
        engine=top.engine,
        regret=top.regret,
        policies=policies,
        skipped={},
        qualities=channels.qualities,
        channel_labels=channels.labels,
        groups=tuple(replace(g, backoff_ns=backoff_ns) if g.backoff_ns < 0 else g for g in groups),
        access=access,
        airtime_ns=airtime_ns,
        lora=lora,
        gateways=gateways,
        control=control,
    )


def _read_access(table: schema.Access, reader: Reader) -> spec.Access:
    if table.kind == "unslotted":
        reader.unused("access", table, "guard drift_ppm resync", "with unslotted access")
        return spec.Access(False, reader.slot_ns, 0, 0.0, 0)
    guard_ns = reader.time("access.guard", table.guard)
    if guard_ns >= reader.slot_ns:
        raise InputError(
            f"access.guard = {table.guard!r} must be shorter than access.slot = {table.slot!r}"
        )
    resync_ns = 0 if table.resync == "never" else reader.time("access.resync", table.resync)
    if 0 < resync_ns < reader.slot_ns:
        raise InputError(
            f"access.resync = {table.resync!r} must be at least access.slot = {table.slot!r}"
        )
    if not table.drift_ppm:
        reader.unused("access", table, "resync", "without access.drift_ppm")
    return spec.Access(True, reader.slot_ns, guard_ns, table.drift_ppm, resync_ns)


def _longest_airtime(
    top: schema.Top,
    access: spec.Access,
    lora: spec.LoRa | None,
    groups: list[spec.Group],
    reader: Reader,
) -> int:
    room_ns = access.slot_ns - access.guard_ns
    if lora:
        airtimes = [lora.airtime_ns(group.payload, group.highest_sf) for group in groups]
        airtime_ns = max(airtimes)
        i = airtimes.index(airtime_ns)
        source = (
            f"the airtime of devices.{i}.payload at devices.{i}.sf = {groups[i].highest_sf}, "
            f"{airtime_ns / 1e6:g} ms,"
        )
    elif top.radio.airtime is not None:
        airtime_ns = reader.time("radio.airtime", top.radio.airtime)
        source = f"radio.airtime = {top.radio.airtime!r}"
    elif access.slotted:
        return room_ns
    else:
        raise InputError('radio.airtime is required when access.kind = "unslotted", e.g. "50 ms"')
    if access.slotted and airtime_ns > room_ns:
        raise InputError(
            f"{source} is longer than access.slot = {top.access.slot!r} "
            f"less access.guard = {top.access.guard!r}"
        )
    return airtime_ns
