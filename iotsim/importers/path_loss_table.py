"""Import measured or modelled path losses, link by link."""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from iotsim._types import Floats, Ints
from iotsim.importers.columns.column import Column
from iotsim.importers.columns.numbers import read_numbers, without_suffix
from iotsim.importers.columns.select import InputTable, Source, TableOptions, read_table
from iotsim.importers.header_matching import Role, units
from iotsim.importers.raw_table import UnreadColumns

_DECIBELS = units({"db": 1, "dbm mw w": None})
_ROLES = (
    Role("device", ("device deviceid devid enddevice node nodeid", "deveui deviceeui devicename")),
    Role("gateway", ("gateway gatewayid gw gwid", "gatewayeui gatewayname")),
    Role("loss_db", ("loss pathloss linkloss attenuation",), _DECIBELS),
    Role("channel", ("channel chan ch channelnumber",)),
    Role("sigma_db", ("sigma fading fadingsigma", "std sd stdev"), _DECIBELS),
    Role("group", ("group devicegroup",)),
)
_MAX_LOSS_DB, _MAX_SIGMA_DB = 1000, 50


@dataclass(frozen=True)
class LinkTable:
    """Path losses, with one entry in each array for each row of the file.

    Labels are in order of first appearance. If two groups each have a device with the same label,
    that label occurs twice in `device_labels`.
    """

    device_labels: list[str]
    gateway_labels: list[str]
    groups: list[str] | None  # one for each device label
    devices: Ints
    gateways: Ints
    channels: Ints  # from 0, or -1 for all
    loss_db: Floats
    sigma_db: Floats  # NaN where not given
    notes: tuple[str, ...]
    unread: UnreadColumns


def read_links(source: Source, options: TableOptions) -> LinkTable:
    """Read a row for each device and gateway, or for each device, gateway and channel."""
    table = read_table(source, options, _ROLES)
    device, gateway, loss = (table.require(role) for role in ("device", "gateway", "loss_db"))
    device_labels, devices = _labels(device)
    gateway_labels, gateways = _labels(gateway)
    table.note_near_duplicates(device_labels, "device")
    table.note_near_duplicates(gateway_labels, "gateway")
    groups = None
    if "group" in table.columns:
        names, numbers = _labels(table.columns["group"])
        pairs = pc.dictionary_encode(numbers * len(device_labels) + devices)
        group_of, label_of = np.divmod(np.asarray(pairs.dictionary), len(device_labels))
        groups, device_labels = [names[n] for n in group_of], [device_labels[n] for n in label_of]
        devices = np.asarray(pairs.indices, dtype=np.int64)
    channels = _channels(table.columns.get("channel"), len(devices))
    _refuse_repeats(device, np.stack([channels, gateways, devices]))
    loss.refuse(loss.missing(), "gives no loss. For a link that is out of range, remove the row.")
    loss_db = _decibels(table, loss)
    loss.refuse(
        loss_db < 0,
        "is negative. A loss is the power sent less the power received, such as 120 dB.",
    )
    loss.refuse(loss_db > _MAX_LOSS_DB, f"is not a loss in dB: it is over {_MAX_LOSS_DB:,}.")
    sigma_db = np.full(len(devices), np.nan)
    if (sigma := table.columns.get("sigma_db")) and (given := ~sigma.missing()).any():
        sigma_db[given] = _decibels(table, sigma.only(given))
        sigma.refuse(
            (sigma_db < 0) | (sigma_db > _MAX_SIGMA_DB),
            f"is not a standard deviation between 0 and {_MAX_SIGMA_DB} dB.",
        )
    labels = device_labels, gateway_labels, groups
    notes, unread = tuple(table.notes), table.unread(hand_made=True)
    return LinkTable(*labels, devices, gateways, channels, loss_db, sigma_db, notes, unread)


def _labels(column: Column) -> tuple[list[str], Ints]:
    column.refuse(column.matches(""), f"names no {column.role.name}. Fill it in or remove the row.")
    encoded = pc.dictionary_encode(column.unescaped().cells)
    return encoded.dictionary.to_pylist(), np.asarray(encoded.indices, dtype=np.int64)


def _decibels(table: InputTable, column: Column) -> Floats:
    scale = column.scale or 1
    return scale * read_numbers(table, without_suffix(column, "(?i:db)"), below_1000=True)


def _channels(column: Column | None, rows: int) -> Ints:
    channels = np.full(rows, -1, dtype=np.int64)
    if column is not None:
        given = ~(column.missing() | column.matches(r"(?i)all|\*"))
        column.refuse(
            given & ~column.matches(r"\d{1,6}(?:[.,]0*)?"),
            "is not a channel. Number channels from 0, or leave the cell empty for all of them.",
        )
        digits = pc.replace_substring_regex(column.only(given).cells, "[.,].*", "")
        channels[given] = np.asarray(pc.cast(digits, "int64"))
    return channels


def _refuse_repeats(column: Column, keys: Ints) -> None:
    """Raise `InputError` if two rows have the same channel, gateway and device in `keys`."""
    order = np.lexsort(keys)
    repeats = np.flatnonzero(~np.diff(keys[:, order]).any(axis=0))
    if repeats.size:
        at = repeats[order[repeats + 1].argmin()]
        raise column.error(
            int(order[at + 1]),
            f"repeats the link of {column.location(int(order[at]))}. Keep one row for each device, "
            "gateway and channel.",
        )
