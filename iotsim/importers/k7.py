"""Reduce a K7 connectivity trace, measured link by link, to one quality for each channel."""

import json

import numpy as np
import pandas as pd

from iotsim._text import count
from iotsim._types import Floats
from iotsim.errors import InputError
from iotsim.importers.columns.column import Column, by_value
from iotsim.importers.columns.select import InputTable
from iotsim.importers.header_matching import Role, normalised

LINK_ROLES = (Role("src", ("src",), internal=True), Role("dst", ("dst",), internal=True))


def is_k7(table: InputTable) -> bool:
    """Return whether the table is a K7 trace.

    The test is on the columns, because a trace saved from a spreadsheet may lack its JSON line.
    """
    return {"src", "dst", "pdr"} <= set(map(normalised, table.header_info.headers))


def mean_qualities(table: InputTable, channel: Column, pdr: Floats) -> dict[str, float]:
    """Average each link over time, then each channel over all links seen on any channel.

    A link absent from a channel counts 0, since traces omit links that delivered nothing.
    An empty `src` or `dst` is an id like any other; an empty `channel` stands for every channel.
    """
    channel.refuse(~channel.matches(r"\d*"), "is not a channel. Write one number, or nothing.")
    labels, channels = channel.categories()
    known = sorted({*labels, *_declared_channels(table)} - {""}, key=by_value)
    if not known:
        raise InputError(
            f"{table.origin} names no channel. Fill in column {channel.header!r}, or list them on "
            'the first line, as in {"channels": [11, 12]}.'
        )
    src, dst = (table.require(role.name).categories()[1] for role in LINK_ROLES)
    rows = pd.DataFrame({"link": src * (dst.max() + 1) + dst, "pdr": pdr})
    by_label = {
        labels[index]: part.groupby("link")["pdr"].agg(["sum", "count"])
        for index, part in rows.groupby(channels)
    }
    links = int(rows["link"].nunique())
    qualities, absent = {}, 0
    for label in known:
        parts = [by_label[name] for name in (label, "") if name in by_label]
        if not parts:
            table.note(f"channel {label} is listed but has no rows, so its quality is 0.")
            qualities[label], absent = 0.0, absent + links
            continue
        totals = pd.concat(parts).groupby("link").sum()
        qualities[label] = float((totals["sum"] / totals["count"]).sum() / links)
        absent += links - len(totals)
    table.note(
        f"each quality is a mean over {count(links, 'link')}; {absent:,} of the "
        f"{links * len(known):,} link-channel pairs are absent and count as 0."
    )
    if "" in labels:
        blank = int(np.count_nonzero(channels == labels.index("")))
        table.note(f"counted {count(blank, 'row')} with no channel on every channel.")
    return qualities


def _declared_channels(table: InputTable) -> list[str]:
    """Return the channels that the JSON line above the header lists."""
    for line, text in table.header_info.titles:
        if text.lstrip().startswith("{"):
            try:
                header, _ = json.JSONDecoder().raw_decode(text.strip())
                return [str(int(number)) for number in header.get("channels") or ()]
            except (ValueError, TypeError, OverflowError, RecursionError):
                table.note(f"line {line} is not a valid K7 header; channels come from the rows.")
    return []
