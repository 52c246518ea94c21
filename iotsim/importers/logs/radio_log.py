"""Import a log for `iotsim fit`: each uplink's radio settings, and each gateway's RSSI and SNR."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from iotsim._text import count, listed
from iotsim._types import Floats, Ints, Mask
from iotsim.errors import InputError
from iotsim.importers.columns.column import Column
from iotsim.importers.columns.ids import canonical
from iotsim.importers.columns.numbers import is_number, read_numbers, without_suffix
from iotsim.importers.columns.select import InputTable, Source, TableOptions
from iotsim.importers.columns.time_column import read_times, time_column
from iotsim.importers.header_matching import normalised
from iotsim.importers.logs.counter_recognition import with_counter_and_device
from iotsim.importers.logs.event_filter import omits_zeros, read_events
from iotsim.importers.logs.frame_counters import read_counters
from iotsim.importers.logs.gateway_recognition import with_gateway
from iotsim.importers.logs.radio_roles import RADIO_ROLES
from iotsim.importers.logs.spare_columns import headers_text, is_open
from iotsim.importers.logs.traffic_trace import read_devices
from iotsim.lorawan.class_a import FRAME_OVERHEAD

_MAIN_ROLES = ("counter", "device", "gateway", "frequency", "sf")


@dataclass(frozen=True)
class RadioLog:
    """A log's uplink rows, before the copies of a frame are merged. A missing value is NaN.

    `uplinks` has `time_ns` (since 1970 if `dated`), `device`, `counter` (-1 for none), `hertz`,
    `sf`, `dr`, `bandwidth_hz`, `payload`, `confirmed`, `power_dbm`, `nb_trans` and `adr`.

    `receptions` has `uplink` (a row of `uplinks`), `gateway`, `rssi_dbm` and `snr_db`.

    `unread` has the headers of the columns that were not read.
    """

    uplinks: pd.DataFrame
    receptions: pd.DataFrame
    devices: tuple[str, ...]
    gateways: tuple[str, ...]
    gateway_degrees: Floats  # latitude and longitude
    dated: bool
    things_stack: bool
    notes: tuple[str, ...]
    unread: tuple[str, ...] = ()


def read_radio_log(source: Source, options: TableOptions) -> RadioLog:
    table = read_events(source, options, RADIO_ROLES)
    times_ns, date = read_times(table, time_column(table) or table.require("time"))
    if not {"snr", "rssi"} & table.columns.keys():
        raise table.lacks("SNR or RSSI, from which links are fitted,", "snr")
    rows = len(times_ns)
    table = with_counter_and_device(table, times_ns, must_know_devices=True)
    labels, devices = read_devices(table, rows)
    counter = table.columns.get("counter")
    uplinks = {
        "time_ns": times_ns + (date.since_1970_ns if date else 0),
        "device": devices,
        "counter": read_counters(table, counter) if counter else np.full(rows, -1),
        "hertz": _hertz(table, rows),
        **_rates(table, rows),
        "payload": _payloads(table, rows),
        "confirmed": _confirmed(table, rows),
        "power_dbm": _values(table, "power", rows, -20, 36),
        "nb_trans": _values(table, "nb_trans", rows, 1, 15),
        "adr": _flags(table, "adr", rows),
    }
    # The text of the other columns is no longer needed, and memory is at its peak.
    columns = {n: c if c.role.repeats else replace(c, cells=None) for n, c in table.columns.items()}
    table = replace(table, columns=columns)
    del counter
    pa.default_memory_pool().release_unused()
    if is_open(table, "gateway"):
        signal = columns.get("snr") or columns["rssi"]
        levels = _by_distinct(signal, rows, lambda each: _lenient(table, each))
        table = with_gateway(table, signal, levels, times_ns, devices)
        del levels
    table = replace(table, spare=())
    unread, zeros = _note_unread(table), omits_zeros(table)
    headers = normalised(" ".join(column.header for column in columns.values()))
    receptions, gateways, degrees = _receptions(table, rows, zeros)
    return RadioLog(
        pd.DataFrame(uplinks, copy=False),
        receptions,
        labels or ("device",),
        gateways,
        degrees,
        date is not None,
        "uplinkmessage" in headers or "metadatagateways" in headers,
        tuple(table.notes),
        unread,
    )


def _note_unread(table: InputTable) -> tuple[str, ...]:
    """Return the unread columns, and name them unless a known export has all that matters."""
    unread = table.unread(hand_made=True).headers
    lacking = [role for role in _MAIN_ROLES if role not in table.columns]
    if "dr" in table.columns and "sf" in lacking:
        lacking.remove("sf")
    if unread and (lacking or not table.is_export):
        advice = (
            f" If one holds the {listed(lacking, last='or')}, name it, as in "
            f"{table.options.setting(f'columns.{lacking[0]}', '...')}."
            if lacking
            else ""
        )
        table.note(f"did not read {count(len(unread), 'column')}: {headers_text(unread)}.{advice}")
    return unread


def _by_distinct(column: Column | None, rows: int, read: Callable[[Column], Floats]) -> Floats:
    """Return the column's values, applying `read` once to each distinct cell. Blanks are NaN."""
    if column is None:
        return np.full(rows, np.nan)
    distinct, at = column.distinct()
    values, given = np.full(len(distinct.lines), np.nan), ~distinct.missing()
    if given.any():
        values[given] = read(distinct.only(given))
    return values[at]


