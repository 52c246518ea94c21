"""What every kind of source becomes: named columns of text, and where each row came from."""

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
    """Names a source and its rows in messages. `unit` is what its rows are numbered by.

    The lines of a folder are numbered through its `files`; `ends` has the last number of each.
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
        if not self.files:
            return f"{self.unit} {number}"
        at = bisect_left(self.ends, number)
        return f"{self.files[at]}, {self.unit} {number - (self.ends[at - 1] if at else 0)}"

    def at(self, number: int | None) -> str:
        return str(self) if number is None else f"{self}, {self.row(number)}"


@dataclass(frozen=True)
class HeaderInfo:
    """A table's header, its line number, and the titles (line number, text) above it."""

    headers: tuple[str, ...]
    separator: str = ","
    line: int | None = None
    titles: tuple[tuple[int, str], ...] = ()


@dataclass(frozen=True)
class Rows:
    """Arrow strings for each column that was asked for, and each row's line.

    A column from inside a list has a cell for each item, and `owners` gives each item's row.
    """

    cells: Mapping[int, Any]
    lines: Ints
    owners: Mapping[int, Ints] = field(default_factory=dict)


@dataclass(frozen=True)
class RawTable:
    """A source whose headers are known. `read` fetches columns by index, and may add `notes`."""

    origin: SourceLocation
    layout: HeaderInfo
    read: Callable[[Sequence[int]], Rows]
    notes: list[str] = field(default_factory=list)


def strings(texts: Sequence[str | None]) -> Any:
    """An Arrow array of the texts, trimmed, in which half a surrogate pair becomes "?"."""
    try:
        return trimmed(pa.array(texts, pa.large_string()))
    except UnicodeError:
        return strings([text and text.encode(errors="replace").decode() for text in texts])


def trimmed(cells: Any) -> Any:
    """Strings without the space around them, and empty where there was none."""
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    return pc.utf8_trim(pc.replace_substring(cells.fill_null(""), "\xa0", " "), PADDING)


def number_cells(numbers: Any, decimal: str | None) -> Any:
    """Write an Arrow array of numbers with the table's decimal mark."""
    cells = pc.cast(numbers, pa.large_string()).fill_null("")
    return pc.replace_substring(cells, ".", ",") if decimal == "," else cells


def first_filled(cells: Any, owners: Ints, rows: int) -> Any:
    """For each row, the first of its cells that is not empty."""
    filled = np.flatnonzero(np.asarray(pc.binary_length(cells)))[::-1]
    chosen = np.full(rows, -1)
    chosen[owners[filled]] = filled
    return cells.take(pa.array(chosen, mask=chosen < 0)).fill_null("")
