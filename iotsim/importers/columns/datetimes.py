"""Read date-times, without guessing the order of day and month."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from iotsim._types import Ints, Mask
from iotsim.errors import InputError
from iotsim.importers.columns.column import Column
from iotsim.importers.columns.select import InputTable

CLOCK = r"\d{1,2}:\d\d.*"

_FIRST_YEAR, _LAST_YEAR = 1900, 2150
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name: number
    for number, full in enumerate(_MONTH_NAMES.split(), start=1)
    for name in (full, full[:3], full[:4])
}
_DATE_TIME = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    r"(?P<a>\d{4}|\d\d?|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d\d?|[a-z]{3,9})[-/., ] ?"
    r"(?P<c>\d{4}|\d\d?)"
    r"(?:(?P<gap>t|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)? ?(?P<half>[ap]m)? ?"
    r"(?P<zone>z|utc|gmt)?(?:(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?"
    r"(?: utc)?)?$"
)


def read_dates(table: InputTable, column: Column) -> Ints:
    """Return nanoseconds since 1970. Times with no zone are taken as written."""
    if table.options.date_format is not None:
        return _read_formatted(table, column, table.options.date_format)
    for zone in (None, "UTC"):
        try:
            # A cast that fails is slow, so one cell is tried first.
            pc.cast(column.cells[:1], pa.timestamp("ns", zone))
            stamps = pc.cast(column.cells, pa.timestamp("ns", zone))
        except pa.ArrowInvalid:
            continue
        return np.asarray(pc.cast(stamps, pa.int64()), dtype=np.int64)
    # Parsing is slow and logs repeat their times, so each distinct cell is parsed once.
    distinct, rows = column.distinct()
    return np.asarray(_read_unformatted(table, distinct)[rows])


def _read_formatted(table: InputTable, column: Column, date_format: str) -> Ints:
    """Parse the cells with the user's strptime format."""
    setting = table.options.setting("date_format", date_format)
    if "%" not in date_format:
        raise InputError(f'{setting} has no strptime codes. An example: "%d/%m/%Y %H:%M".')
    try:
        stamps = pd.to_datetime(
            column.cells.to_pandas(), format=date_format, errors="coerce", utc=True
        )
    except (ValueError, re.error) as error:
        raise InputError(f"{setting} is not a usable strptime format: {error}") from None
    fits = stamps.dt.year.between(_FIRST_YEAR, _LAST_YEAR).to_numpy(dtype=bool)
    column.refuse(~fits | column.matches("now|today"), f"does not fit {setting}.")
    return np.asarray(stamps.dt.as_unit("ns").astype("int64"), dtype=np.int64)


def _read_unformatted(table: InputTable, column: Column) -> Ints:
    """Parse the cells in any common format, when the user has given none."""
    spaced = pc.replace_substring_regex(pc.utf8_lower(column.cells), "[\xa0\u202f]", " ")
    found = pc.extract_regex(spaced, _DATE_TIME)
    unread = np.asarray(found.is_null(), dtype=bool)
    if unread.all() and column.matches(CLOCK).all():
        example = "%H:%M:%S" if column.text(0).count(":") > 1 else "%H:%M"
        raise column.error(
            0,
            "has no date. Add one or, if all rows are from one day, set "
            f"{table.options.setting('date_format', example)}.",
        )
    column.refuse(
        unread,
        "is not a date and time. Write it like 2024-01-31 18:05:00, or give its form, as in "
        f"{table.options.setting('date_format', '%d/%m/%Y %H:%M')}.",
    )
    parts = {part.name: replace(column, cells=found.field(part.name)) for part in found.type}
    return _days(table, column, parts) * 86_400 * 10**9 + _time_of_day_ns(column, parts)


def _integers(part: Column) -> Ints:
    """Return digits or month names as numbers. An absent part is 0, and any other word -1."""
    labels, rows = part.categories()
    values = [
        int(label or 0) if not label.isalpha() else _MONTHS.get(label, -1) for label in labels
    ]
    return np.array(values, dtype=np.int64)[rows]


