"""Match positions to the log's ids. They serve only the map: the links do not depend on them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from iotsim._text import count
from iotsim.errors import InputError
from iotsim.importers.columns.ids import loosely
from iotsim.importers.logs.radio_log import RadioLog
from iotsim.importers.positions import Positions, far_from_the_rest

_DEGREES = ["latitude", "longitude"]


@dataclass(frozen=True)
class KnownPositions:
    """The coordinates of the devices and gateways whose positions are known, indexed by id."""

    devices: pd.DataFrame = field(default_factory=pd.DataFrame)
    gateways: pd.DataFrame = field(default_factory=pd.DataFrame)


def match_positions(
    key: str, positions: Positions, labels: Sequence[str], notes: list[str]
) -> pd.DataFrame:
    """Return the coordinates of those `labels` that are in the file. Mismatches go into `notes`."""
    if positions.labels is None:
        raise InputError(
            f"{key}: no id column was recognised, so the rows cannot be matched with the log. "
            f'Name it with {key}.columns.id = "...".'
        )
    usable = [(label, row) for row, label in enumerate(positions.labels) if not positions.far[row]]
    rows = {loosely(label): row for label, row in usable} | dict(usable)
    found = {label: rows.get(label, rows.get(loosely(label))) for label in labels}
    matched = {label: row for label, row in found.items() if row is not None}
    if not matched:
        raise InputError(
            f"{key}: none of its ids, such as {positions.labels[0]!r}, is in the log, which has "
            f'{labels[0]!r}. Name the matching column with {key}.columns.id = "...".'
        )
    if unplaced := [label for label in labels if label not in matched]:
        notes.append(f"{key}: no position for {len(unplaced):,}, such as {unplaced[0]!r}.")
    taken = set(matched.values())
    if unheard := [label for label, row in usable if row not in taken]:
        notes.append(
            f"{key}: the log has nothing of {count(len(unheard), 'row')}, such as {unheard[0]!r}. "
            "Those are not in the scenario."
        )
    names = _DEGREES if positions.degrees else ["x", "y"]
    return pd.DataFrame(positions.coordinates[list(matched.values())], list(matched), names)


def logged_gateways(logs: Sequence[RadioLog], labels: Sequence[str]) -> pd.DataFrame:
    """Return the gateway positions that the logs report, without impossible or outlying ones."""
    table = pd.concat(pd.DataFrame(log.gateway_degrees, log.gateways, _DEGREES) for log in logs)
    table = table[(table.abs() <= [90, 180]).all(axis=1) & table.index.isin(labels)]
    table = table[~table.index.duplicated()]
    return table[~far_from_the_rest(table.to_numpy(), degrees=True)] if len(table) else table
