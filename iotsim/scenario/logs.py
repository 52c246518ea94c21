"""Resolves uplink logs: their place on the run's clock, and which device each sender is."""

from collections import defaultdict
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from iotsim.errors import InputError
from iotsim.scenario import schema, spec
from iotsim.scenario.reader import Reader

if TYPE_CHECKING:
    from iotsim.scenario.importers.uplinks import UplinkLog


class Logs:
    """Reads every group's log. The earliest dated row among them is time 0 for all dated files."""

    def __init__(self, top: schema.Top, reader: Reader) -> None:
        self._reader = reader
        self.by_key: dict[str, UplinkLog] = {}
        for i, group in enumerate(top.devices):
            if isinstance(given := group.traffic, schema.Trace):
                from iotsim.scenario.importers.uplinks import read_uplinks

                key = f"devices.{i}.traffic"
                self.by_key[key] = reader.table(f"{key}.file", given.file, given, read_uplinks)
        starts = [(log.date_ns, key) for key, log in self.by_key.items() if log.date_ns is not None]
        self._zero = min(starts, default=None)

    def offset_ns(self, key: str, date_ns: int | None) -> int:
        """When, on the run's clock, a file that begins at this date begins."""
        if date_ns is None or self._zero is None:
            return 0
        zero_ns, first = self._zero
        if date_ns != zero_ns:
            self._reader.notes.append(
                f"{key} begins at {_date(date_ns)}. Dated files share one clock, whose time 0 is "
                f"{_date(zero_ns)}, the first row of {first}.file. To start a file at 0, give its "
                "times in seconds"
            )
        return date_ns - zero_ns

    def traffic(self, key: str) -> spec.Traffic:
        log = self.by_key[key]
        offset_ns = self.offset_ns(f"{key}.file", log.date_ns)
        times_ns = log.times_ns + offset_ns if offset_ns else log.times_ns
        return spec.Traffic("trace", times_ns=times_ns, devices=log.devices if log.labels else None)


def _date(since_1970_ns: int) -> str:
    return str(np.datetime64(since_1970_ns // 10**9, "s")).replace("T", " ")


def _loosely(label: str) -> str:
    """An id without what a spreadsheet or a typist changes."""
    return label.lstrip("0") if label.isdecimal() else label.casefold()


def match_senders(
    key: str, traffic: spec.Traffic, senders: tuple[str, ...], ids: tuple[str, ...], reader: Reader
) -> spec.Traffic:
    """Renumber a log's devices in the order of the positions file."""
    alike = defaultdict(list)
    for row, label in enumerate(ids):
        alike[_loosely(label)].append(row)
    sender_at: dict[int, str] = {}
    for sender in senders:
        rows = alike[_loosely(sender)]
        rows = [row for row in rows if ids[row] == sender] or rows
        if not rows:
            raise InputError(
                f"{key}: the log's device {sender!r} is not among the ids of {key}.placement.file, "
                f"such as {ids[0]!r}. Add its position, or name the matching column with "
                f"{key}.placement.columns.id"
            )
        if len(rows) > 1:
            raise InputError(
                f"{key}: the log's device {sender!r} matches {len(rows):,} rows of "
                f"{key}.placement.file. Give each device one row"
            )
        if rows[0] in sender_at:
            raise InputError(
                f"{key}: the log's devices {sender_at[rows[0]]!r} and {sender!r} both match "
                f"{ids[rows[0]]!r} in {key}.placement.file. Write each id in one way"
            )
        sender_at[rows[0]] = sender
    if silent := [label for row, label in enumerate(ids) if row not in sender_at]:
        reader.notes.append(
            f"{key}: the log has no row for {len(silent):,} of the {len(ids):,} devices in "
            f"{key}.placement.file, such as {silent[0]!r}; those send nothing"
        )
    return replace(traffic, devices=np.array(list(sender_at))[traffic.devices])