def _time_of_day_ns(column: Column, parts: Mapping[str, Column]) -> Ints:
    """Return nanoseconds since midnight, minus the offset of the time zone if one is given."""
    hour, minute, second, zone_hour, zone_minute = (
        _integers(parts[name]) for name in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    twelve = parts["half"].matches(".+")
    column.refuse(
        (hour > np.where(twelve, 12, 23)) | (minute > 59) | (second > 60) | (zone_hour > 14),
        "is not a possible time of day.",
    )
    zoned = parts["zone"].matches(".+") | parts["sign"].matches(".+")
    column.refuse(
        zoned != zoned[0],
        f"has {'no' if zoned[0] else 'a'} time zone, unlike {column.location(0)}. "
        "Give one in every row or in none.",
    )
    hour = np.where(twelve, hour % 12 + 12 * parts["half"].matches("pm"), hour)
    offset = np.where(parts["sign"].matches("-"), -1, 1) * (zone_hour * 60 + zone_minute)
    digits = pc.utf8_slice_codeunits(pc.utf8_rpad(parts["fraction"].cells, 9, "0"), 0, 9)
    fraction_ns = np.asarray(pc.cast(digits, pa.int64()))
    return np.asarray(((hour * 60 + minute - offset) * 60 + second) * 10**9 + fraction_ns)


def _days(table: InputTable, column: Column, parts: Mapping[str, Column]) -> Ints:
    """Return days since 1970, by the one order of day, month and year that fits every row."""
    a, b, c = (_integers(parts[name]) for name in "abc")
    year_first, year_last = a > 99, c > 99
    month_first, month_second = (parts[name].matches("[a-z]+") for name in "ab")
    readings: dict[str, tuple[Ints, Mask]] = {}
    for order in ("dmy", "mdy", "ymd"):
        # A four-digit year or a month's name fixes a row's order, whichever order is being tried.
        ymd = year_first | ((order == "ymd") & ~year_last & ~month_first & ~month_second)
        mdy = ~ymd & (month_first | ((order == "mdy") & ~month_second))
        if order != "ymd" or not year_last.any():
            year, day = np.where(ymd, a, c), np.where(ymd, c, np.where(mdy, b, a))
            readings[order] = _calendar(year, np.where(mdy, a, b), day)
    fitting = {order: days for order, (days, valid) in readings.items() if valid.all()}
    if not fitting:
        valid = [valid for _, valid in readings.values()]
        column.refuse(~np.any(valid, axis=0), "is not a date in the calendar.")
        column.refuse(
            ~max(valid, key=np.count_nonzero),
            "has its day and month in another order than other rows. Use one order throughout.",
        )
    first = next(iter(fitting.values()))
    differing = np.any([days != first for days in fitting.values()], axis=0)
    if differing.any():
        row = int(differing.argmax())
        choices = " or ".join(
            f"{table.options.setting('date_format', _format(order, parts, row))} "
            f"for {np.datetime64(int(days[row]), 'D')}"
            for order, days in fitting.items()
        )
        raise column.error(
            row, f"is an ambiguous date, and no other row settles it. Set {choices}."
        )
    return first


def _calendar(year: Ints, month: Ints, day: Ints) -> tuple[Ints, Mask]:
    """Return days since 1970, and which of the dates exist."""
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
    return dates.astype(np.int64), valid & (year >= _FIRST_YEAR) & (year <= _LAST_YEAR)


def _format(order: str, parts: Mapping[str, Column], row: int) -> str:
    """Return the strptime format that reads a row in the given order, such as "dmy"."""
    text = {name: part.text(row) for name, part in parts.items()}
    date = text["mark"].join(f"%{code}" for code in order)
    pieces = {
        "hour": text["gap"].upper() + ("%I:%M" if text["half"] else "%H:%M"),
        "second": ":%S",
        "fraction": ".%f",
        "half": " %p",
        "sign": "%z",
    }
    clock = "".join(code for name, code in pieces.items() if text[name])
    return (date.replace("y", "Y") if len(text["c"]) == 4 else date) + clock
