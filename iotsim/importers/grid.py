"""What every kind of source becomes: named columns of text, and where each row came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

PADDING = " \t\r\n\xa0\u2009\u202f\u3000\u200b\ufeff"


@dataclass(frozen=True)
class Origin:
    """Names a source and its rows in messages. `unit` is what its rows are numbered by."""

    full_name: str
    name: str
    unit: str = "line"

    @staticmethod
    def of(path: Path, unit: str = "line") -> "Origin":
        return Origin(str(path), path.name, unit)

    def __str__(self) -> str:
        return self.full_name

    def row(self, number: int) -> str:
        return f"{self.unit} {number}"

    def at(self, number: int | None) -> str:
        return str(self) if number is None else f"{self}, {self.row(number)}"


@dataclass(frozen=True)
class Grid:
    """A source whose columns are already apart. `cells` gives one, as Arrow strings."""

    origin: Origin
    headers: tuple[str, ...]
    cells: Callable[[int], Any]
    lines: NDArray[np.int64]
    header_line: int | None = None
    notes: Sequence[str] = ()


def trimmed(cells: Any) -> Any:
    """Strings without the space around them, and empty where there was none."""
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    return pc.utf8_trim(pc.replace_substring(cells.fill_null(""), "\xa0", " "), PADDING)
