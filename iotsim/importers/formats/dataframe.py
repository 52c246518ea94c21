"""Read a pandas DataFrame as a table of text, so that it gets the same checks as a file."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from iotsim.errors import InputError
from iotsim.importers.raw_table import (
    HeaderInfo,
    RawTable,
    Rows,
    SourceLocation,
    number_cells,
    strings,
    trimmed,
)


def dataframe_table(frame: pd.DataFrame, decimal: str | None = None) -> RawTable:
    """Return the DataFrame as a raw table, in which each named index level is a column too.

    Rows are numbered from 0, as with `iloc`.
    """
    origin = SourceLocation("the DataFrame", "the DataFrame", "row")
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"expected a pandas DataFrame, not a {type(frame).__name__}.")
    if not len(frame):
        raise InputError(f"{origin} has no rows.")
    named = [(_header(name), frame.iloc[:, at]) for at, name in enumerate(frame.columns)]
    for level, name in enumerate(frame.index.names):
        if name is not None and name not in frame.columns:
            named.append((_header(name), frame.index.get_level_values(level).to_series()))

    def read(chosen: Sequence[int]) -> Rows:
        return Rows({at: _cells(named[at][1], decimal) for at in chosen}, np.arange(len(frame)))

    return RawTable(origin, HeaderInfo(tuple(header for header, _ in named)), read)


def frame_digest(frame: pd.DataFrame) -> str:
    """Return the SHA-256 of the DataFrame's headers and cells, as the importers see them."""
    raw_table = dataframe_table(frame)
    digest = hashlib.sha256(repr(raw_table.header_info.headers).encode())
    for at in range(len(raw_table.header_info.headers)):
        cells = raw_table.read([at]).cells[at].to_numpy(zero_copy_only=False)
        digest.update(pd.util.hash_array(cells).tobytes())
    return digest.hexdigest()


def _header(name: object) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return ".".join(filter(None, map(str, parts))).strip()


def _cells(series: pd.Series, decimal: str | None) -> Any:
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    series = series.infer_objects()
    if series.dtype.kind == "m":
        series = series.dt.total_seconds()
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        series = series.dt.tz_convert("UTC")
    if series.dtype.kind in "iufM":
        mark = decimal if series.dtype.kind == "f" else None
        return trimmed(number_cells(pa.array(series, from_pandas=True), mark))
    pairs = zip(series.tolist(), series.isna().tolist(), strict=True)
    return strings(["" if absent else str(each) for each, absent in pairs])
