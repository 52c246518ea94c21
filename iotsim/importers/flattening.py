"""Turn nested records into columns with dotted names, keeping only the wanted ones."""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from iotsim.importers.grid import Integers, Rows, number_cells, strings

BATCH = 250  # records, few enough to stay in the processor's cache
_MOST_HEADERS, _MOST_PARTS = 2000, 8
_NOTHING: dict[str, Any] = {}
_PRESENT = "{...}"


@dataclass(frozen=True)
class Wanted:
    """Which dotted names are to be kept, and which lead to such names."""

    column: Callable[[str], bool]
    branch: Callable[[str], bool]


class Flattener:
    """Takes records in batches. The items of a list `a` give columns such as `a[].b`."""

    def __init__(self, wanted: Wanted, decimal: str | None) -> None:
        self._wanted, self._decimal = wanted, decimal
        self._headers: dict[str, None] = {}
        self._chunks: dict[str, list[tuple[int, Any]]] = {}  # (first row, cells)
        self._owners: dict[str, list[Integers]] = {}  # by list
        self._sizes = {"": 0}  # rows so far, and items so far in each list

    @property
    def headers(self) -> tuple[str, ...]:
        """The wanted names that were met, and the others of the first batch."""
        return tuple(self._headers)

    def add(self, records: Sequence[dict[str, Any]]) -> None:
        self._walk(records, "", "")
        self._sizes[""] += len(records)

    def rows(self, headers: dict[int, str], lines: Integers) -> Rows:
        lists = {at: "".join(name.rpartition("[]")[:2]) for at, name in headers.items()}
        owners = {name: np.concatenate(self._owners[name]) for name in {*lists.values()} if name}
        cells = {at: self._joined(name, self._sizes[lists[at]]) for at, name in headers.items()}
        return Rows(cells, lines, {at: owners[name] for at, name in lists.items() if name})

    def _joined(self, header: str, size: int) -> Any:
        parts, done = [], 0
        for first, cells in self._chunks.get(header, ()):
            parts += [_blanks(first - done), cells.dictionary_decode()]
            done = first + len(cells)
        return pa.concat_arrays([*parts, _blanks(size - done)])

    def _walk(self, records: Sequence[dict[str, Any]], prefix: str, within: str) -> None:
        everything = not self._sizes[""] and prefix.count(".") < _MOST_PARTS
        for key in _keys(records):
            name = prefix + re.sub(r"\[\]|[\ud800-\udfff]", "?", key)
            column, branch = self._wanted.column(name), self._wanted.branch(name)
            if not (column or branch or (everything and len(self._headers) < _MOST_HEADERS)):
                continue
            values = [record.get(key) for record in records]
            kinds = set(map(type, values)) - {type(None)}
            if column or not kinds & {dict, list}:
                self._headers[name] = None
            chunks = self._chunks.setdefault(name, []) if column else None
            # {"a.b": 1} and {"a": {"b": 1}} have one name, which the first to come keeps.
            if chunks is not None and not (chunks and chunks[-1][0] == self._sizes[within]):
                cells = _cells(values, kinds, self._decimal)
                chunks.append((self._sizes[within], cells.dictionary_encode()))
            if dict in kinds and (branch or everything):
                self._walk(_objects(values), f"{name}.", within)
            if list in kinds and not within and (branch or everything):
                self._walk_items(values, f"{name}[]")

    def _walk_items(self, values: list[Any], name: str) -> None:
        lists = [value if type(value) is list else () for value in values]
        items = _objects(chain.from_iterable(lists))
        rows = np.arange(len(lists)) + self._sizes[""]
        self._owners.setdefault(name, []).append(np.repeat(rows, list(map(len, lists))))
        self._sizes.setdefault(name, 0)
        self._walk(items, f"{name}.", name)
        self._sizes[name] += len(items)


def _keys(records: Sequence[dict[str, Any]]) -> list[str]:
    """In the order of the first record, and then of the alphabet."""
    first = records[0] if records else _NOTHING
    return [*first, *sorted(set().union(*records) - first.keys())]


def _objects(values: Iterable[Any]) -> list[dict[str, Any]]:
    return [value if type(value) is dict else _NOTHING for value in values]


def _blanks(size: int) -> Any:
    return pa.repeat(pa.scalar("", pa.large_string()), size)


def _cells(values: list[Any], kinds: set[type], decimal: str | None) -> Any:
    if kinds <= {str}:
        return strings(values)
    if kinds <= {int, float}:
        try:
            kind = pa.int64() if kinds == {int} else pa.float64()
            return number_cells(pa.array(values, kind), decimal)
        except (OverflowError, pa.ArrowException):
            pass
    if kinds <= {dict, list}:
        return strings([_PRESENT if value else "" for value in values])
    return strings([_text(value, decimal) for value in values])


def _text(value: Any, decimal: str | None) -> str | None:
    if isinstance(value, dict | list):
        return _PRESENT if value else ""
    if value is None or isinstance(value, str):
        return value
    return json.dumps(value).replace(".", decimal or ".")
