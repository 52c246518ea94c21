"""Read the chosen columns of CSV text, and report every line that is skipped as not data."""

import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from iotsim._text import count, shorten
from iotsim.errors import InputError
from iotsim.importers.formats.csv_header import split_rows
from iotsim.importers.formats.progress_bar import progress_bar
from iotsim.importers.raw_table import PADDING, HeaderInfo, Rows, SourceLocation, strings

_BATCH_ROWS = 50_000
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]|#{3,}")
_FOOTER = re.compile(r"(?i)^[^#]*\b(rows?|records?|entries|results?|exported|generated)\b")
_ANNOTATIONS = {"#group", "#datatype", "#default"}  # InfluxDB's, above each of its tables
_TOTALS = {"total", "totals", "total:", "grand total"}


def collect_cells(
    content: bytes,
    origin: SourceLocation,
    header_info: HeaderInfo,
    wanted: Iterable[int],
    note: Callable[[str], None],
    may_be_cut: bool,
) -> Rows:
    """Split UTF-8 text into the trimmed cells of the wanted columns."""
    headers, width = list(header_info.headers), len(header_info.headers)
    # A K7 trace opens with a line of JSON, which is not worth a note.
    skipped = [line for line, title in header_info.titles if not title.lstrip().startswith("{")]
    lines, hashed = array("q"), array("q")
    pending: dict[int, list[str]] = {at: [] for at in wanted}
    batches: dict[int, list[Any]] = {at: [] for at in pending}

    def flush() -> None:
        for at, cells in pending.items():
            batches[at].append(strings(cells))
            cells.clear()

    for line, row in _whole_rows(content, origin, header_info, note, may_be_cut):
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
            raise InputError(f"{origin.at(line)}: {first!r} marks a row of totals. Remove it.")
        if len(row) != width:
            row = _pad_row(origin, header_info, line, row)
        for at, cells in pending.items():
            cells.append(row[at])
        lines.append(line)
        if len(lines) % _BATCH_ROWS == 0:
            flush()
    flush()
    if not lines:
        raise InputError(
            f"{origin} has no rows below its header on {origin.unit} {header_info.line}."
        )
    if skipped:
        note(
            f"skipped {count(len(skipped), origin.unit)} holding a title, a comment or a repeated "
            f"header, starting at {origin.row(skipped[0])}."
        )
    if 0 < len(hashed) < len(lines):
        note(f"{origin.row(hashed[0])} is read as data. A comment starts with # and a space.")
    return Rows({at: pa.concat_arrays(batches.pop(at)) for at in pending}, np.asarray(lines))


def _whole_rows(
    content: bytes,
    origin: SourceLocation,
    header_info: HeaderInfo,
    note: Callable[[str], None],
    may_be_cut: bool,
) -> Iterator[tuple[int, list[str]]]:
    """Yield (line, row), skipping an exporter's footer and a truncated last line."""
    last, width = content.count(b"\n") + 1, len(header_info.headers)
    tail = content[-1000:]
    last_filled = last - tail.count(b"\n", len(tail.rstrip(b"\n,;\t ")))
    full = False  # whether the row above has every cell
    with progress_bar(origin.name) as advance:
        for line, row in split_rows(content, origin, header_info, may_be_cut):
            if not line % _BATCH_ROWS:
                advance(line / last)
            if row and line >= last_filled - 2 and width > 1 and _is_footer(row):
                note(f"skipped the footer on {origin.row(line)}.")
            elif row is None or (
                may_be_cut and line == last and len(row) < width and full and any(row)
            ):
                note(f"{origin.row(line)} is cut off, and is skipped.")
            else:
                full = len(row) >= width if row else full
                yield line, row


def _is_footer(row: list[str]) -> bool:
    filled = [cell for cell in row if cell.strip()]
    return len(filled) == 1 and bool(_FOOTER.search(filled[0]))


def _is_comment(row: list[str]) -> bool:
    """Return whether the row is a comment, and not data that starts with #7 or #DIV/0!."""
    if not row[0].startswith("#") or _SPREADSHEET_ERROR.fullmatch(row[0]):
        return False
    return row[0] in _ANNOTATIONS or row[0].lstrip("#")[:1] in ("", " ") or not any(row[1:])


def _pad_row(
    origin: SourceLocation, header_info: HeaderInfo, line: int, row: list[str]
) -> list[str]:
    """Pad a short row with empty cells; refuse a long one, whose cells may have shifted."""
    width, separator = len(header_info.headers), header_info.separator
    if any(cell.strip() for cell in row[width:]) or (separator == " " and len(row) < width):
        raise InputError(
            f"{origin.at(line)}: {shorten(separator.join(row))!r} has "
            f"{count(len(row), 'cell')}, but the header has {width}. Give each column one cell, "
            f"and put quotes around a value that contains {separator!r}."
        )
    return row + [""] * (width - len(row))
