"""Resolves [[devices]]."""

from dataclasses import replace
from typing import TYPE_CHECKING

from iotsim.errors import InputError
from iotsim.lorawan import eu868
from iotsim.radio.lora import LONGEST_FRAME, SPREADING_FACTORS
from iotsim.scenario import schema
from iotsim.scenario.resolve.reader import Reader
from iotsim.scenario.resolve.sites import Sites
from iotsim.scenario.resolve.uplink_logs import Logs, match_senders
from iotsim.world import spec

if TYPE_CHECKING:
    from iotsim.importers.uplinks import UplinkLog

Labels = tuple[str, ...] | None
_DEFAULT_RADIUS_M = 100.0


def read_groups(
    top: schema.Top, reader: Reader, sites: Sites, logs: Logs, lora: spec.LoRa | None, channels: int
) -> list[spec.Group]:
    """The groups. A backoff that is left to its default is -1, as it depends on the round."""
    duration_ns = reader.time("duration", top.duration)
    groups: list[spec.Group] = []
    first = 0
    for i, table in enumerate(top.devices):
        key = f"devices.{i}"
        if table.channel is not None and table.channel >= channels:
            raise InputError(
                f"{key}.channel = {table.channel}: channels are numbered 0 to {channels - 1}"
            )
        joins_ns, leaves_ns = _stay(key, table, reader, duration_ns)
        traffic = _traffic(f"{key}.traffic", table.traffic, reader, logs)
        log = logs.by_key.get(f"{key}.traffic")
        senders = log.labels if log else None
        placement, ids = sites.placement(i)
        count = _count(key, table.count, placement, None if ids else senders)
        if log:
            _refuse_guesses(key, table, log, ids, count)
        if ids and senders:
            traffic = match_senders(key, traffic, senders, ids, reader)
        if traffic.times_ns is not None:
            late = int((traffic.times_ns >= leaves_ns - joins_ns).sum())
            if late:
                reader.notes.append(
                    f"{key}.traffic: {late:,} of {len(traffic.times_ns):,} messages come after "
                    f"the end and are not replayed; "
                    f"the log runs to {traffic.times_ns[-1] / 1e9:,.0f} s"
                )
            if 2 * traffic.times_ns[-1] < leaves_ns - joins_ns:
                reader.notes.append(
                    f"{key}.traffic: the log ends after {traffic.times_ns[-1] / 1e9:,.0f} s and "
                    "is not repeated, so its rate is averaged over a mostly silent run"
                )
        if not lora:
            reader.unused(key, table, "placement sf tx_power_dbm", "with the ideal radio")
        elif placement is None:
            placement = spec.Placement("disc", _DEFAULT_RADIUS_M)
            reader.notes.append(f"{key} has no placement, so it is on a disc of 100 m")
        if not table.retries:
            reader.unused(key, table, "backoff", "without retries")
        backoff_ns = -1 if table.backoff is None else reader.time(f"{key}.backoff", table.backoff)
        sfs = _spreading_factors(key, table, lora, reader) if lora else [0]
        groups.append(
            spec.Group(
                name=table.name or f"group {i}",
                first=first,
                count=count,
                labels=ids or senders,
                traffic=traffic,
                channel=table.channel,
                joins_ns=joins_ns,
                leaves_ns=leaves_ns,
                payload=table.payload,
                queue=table.queue,
                retries=table.retries,
                backoff_ns=backoff_ns,
                placement=placement,
                lowest_sf=sfs[0],
                highest_sf=sfs[-1],
                tx_power_dbm=table.tx_power_dbm,
            )
        )
        first += count
    if first > schema.MOST_DEVICES:
        raise InputError(f"devices: {first:,} in all; the limit is {schema.MOST_DEVICES:,} devices")
    return groups


