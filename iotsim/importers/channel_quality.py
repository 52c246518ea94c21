"""Import the quality of each channel over time, from a K7 trace or a plain table."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from iotsim._text import count
from iotsim._types import Floats
from iotsim.importers.columns.column import Column
from iotsim.importers.columns.numbers import read_numbers, without_suffix
from iotsim.importers.columns.select import InputTable, Source, TableOptions, read_table
from iotsim.importers.columns.time_column import TIME_ROLES, Date, Times, read_times, time_column
from iotsim.importers.header_matching import Role, normalised, units
from iotsim.importers.k7 import LINK_ROLES, is_k7, mean_qualities
from iotsim.importers.raw_table import UnreadColumns

Steps = tuple[tuple[int, float], ...]

_EU868_HZ = (863e6, 870e6)
_FREQUENCY = r"([0-9]{1,10}(?:[.,][0-9]+)?(?:[eE]\+?[0-9]{1,2})?) ?(?i:[km]?hz)?"
_ROLES = (
    *TIME_ROLES,
    Role(
        "channel",
        (
            "channel chan ch channelid channelnumber",
            "frequency freq frequencymhz frequencykhz frequencyhz freqmhz freqkhz freqhz",
        ),
    ),
    Role(
        "quality",
        ("quality channelquality", "pdr prr deliveryratio successrate probability"),
        units({"fraction ratio 01": 1, "percent pct": 0.01, "db dbm": None}),
    ),
    *LINK_ROLES,
)


@dataclass(frozen=True)
class QualityTrace:
    """Each channel's id, and its (time_ns, quality) steps in order, starting at time 0."""

    labels: tuple[str, ...]
    steps: tuple[Steps, ...]
    date: Date | None  # of time 0, if the times are dates
    frequencies_hz: tuple[int, ...] | None  # if the ids are frequencies
    notes: tuple[str, ...]
    unread: UnreadColumns


def read_quality(source: Source, options: TableOptions) -> QualityTrace:
    """Read a table of time, channel and quality, or a K7 trace as one quality per channel."""
    table = read_table(source, options, _ROLES)
    channel = _channel_ids(table.require("channel"))
    quality = _probabilities(table, table.require("quality"))
    steps: dict[str, Steps]
    date = None
    if is_k7(table):
        means = mean_qualities(table, channel, quality)
        steps = {label: ((0, mean),) for label, mean in means.items()}
    else:
        steps, date = _steps(table, channel, quality)
    labels = tuple(steps)
    frequencies_hz = _frequencies_hz(channel, labels)
    table.note_near_duplicates(labels, "channel")
    notes, unread = tuple(table.notes), table.unread(hand_made=not is_k7(table))
    return QualityTrace(labels, tuple(steps.values()), date, frequencies_hz, notes, unread)


def _frequencies_hz(column: Column, labels: tuple[str, ...]) -> tuple[int, ...] | None:
    """Return the channel ids in hertz, or None if they are not frequencies.

    Ids are frequencies if the header says so, or if all lie in the EU868 band. The unit is inferred
    from their magnitude.
    """
    found = [re.fullmatch(_FREQUENCY, label) for label in labels]
    numbers = [float(match[1].replace(",", ".")) for match in found if match]
    hertz = tuple(round(n * (1e6 if n < 1e4 else 1e3 if n < 1e7 else 1)) for n in numbers)
    declared = normalised(column.header).startswith("freq")
    low, high = (1e8, 1e10) if declared else _EU868_HZ
    if not hertz or not all(low <= each <= high for each in hertz):
        return None
    if all(found):
        return hertz
    odd = ~column.missing() & ~column.matches(_FREQUENCY)
    column.refuse(odd, "is not a frequency, as the others are. Write it like 868.1.")
    return None


def _channel_ids(column: Column) -> Column:
    """Normalise numeric ids, so that 11 equals 11.0 and 868.1 equals 868,10."""
    cells = pc.replace_substring_regex(column.cells, r"^(\d+)[.,]0*$", r"\1")
    cells = pc.replace_substring_regex(cells, r"^(\d+)[.,](\d*[1-9])0*$", r"\1.\2")
    return replace(column, cells=cells)


def _probabilities(table: InputTable, column: Column) -> Floats:
    """Return the column's values between 0 and 1, converting percentages."""
    values = read_numbers(table, without_suffix(column, "%"), below_1000=True)
    values = np.where(column.matches(".*%") | (column.scale == 0.01), values / 100, values)
    column.refuse(
        (values < 0) | (values > 1),
        "is not a quality, which lies between 0 and 1. For percentages, put % after each value "
        "or in the header.",
    )
    return values


def _steps(
    table: InputTable, channel: Column, quality: Floats
) -> tuple[dict[str, Steps], Date | None]:
    """Return each channel's (time_ns, quality) steps, and the date of time 0 if there is one."""
    channel.refuse(channel.missing(), "names no channel. Fill it in or remove the row.")
    labels, channels = channel.categories()
    time = time_column(table)
    times_ns, date = read_times(table, time) if time else Times(np.zeros_like(channels))
    order = np.lexsort((times_ns, channels))
    channels, times_ns, quality = channels[order], times_ns[order], quality[order]
    repeated = (np.diff(channels) == 0) & (np.diff(times_ns) == 0)
    clashes = np.flatnonzero(repeated & (np.diff(quality) != 0))
    if clashes.size:
        earlier, later = order[clashes[0] : clashes[0] + 2].tolist()
        fix = "Keep one row for each channel" + (
            " and time."
            if time
            else f", or name a time column in {table.options.key}.columns.time."
        )
        raise channel.error(later, f"has another quality on {channel.location(earlier)}. {fix}")
    if repeated.any():
        table.note(f"merged {count(int(repeated.sum()), 'repeated row')}.")
    kept = np.append(True, ~repeated)
    channels, times_ns, quality = channels[kept], times_ns[kept], quality[kept]
    starts = np.searchsorted(channels, np.arange(len(labels)))
    late = np.flatnonzero(times_ns[starts])
    if late.size:
        table.note(
            f"for {count(late.size, 'channel')} with no row at time 0, such as "
            f"{labels[late[0]]!r}, the first quality holds from the start."
        )
    times_ns[starts] = 0
    pieces = zip(labels, np.split(times_ns, starts[1:]), np.split(quality, starts[1:]), strict=True)
    steps = {
        label: tuple(zip(times.tolist(), values.tolist(), strict=True))
        for label, times, values in pieces
    }
    return steps, date
