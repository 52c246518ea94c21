"""Read the columns that an importer needs from a file or a DataFrame."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import pyarrow.compute as pc

from iotsim.errors import InputError, suggest
from iotsim.importers.column import Column, shorten
from iotsim.importers.files import MAX_DATA_BYTES, decode, read_as_windows, read_bytes
from iotsim.importers.frames import frame_grid
from iotsim.importers.grid import Grid, Origin
from iotsim.importers.layout import Layout, find_layout
from iotsim.importers.roles import Role, plain
from iotsim.importers.rows import collect_cells

Source: TypeAlias = Path | pd.DataFrame


@dataclass(frozen=True)
class TableOptions:
    """The scenario keys that settle how a table is read.

    `key` is the dotted scenario table that holds them. `columns` maps a role to its header,
    or to "" for an optional column that is not to be used.
    """

    key: str
    columns: Mapping[str, str] = field(default_factory=dict)
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def setting(self, name: str, value: str) -> str:
        """Spell out a key and its value as a scenario would hold them."""
        return f'{self.key}.{name} = "{value}"'


@dataclass(frozen=True)
class Table:
    """The columns found, by role. `notes` collects what was skipped, merged or assumed."""

    origin: Origin
    options: TableOptions
    layout: Layout
    columns: Mapping[str, Column]
    notes: list[str]

    @property
    def place(self) -> str:
        """Where the header is."""
        return self.origin.at(self.layout.line)

    def note(self, sentence: str) -> None:
        """Tell the user something about this file."""
        self.notes.append(f"{self.origin.name}: {sentence}")

    def require(self, role: str) -> Column:
        """Return a role's column, or explain how to name it."""
        if role not in self.columns:
            raise self.lacks(f"{role} column", role)
        return self.columns[role]

    def lacks(self, what: str, role: str) -> InputError:
        """Describe a header that has no column for a role."""
        headers = ", ".join(repr(shorten(header)) for header in self.layout.headers[:30])
        return InputError(
            f"{self.place}: found no {what} among {headers}. The table "
            f"needs a header line; call the column {role!r} there, or give its name with "
            f"{self.options.setting(f'columns.{role}', '...')}."
        )


def read_table(source: Source, options: TableOptions, roles: Sequence[Role]) -> Table:
    """Read the column of each role that has one.

    Blank rows are passed over. Any other line that is not data is counted in the notes.
    """
    _check_options(options, roles)
    if isinstance(source, Path):
        return _from_text(source, options, roles)
    return _from_grid(frame_grid(source, options.decimal), options, roles)


def _from_grid(grid: Grid, options: TableOptions, roles: Sequence[Role]) -> Table:
    columns: dict[str, Column] = {}
    table = Table(
        grid.origin, options, Layout(",", grid.header_line, grid.headers, ()), columns, []
    )
    for role, at in _choose_all(table, roles):
        columns[role.name] = Column(grid.origin, grid.headers[at], grid.cells(at), grid.lines, role)
    return table


def _from_text(path: Path, options: TableOptions, roles: Sequence[Role]) -> Table:
    raw = read_bytes(path, MAX_DATA_BYTES)
    text = decode(raw, path, options.encoding)
    guessed = options.encoding is None and read_as_windows(raw, text)
    del raw

    @cache
    def roles_of(header: str) -> set[str]:
        named = {role for role, name in options.columns.items() if _same(name, header)}
        return named | {role.name for role in roles if role.rank(header) is not None}

    layout = find_layout(text, path, lambda cells: len(set().union(*map(roles_of, cells))))
    columns: dict[str, Column] = {}
    table = Table(Origin.of(path), options, layout, columns, [])
    chosen = _choose_all(table, roles)
    if not chosen:
        return table
    cells, lines = collect_cells(text, path, layout, [at for _, at in chosen], table.note)
    for role, at in chosen:
        columns[role.name] = Column(table.origin, layout.headers[at], cells[at], lines, role)
    if guessed and not all(pc.all(pc.string_is_ascii(each)).as_py() for each in cells.values()):
        table.note(f"read as Windows-1252. If ids look wrong, set {options.key}.encoding.")
    return table


def _check_options(options: TableOptions, roles: Sequence[Role]) -> None:
    offered = [role.name for role in roles if not role.internal]
    for name in options.columns:
        if name not in offered:
            raise InputError(
                f"{options.key}.columns.{name}: no such role. {suggest(name, offered)}"
            )
    if options.decimal not in (None, ".", ","):
        raise InputError(f'{options.key}.decimal must be "." or ",", not {options.decimal!r}.')


def _same(name: str, header: str) -> bool:
    return bool(name) and (plain(name) or name) == (plain(header) or header)


def _choose_all(table: Table, roles: Sequence[Role]) -> list[tuple[Role, int]]:
    chosen = [(role, at) for role in roles if (at := _choose(table, role)) is not None]
    _check_distinct(table, {role.name: at for role, at in chosen})
    return chosen


def _choose(table: Table, role: Role) -> int | None:
    """Return the index of the column named for the role, or else of the best recognised one."""
    headers, options = table.layout.headers, table.options
    place = table.place
    name = options.columns.get(role.name)
    if name == "":
        return None
    if name is not None:
        best = [at for at, header in enumerate(headers) if header == name]
        best = best or [at for at, header in enumerate(headers) if _same(name, header)]
        if not best:
            setting = options.setting(f"columns.{role.name}", name)
            raise InputError(f"{place}: {setting} names no column. {suggest(name, headers)}")
        others = []
    else:
        ranks = {
            at: rank
            for at, header in enumerate(headers)
            if (rank := role.rank(header)) is not None
            and not any(_same(taken, header) for taken in options.columns.values())
        }
        best = [at for at, rank in ranks.items() if rank == min(ranks.values())]
        others = [repr(headers[at]) for at in ranks if at not in best]
    if not best:
        return None
    header = headers[best[0]]
    if len(best) > 1:
        rivals = [headers[at] for at in best]
        fix = f"Choose one, as in {options.setting(f'columns.{role.name}', header)}."
        raise InputError(
            f"{place}: columns {' and '.join(map(repr, rivals))} could each be the {role.name}. "
            + ("Rename one of them." if role.internal or len(set(rivals)) == 1 else fix)
        )
    if others:
        table.note(
            f"the {role.name} is taken from {header!r}, not {' or '.join(others)}. "
            f"To choose, set {options.key}.columns.{role.name}."
        )
    return best[0]


def _check_distinct(table: Table, chosen: Mapping[str, int]) -> None:
    owners: dict[int, str] = {}
    for role, at in chosen.items():
        if owners.setdefault(at, role) != role:
            raise InputError(
                f"{table.origin}: column {table.layout.headers[at]!r} cannot be both the "
                f"{owners[at]} and the {role}. Correct {table.options.key}.columns."
            )
