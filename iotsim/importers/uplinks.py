"""Import a log of uplinks as the messages that devices sent."""

from dataclasses import dataclass, replace

import numpy as np

from iotsim.errors import InputError
from iotsim.importers.column import Column, Integers, Mask, count
from iotsim.importers.roles import Role, plain
from iotsim.importers.table import Source, Table, TableOptions, read_table
from iotsim.importers.times import TIME_ROLES, Date, read_times, time_column

_ROLES = (
    *TIME_ROLES,
    Role(
        "device",
        (
            "device deviceid devid enddevice enddeviceid node nodeid sensor sensorid",
            "deveui deviceeui",
            "devicename dev eui mac src",
            "devaddr deviceaddress",
            "id name label",
        ),
    ),
    Role(
        "counter",
        ("fcnt fcntup framecounter framecount", "counter sequence seq seqno seqnum sequencenumber"),
    ),
    Role("direction", ("direction", "dir"), internal=True),
)
_MINUTE_NS = 60 * 10**9
_SAME_MESSAGE_MINUTES = 10
_UP, _DOWN = r"(?i)up|up[-_ ]?link|ul|u", r"(?i)down|down[-_ ]?link|dl|dn|d"


@dataclass(frozen=True)
class UplinkLog:
    """Messages in time order. `devices` indexes `labels`, and is all 0 when there are none."""

    times_ns: Integers
    devices: Integers
    labels: tuple[str, ...] | None
    date: Date | None  # of time 0, if the times are dates
    merged_blindly: bool  # rows were merged by counter, though an unread column may name devices
    notes: tuple[str, ...]


def read_uplinks(source: Source, options: TableOptions) -> UplinkLog:
    """Read a log in any row order, leaving out downlinks and merging copies of one message."""
    table = _without_downlinks(read_table(source, options, _ROLES))
    times_ns, date = read_times(table, time_column(table) or table.require("time"))
    labels, devices = _devices(table, len(times_ns))
    rows = len(times_ns)
    if "counter" in table.columns:
        kept = _first_copies(table, times_ns, devices)
        times_ns, devices = times_ns[kept], devices[kept]
    order = np.lexsort((devices, times_ns))
    times_ns, devices = times_ns[order], devices[order]
    twins = int(((np.diff(times_ns) == 0) & (np.diff(devices) == 0)).sum())
    if twins and labels and "counter" not in table.columns:
        table.note(
            f"kept {count(twins, 'row')} with the time and device of another. To merge copies "
            f"of a message, name the frame counter in {options.key}.columns.counter."
        )
    if len(times_ns) >= 20 and not (times_ns % _MINUTE_NS).any():
        table.note("all times are whole minutes, so messages of one minute are sent together.")
    blindly = len(times_ns) < rows and _may_name_devices(table)
    return UplinkLog(times_ns, devices, labels, date, blindly, tuple(table.notes))


def _may_name_devices(table: Table) -> bool:
    """Whether a column that was not read could be the devices'."""
    settled = "device" in table.columns or "device" in table.options.columns
    return not settled and len(table.layout.headers) > len(table.columns)


def _without_downlinks(table: Table) -> Table:
    direction = table.columns.get("direction")
    if direction is None:
        return table
    up, down = direction.matches(_UP), direction.matches(_DOWN)
    if not (up | down).any():
        table.note(f"column {direction.header!r} says neither up nor down; all rows are uplinks.")
        return table
    direction.refuse(~(up | down), "is not a direction. Write 'up' or 'down'.")
    if down.all():
        raise InputError(f"{table.origin} has no uplinks: {direction.header!r} is always down.")
    if not down.any():
        return table
    table.note(f"left out {count(int(down.sum()), 'downlink row')}.")
    columns = {role: column.only(up) for role, column in table.columns.items()}
    return replace(table, columns=columns)


def _devices(table: Table, rows: int) -> tuple[tuple[str, ...] | None, Integers]:
    column, options = table.columns.get("device"), table.options
    if column is None:
        if _may_name_devices(table):
            table.note(
                f"no device column was recognised. Name one in {options.key}.columns.device."
            )
        return None, np.zeros(rows, dtype=np.int64)
    unused = options.setting("columns.device", "")
    column.refuse(column.missing(), f"names no device. Fill it in, or set {unused}.")
    labels, devices = column.categories()
    if 1 < rows == len(labels) and plain(column.header) == "id" and "device" not in options.columns:
        raise InputError(
            f"{table.origin}: column {column.header!r} differs in every row, so it may number rows "
            f"or devices. Set {options.setting('columns.device', column.header)} or {unused}."
        )
    if len({label.casefold() for label in labels}) < len(labels):
        table.note("some device ids differ only in letter case; they are separate devices.")
    return labels, devices


def _counters(table: Table, column: Column) -> Integers:
    """Number the distinct counters from 0, with -1 where a row has none."""
    absent = column.missing()
    column.refuse(
        ~absent & ~column.matches(r"\d[\d\s\pZ.,'’]*(?:[eE]\+\d+)?|(?i:(0x)?[0-9a-f]+)"),
        "is not a frame counter, which is a whole number. To do without the column, set "
        f"{table.options.setting('columns.counter', '')}.",
    )
    if column.matches(r".*E\+.*").any():
        table.note("some counters have an exponent; if they were rounded, too many rows merge.")
    if absent.any():
        table.note(f"took {count(int(absent.sum()), 'row')} with no counter as one message each.")
    return np.where(absent, -1, column.categories()[1])


def _first_copies(table: Table, times_ns: Integers, devices: Integers) -> Mask:
    """Mark the earliest row of each message."""
    counters = _counters(table, table.columns["counter"])
    order = np.lexsort((times_ns, counters, devices))
    times, window_ns = times_ns[order], _SAME_MESSAGE_MINUTES * _MINUTE_NS
    first = counters[order] < 0
    first[0] = True
    first[1:] |= (np.diff(devices[order]) != 0) | (np.diff(counters[order]) != 0)
    first[1:] |= np.diff(times) > window_ns
    # The window runs from a message's first row, so a stuck counter cannot swallow a whole log.
    starts = np.flatnonzero(first)
    ends = np.append(starts[1:], len(times))
    long = times[ends - 1] - times[starts] > window_ns
    for start, end in zip(starts[long], ends[long], strict=True):
        while start < end:
            first[start] = True
            start += np.searchsorted(times[start:end], times[start] + window_ns, side="right")
    if not first.all():
        table.note(
            f"merged {count(len(times), 'row')} into {count(int(first.sum()), 'message')}, as rows "
            f"of one device with the same counter within {_SAME_MESSAGE_MINUTES} minutes are one."
        )
    kept = np.empty_like(first)
    kept[order] = first
    return kept
