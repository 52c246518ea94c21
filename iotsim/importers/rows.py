"""Collect the cells of chosen columns, accounting for every line that is not data."""

import re
from array import array
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from iotsim.errors import InputError
from iotsim.importers.column import Integers, count, shorten
from iotsim.importers.grid import PADDING, trimmed
from iotsim.importers.layout import Layout, split_rows

_BATCH_ROWS = 50_000
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]|#{3,}")
_TOTALS = {"total", "totals", "total:", "grand total"}


def collect_cells(
    text: str, path: Path, layout: Layout, wanted: Iterable[int], note: Callable[[str], None]
) -> tuple[dict[int, Any], Integers]:
    """Return an Arrow array of trimmed cells for each wanted column, and each row's line."""
    headers, width = list(layout.headers), len(layout.headers)
    # A K7 trace opens with a line of JSON, which is not worth a note.
    skipped = [line for line, title in layout.titles if not title.lstrip().startswith("{")]
    lines, hashed = array("q"), array("q")
    pending: dict[int, list[str]] = {at: [] for at in wanted}
    batches: dict[int, list[Any]] = {at: [] for at in pending}

    def flush() -> None:
        for at, cells in pending.items():
            batches[at].append(trimmed(pa.array(cells, pa.large_string())))
            cells.clear()

    for line, row in split_rows(text, path, layout):
        first = row[0].strip(PADDING) if row else ""
        if not first or first[0] == "#" or first == headers[0]:
            bare = [cell.strip(PADDING) for cell in row]
            if not any(bare):
                continue
            if bare == headers or _is_comment(bare):
                skipped.append(line)
                continue
            if first.startswith("#"):
                hashed.append(line)
        elif first.lower() in _TOTALS:
            raise InputError(f"{path}, line {line}: {first!r} marks a row of totals. Remove it.")
        if len(row) != width:
            row = _fit(path, layout, line, row)
        for at, cells in pending.items():
            cells.append(row[at])
        lines.append(line)
        if len(lines) % _BATCH_ROWS == 0:
            flush()
    flush()
    if not lines:
        raise InputError(f"{path} has no rows below its header on line {layout.line}.")
    if skipped:
        note(
            f"skipped {count(len(skipped), 'line')} holding a title, a comment or a repeated "
            f"header, starting at line {skipped[0]}."
        )
    if 0 < len(hashed) < len(lines):
        note(f"line {hashed[0]} is read as data. A comment starts with # and a space.")
    return {at: pa.concat_arrays(parts) for at, parts in batches.items()}, np.asarray(lines)


def _is_comment(row: list[str]) -> bool:
    """Tell a comment from a row that starts with an id like #7 or an error like #DIV/0!."""
    if not row[0].startswith("#") or _SPREADSHEET_ERROR.fullmatch(row[0]):
        return False
    return row[0].lstrip("#")[:1] in ("", " ") or not any(row[1:])


def _fit(path: Path, layout: Layout, line: int, row: list[str]) -> list[str]:
    """Pad a short row with empty cells; refuse a long one, whose cells may have shifted."""
    width, separator = len(layout.headers), layout.separator
    if any(cell.strip() for cell in row[width:]) or (separator == " " and len(row) < width):
        raise InputError(
            f"{path}, line {line}: {shorten(separator.join(row))!r} has "
            f"{count(len(row), 'cell')}, but the header has {width}. Give each column one cell, "
            f"and put quotes around a value that contains {separator!r}."
        )
    return row + [""] * (width - len(row))
