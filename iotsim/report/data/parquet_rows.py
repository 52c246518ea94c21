"""Reads one policy's rows of a Parquet table, a few columns and one row group at a time.

A study's series can be larger than memory, so the report never loads a whole table.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from iotsim.results.result_set import ResultSet

Key = tuple[Any, ...]  # the swept values, then the policy


class ParquetRows:
    """An index of one Parquet table's rows by sweep point and policy."""

    def __init__(self, tables: ResultSet, name: str) -> None:
        self._file = tables._parquet_file(name)
        self.columns: list[str] = self._file.schema_arrow.names
        self._spans: dict[Key, list[tuple[int, int, int]]] = defaultdict(list)
        for group in range(self._file.num_row_groups):
            keys = self._read(group, [*tables.manifest["swept"], "policy"]).to_pandas()
            starts = np.flatnonzero((keys != keys.shift()).any(axis=1))
            firsts = keys.iloc[starts].itertuples(index=False, name=None)
            for key, (start, stop) in zip(firsts, pairwise([*starts, len(keys)]), strict=True):
                self._spans[key].append((group, start, stop))

    def parts(self, key: Key, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Yield the key's rows in order, in pieces. A column that the file lacks is all null."""
        for group, start, stop in self._spans.get(key, ()):
            part = self._read(group, [c for c in ("run", *columns) if c in self.columns])
            part = part.slice(start, stop - start)
            for name in set(columns) - set(self.columns):
                part = part.append_column(name, pa.nulls(len(part), pa.float64()))
            yield part

    def _read(self, group: int, columns: Sequence[str]) -> pa.Table:
        return self._file.read_row_group(group, list(dict.fromkeys(columns)), use_threads=False)


def numbers(column: pa.ChunkedArray) -> Any:
    """Return a column as floats, with NaN for null. Lists of equal length give a second axis."""
    array = column.combine_chunks()
    if not pa.types.is_list(array.type):
        return array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    present = array.is_valid().to_numpy(zero_copy_only=False)
    flat = numbers(pa.chunked_array([array.flatten()]))
    values = np.full((len(array), len(flat) // max(1, present.sum())), np.nan)
    values[present] = flat.reshape(present.sum(), values.shape[1])
    return values