def _values(table: InputTable, role: str, rows: int, least: float, most: float) -> Floats:
    """Return a role's numbers, NaN where absent, refusing any outside `least` to `most`."""

    def read(column: Column) -> Floats:
        bare = without_suffix(column, "(?i:dbm?)")
        values = (column.scale or 1) * read_numbers(table, bare, below_1000=True)
        column.refuse(
            (values < least) | (values > most),
            f"is not a possible {role}, which lies between {least:g} and {most:g}. To do without "
            f"the column, set {table.options.setting(f'columns.{role}', '')}.",
        )
        return values

    return _by_distinct(table.columns.get(role), rows, read)


def _magnitudes(table: InputTable, column: Column) -> Floats:
    """Return frequencies as they are written, ignoring any Hz, kHz or MHz after them."""
    bare = without_suffix(column, "(?i:[km]?hz)")
    small = bare.matches(r"\d{1,3}(?:[.,]\d*)?").all()
    return read_numbers(table, bare, below_1000=bool(small))


def _hertz(table: InputTable, rows: int) -> Floats:
    def read(column: Column) -> Floats:
        values = _magnitudes(table, column)
        hertz = values * np.select([values < 1e4, values < 1e7], [1e6, 1e3], 1)
        column.refuse((hertz < 1e8) | (hertz > 3e9), "is not a frequency, such as 868.1 (MHz).")
        return np.asarray(np.round(hertz, -2))  # Helium's are 32-bit floats

    return _by_distinct(table.columns.get("frequency"), rows, read)


def _rates(table: InputTable, rows: int) -> dict[str, Floats]:
    """Return each row's `sf`, `dr` and `bandwidth_hz`. A data rate that is not LoRa has SF 0.

    The SF column and the DR column may each hold text such as SF7BW125.
    """

    def found(role: str, pattern: str) -> Floats:
        def read(column: Column) -> Floats:
            matches = (re.fullmatch(f"(?i){pattern}", text) for text in column.cells.to_pylist())
            return np.array([float(match[1]) if match else np.nan for match in matches])

        return _by_distinct(table.columns.get(role), rows, read)

    named, wide, whole = r"SF ?(\d\d?)(?:\D.*)?", r".*BW ?(\d{1,4})(?:\D.*)?", r"(\d\d?)(?:[.,]0*)?"
    sf = np.fmax(np.fmax(found("sf", named), found("sf", whole)), found("dr", named))
    dr = found("dr", f"(?:DR ?)?{whole}")
    if "sf" in table.columns and not np.isnan(sf).all():
        sf = np.nan_to_num(sf)
    elif "sf" in table.columns:
        table.columns["sf"].refuse(
            ~table.columns["sf"].missing(), "is not a spreading factor, such as 7 or SF7BW125."
        )
    stated = _by_distinct(table.columns.get("bandwidth"), rows, lambda c: _magnitudes(table, c))
    width = np.fmax(stated, np.fmax(found("sf", wide), found("dr", wide)))
    return {"sf": sf, "dr": dr, "bandwidth_hz": np.where(width < 5000, width * 1000, width)}


def _payloads(table: InputTable, rows: int) -> Floats:
    """Return each row's application payload size in bytes.

    It comes from a size column, or else from a payload or a whole frame in hexadecimal or base64.
    """
    sizes = _by_distinct(table.columns.get("size"), rows, lambda column: _lenient(table, column))
    if "size" in table.columns and normalised(table.columns["size"].header) in ("size", "length"):
        sizes[:] = np.nan if {"payload", "frame"} & table.columns.keys() else sizes
    for role, overhead in (("payload", 0), ("frame", FRAME_OVERHEAD)):
        if (column := table.columns.get(role)) and np.isnan(sizes).all():
            letters = np.asarray(pc.binary_length(pc.utf8_rtrim(column.cells, "=")))
            if column.matches("(?:[0-9a-fA-F]{2})*").all() and column.matches(r".*\d.*").any():
                sizes = letters / 2 - overhead
            elif column.matches("[-_+/0-9a-zA-Z]*=*").all():
                sizes = letters * 3 // 4 - float(overhead)
    return np.clip(sizes, 0, 255)


