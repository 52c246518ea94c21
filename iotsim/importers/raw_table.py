"""What every file format is read into: named columns of text, and each row's line number."""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iotsim._types import Ints

PADDING = " \t\r\n\xa0\u2009\u202f\u3000\u200b\ufeff"


@dataclass(frozen=True)
class SourceLocation:
    """Names a source and its rows in messages. `unit` is "line", "row" or "record".

    In a folder, line numbers run on from each of `files` to the next, and `ends` has the last line
    number of each file.
    """

    full_name: str
    name: str
    unit: str = "line"
    files: Sequence[str] = ()
    ends: Sequence[int] = ()

    @staticmethod
    def of(path: Path, unit: str = "line") -> "SourceLocation":
        return SourceLocation(str(path), path.name, unit)

    def __str__(self) -> str:
        return self.full_name

    def row(self, number: int) -> str:
        """Return a row's location within the source, such as "line 7"."""
        if not self.files:
            return f"{self.unit} {number}"
        at = bisect_left(self.ends, number)
        return f"{self.files[at]}, {self.unit} {number - (self.ends[at - 1] if at else 0)}"

    def at(self, number: int | None) -> str:
        """Return the source's full name, followed by the row's location if one is given."""
        return str(self) if number is None else f"{self}, {self.row(number)}"


@dataclass(frozen=True)
class HeaderInfo:
    """A table's header, its line number, and the titles (line number, text) above it."""

    headers: tuple[str, ...]
    separator: str = ","
    line: int | None = None
    titles: tuple[tuple[int, str], ...] = ()


@dataclass(frozen=True)
class UnreadColumns:
    """The headers of a source that its importer did not use.

    The author of a `hand_made` table meant something by each column. A log or an export has many
    columns that nobody expects to be read.
    """

    source: str
    headers: tuple[str, ...]
    hand_made: bool


@dataclass(frozen=True)
class Rows:
    """The requested columns as Arrow strings, by column index, and each row's line number.

    A column from inside a JSON list has a cell for each item of the list. For such a column,
    `parent_rows` gives the row that each item belongs to.
    """

    cells: Mapping[int, Any]
    lines: Ints
    parent_rows: Mapping[int, Ints] = field(default_factory=dict)


@dataclass(frozen=True)
class RawTable:
    """An open source whose headers are known, but not yet matched to roles.

    `read` fetches columns by their index in the headers, and may add to `notes`.
    """

    origin: SourceLocation
    header_info: HeaderInfo
    read: Callable[[Sequence[int]], Rows]
    notes: list[str] = field(default_factory=list)


def strings(texts: Sequence[str | None]) -> Any:
    """Return the texts as a trimmed Arrow array, with "?" for each unpaired surrogate."""
    try:
        return trimmed(pa.array(texts, pa.large_string()))
    except UnicodeError:
        return strings([text and text.encode(errors="replace").decode() for text in texts])


def trimmed(cells: Any) -> Any:
    """Return Arrow strings with surrounding space removed, and with "" in place of null."""
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    return pc.utf8_trim(pc.replace_substring(cells.fill_null(""), "\xa0", " "), PADDING)


def number_cells(numbers: Any, decimal: str | None) -> Any:
    """Return an Arrow array of numbers as strings with the table's decimal mark."""
    cells = pc.cast(numbers, pa.large_string()).fill_null("")
    return pc.replace_substring(cells, ".", ",") if decimal == "," else cells


def first_filled(cells: Any, parent_rows: Ints, rows: int) -> Any:
    """Return each row's first non-empty cell, where `parent_rows` gives the row of each cell."""
    filled = np.flatnonzero(np.asarray(pc.binary_length(cells)))[::-1]
    chosen = np.full(rows, -1)
    chosen[parent_rows[filled]] = filled
    return cells.take(pa.array(chosen, mask=chosen < 0)).fill_null("")
