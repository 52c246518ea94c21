"""Convert one sheet of an .xlsx workbook to CSV text, with one line for each row."""

import csv
import io
import warnings
import zipfile
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from iotsim.errors import InputError
from iotsim.importers.formats.decoding import MAX_DATA_BYTES

_ROWS_JUDGED = 100


def is_workbook(raw: bytes) -> bool:
    return raw.startswith(b"PK\x03\x04") and b"xl/workbook" in raw


def best_sheet(
    raw: bytes, path: Path, recognised: Callable[[list[str]], int], decimal: str | None
) -> tuple[str, list[str]]:
    """Return the first visible sheet with the most recognised columns as CSV text, and notes."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_DATA_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_DATA_BYTES / 1e9:g} GB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            scores = []
            for sheet in sheets:
                sheet.reset_dimensions()  # some programs state them wrongly
                top = islice(sheet.iter_rows(values_only=True), _ROWS_JUDGED)
                rows = [[str(value) for value in row if value is not None] for row in top]
                scores.append(max((recognised(row) for row in rows if row), default=-1))
            best = sheets[scores.index(max(scores))]
            text = io.StringIO()
            lines = ([_text(cell, decimal) for cell in row] for row in best.iter_rows())
            csv.writer(text, lineterminator="\n").writerows(lines)
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise InputError(f"{path} cannot be read as a workbook: {error}.") from None
    others = sum(score >= 0 for score in scores) > 1
    notes = [f"only the sheet {best.title!r} is read. For another, put it first or alone."]
    return text.getvalue(), notes if others else []


def _text(cell: Any, decimal: str | None) -> str:
    value = cell.value
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, int | float) and not isinstance(value, bool):
        text = f"{value * 100:.15g}%" if "%" in cell.number_format else repr(value)
        return text.removesuffix(".0").replace(".", decimal or ".")
    return "" if value is None else " ".join(str(value).splitlines())
