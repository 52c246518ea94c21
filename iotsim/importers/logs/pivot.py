"""Pivot a log in long form, with a row for each field, as time-series databases export it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iotsim._text import count
from iotsim.importers.columns.select import choose_columns
from iotsim.importers.header_matching import Role, normalised
from iotsim.importers.options import TableOptions
from iotsim.importers.raw_table import RawTable, Rows, first_filled

LONG_ROLES = (
    Role("field", ("field", "variable variablename variablelabel", "key metric"), hint=True),
    Role("value", ("value",), hint=True),
    Role("measurement", ("measurement",), hint=True),
)
_MAX_FIELDS = 1000


def pivot_to_wide(raw_table: RawTable, options: TableOptions, roles: Sequence[Role]) -> RawTable:
    """Return a long-form table with a row per message and a column per field.

    Rows belong to one message if they agree in the time, the device and every other column whose
    role is not a hint. A table that is not in long form is returned unchanged.
    """
    found = {
        role.name: at for role, at in choose_columns(raw_table, TableOptions(""), LONG_ROLES)[1]
    }
    if not {"field", "value"} <= found.keys():
        return raw_table
    headers = raw_table.header_info.headers
    present = {normalised(header) for header in headers} | {""}
    named = {role: name for role, name in options.columns.items() if normalised(name) in present}
    chosen = choose_columns(raw_table, replace(options, columns=named), roles)[1]
    keys = sorted({at for role, at in chosen if not role.hint or role.name == "stamp"})
    rows = raw_table.read(sorted({*keys, *found.values(), *(at for _, at in chosen)}))
    if rows.parent_rows or not keys or any(role.name == "counter" for role, _ in chosen):
        return raw_table
    kept = np.ones(len(rows.lines), dtype=bool)
    if "measurement" in found:
        # ChirpStack writes decoded values and statuses too, each with a time of its own.
        uplinks = np.asarray(pc.equal(rows.cells[found["measurement"]], "device_uplink"))
        kept = uplinks if uplinks.any() else kept
    cells = {at: each.filter(pa.array(kept)) for at, each in rows.cells.items()}
    fields = pc.dictionary_encode(cells[found["field"]])
    codes = np.stack([np.asarray(pc.dictionary_encode(cells[at]).indices) for at in keys])
    _, firsts, messages = np.unique(codes, axis=1, return_index=True, return_inverse=True)
    if not 1 < len(fields.dictionary) <= _MAX_FIELDS and kept.all() and len(firsts) == len(kept):
        return raw_table
    raw_table.notes.append(
        f"joined {count(len(kept), 'row')}, one for each {headers[found['field']]!r}, into "
        f"{len(firsts):,}."
    )
    columns = {headers[at]: at for _, at in chosen}
    # Skip a field whose role already has a column: a reading called "t" is not the time.
    readings = [
        name
        for name in fields.dictionary[:_MAX_FIELDS].to_pylist()
        if name not in columns and all(role.rank(name) is None for role, _ in chosen)
    ]
    names, numbers = (*columns, *readings), np.asarray(fields.indices)

    def column(name: str) -> object:
        if name in columns:
            return cells[columns[name]].take(firsts)
        own = numbers == fields.dictionary.index(name).as_py()
        return first_filled(
            cells[found["value"]].filter(pa.array(own)), messages.ravel()[own], len(firsts)
        )

    def read(wanted: Sequence[int]) -> Rows:
        return Rows({at: column(names[at]) for at in wanted}, rows.lines[kept][firsts])

    return replace(raw_table, header_info=replace(raw_table.header_info, headers=names), read=read)