def _lenient(table: InputTable, column: Column) -> Floats:
    """Return an optional column's numbers, with NaN instead of an error for unreadable cells."""
    values, numbers = np.full(len(column.lines), np.nan), is_number(column)
    try:
        values[numbers] = read_numbers(table, column.only(numbers), below_1000=True)
    except InputError:
        values[:] = np.nan
    return values


def _flags(table: InputTable, role: str, rows: int) -> Floats:
    """Return 1 where a flag is set and 0 where it is not, or NaN if the log has no such column."""
    if column := table.columns.get(role):
        return column.matches(r"(?i)true|yes|1(\.0)?").astype(float)
    return np.full(rows, np.nan)


def _confirmed(table: InputTable, rows: int) -> Floats:
    """Return 1 for each confirmed uplink, 0 for each unconfirmed one, or NaN if unknown."""
    if "confirmed" in table.columns:
        return _flags(table, "confirmed", rows)
    if kind := table.columns.get("event_type"):
        confirmed = kind.matches(r"(?i)100|4|conf.*")
        if (confirmed | kind.matches(r"(?i)0?10|2|unconf.*")).all():
            return confirmed.astype(float)
    return np.full(rows, 0.0 if omits_zeros(table) else np.nan)


def _receptions(
    table: InputTable, rows: int, zeros_omitted: bool
) -> tuple[pd.DataFrame, tuple[str, ...], Floats]:
    """Return the table of receptions, the gateways' ids, and their latitudes and longitudes."""
    signal = table.columns.get("snr") or table.columns["rssi"]
    parent_rows = np.arange(rows) if signal.parent_rows is None else signal.parent_rows
    where = signal.header.rpartition("[]")[0]

    def beside(role: str) -> Column | None:
        """Return the role's column if it is nested in the same way as the signal level."""
        column = table.columns.get(role)
        return column if column and column.header.rpartition("[]")[0] == where else None

    size = len(parent_rows)
    rssi = _values(table, "rssi", size, -200, 20) if beside("rssi") else np.full(size, np.nan)
    snr = _values(table, "snr", size, -60, 200)
    if zeros_omitted and "snr" in table.columns:
        snr[np.isnan(snr) & ~np.isnan(rssi)] = 0
    heard = ~(np.isnan(snr) & np.isnan(rssi))
    labels, gateways = _gateways(table, beside("gateway"), beside("forwarder"), heard)
    if not heard.any():
        raise InputError(f"{table.origin}: column {signal.header!r} has no values.")
    used, gateways = np.unique(gateways[heard], return_inverse=True)
    degrees = np.full((len(used), 2), np.nan)
    if (north := beside("latitude")) and (east := beside("longitude")):
        for axis, column in enumerate((north, east)):
            values = _by_distinct(column, size, lambda each: _lenient(table, each))[heard]
            degrees[:, axis] = (
                pd.Series(np.where(values, values, np.nan)).groupby(gateways).median()
            )
    columns = {"uplink": parent_rows[heard], "gateway": gateways}
    levels = {"rssi_dbm": rssi[heard].astype(np.float32), "snr_db": snr[heard].astype(np.float32)}
    return pd.DataFrame(columns | levels, copy=False), tuple(labels[n] for n in used), degrees


def _gateways(
    table: InputTable, column: Column | None, forwarder: Column | None, heard: Mask
) -> tuple[list[str], Ints]:
    """Return the gateways' ids, and each reception's index in them.

    The Things Stack gives all gateways of other networks one id. Their own ids are in `forwarder`,
    which is used where it is filled. `heard` marks the receptions that have a signal level.
    """
    if column is None:
        if table.options.columns.get("gateway") != "":
            table.note(
                "no column of gateways was recognised beside the signal levels, so all receptions "
                f"are fitted as one gateway's. Name one in {table.options.key}.columns.gateway."
            )
        return ["gateway"], np.zeros(len(heard), dtype=np.int64)
    if forwarder is not None:
        cells = pc.if_else(pc.equal(forwarder.cells, ""), column.cells, forwarder.cells)
        column = Column(column.origin, column.header, cells, column.lines, column.role)
    distinct, at = column.distinct()
    if (unnamed := distinct.missing()[at] & heard).any():
        table.note(
            f"found {count(int(unnamed.sum()), 'reception')} with no gateway id, the first at "
            f"{column.location(int(unnamed.argmax()))}. Such receptions are fitted as a gateway "
            f"of their own. Fill in {column.header!r}, or remove them."
        )
    return [canonical(label) or "unnamed" for label in distinct.unescaped().cells.to_pylist()], at