def _stay(key: str, table: schema.Devices, reader: Reader, duration_ns: int) -> tuple[int, int]:
    joins_ns, leaves_ns = reader.time(f"{key}.joins", table.joins), duration_ns
    if table.leaves is not None:
        leaves_ns = reader.time(f"{key}.leaves", table.leaves)
        if leaves_ns <= joins_ns:
            raise InputError(
                f"{key}.leaves = {table.leaves!r} must come after {key}.joins = {table.joins!r}"
            )
    if joins_ns >= duration_ns:
        reader.notes.append(f"{key}.joins is not before the end, so the group never sends")
    return min(joins_ns, duration_ns), min(leaves_ns, duration_ns)


def _traffic(key: str, given: schema.Traffic, reader: Reader, logs: Logs) -> spec.Traffic:
    if isinstance(given, schema.Bernoulli):
        return spec.Traffic(given.kind, reader.slot_ns, given.p)
    if isinstance(given, schema.Trace):
        return logs.traffic(key)
    traffic = spec.Traffic(given.kind, reader.time(f"{key}.interval", given.interval))
    if isinstance(given, schema.Periodic):
        traffic = replace(traffic, spread_ns=reader.time(f"{key}.jitter", given.jitter))
        if traffic.spread_ns > traffic.interval_ns:
            raise InputError(f"{key}.jitter = {given.jitter!r} must not exceed {key}.interval")
    if isinstance(given, schema.Alarm):
        spread_ns = reader.time(f"{key}.spread", given.spread)
        traffic = replace(traffic, share=given.share, spread_ns=spread_ns)
    return traffic


def _count(key: str, count: int | None, placement: spec.Placement | None, senders: Labels) -> int:
    claims = {f"{key}.count": count}
    if placement and placement.positions_m is not None:
        claims[f"{key}.placement.file"] = len(placement.positions_m)
    if senders:
        claims[f"{key}.traffic.file"] = len(senders)
    counts = {source: n for source, n in claims.items() if n is not None}
    if not counts:
        raise InputError(f"{key}.count: this key is required")
    if len(set(counts.values())) > 1:
        stated = ", but ".join(f"{source} gives {n:,}" for source, n in counts.items())
        hint = (
            "; count may be left out"
            if count
            else f"; ids in {key}.placement.file would match them"
        )
        raise InputError(f"{stated} devices. They must agree{hint}")
    return next(iter(counts.values()))


def _refuse_guesses(
    key: str, table: schema.Devices, log: "UplinkLog", ids: Labels, count: int
) -> None:
    """A device column that was not recognised must not merge or misplace devices."""
    if count > 1 and log.merged_blindly:
        raise InputError(
            f"{key}.traffic.file: no device column was recognised, so rows of different devices "
            f"with one frame counter would be merged. Name it in {key}.traffic.columns.device, "
            'or set that to "" if the log is of one device'
        )
    placement = table.placement
    unnamed = isinstance(placement, schema.Surveyed) and "id" not in (placement.columns or {})
    if count > 1 and log.labels and not ids and unnamed:
        raise InputError(
            f"{key}.placement.file: no id column was recognised, so its rows cannot be matched "
            f'with the log\'s devices. Name it in {key}.placement.columns.id, or set that to "" '
            f"if the rows are in the order of the ids: {log.labels[0]!r}, {log.labels[1]!r}..."
        )


def _spreading_factors(
    key: str, table: schema.Devices, lora: spec.LoRa, reader: Reader
) -> list[int]:
    """Those that the group may use and that can carry its payload."""
    regulated = lora.rx2_band != eu868.UNREGULATED
    room = LONGEST_FRAME - lora.frame_overhead
    largest = {
        sf: min(room, eu868.LARGEST_PAYLOAD[sf]) if regulated else room
        for sf in SPREADING_FACTORS
        if table.sf in (sf, "lowest")
    }
    usable = [sf for sf, size in largest.items() if table.payload <= size]
    if not usable:
        sf = min(largest)
        raise InputError(
            f"{key}.payload = {table.payload} is too long for {key}.sf = {table.sf!r}: "
            f"SF{sf} carries at most {largest[sf]} bytes"
        )
    if table.tx_power_dbm > (most := min(band.most_dbm for band in lora.bands)):
        reader.notes.append(f"{key}.tx_power_dbm is above EU868's limit of {most:g} dBm")
    return usable
