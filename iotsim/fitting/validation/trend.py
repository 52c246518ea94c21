"""How a log's delivery differs over time and between devices, counted straight from the log."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from iotsim.fitting.estimate.model import FittedModel
from iotsim.fitting.validation.wording import length_text, short_name

_PERIODS, _MIN_FRAMES = 16, 20  # a share of fewer frames is mostly chance
_WORST = 3
_NOTABLE_CHANGE, _NOTABLE_GAP = 0.05, 0.1


def _by_device(model: FittedModel) -> pd.DataFrame:
    """Return each device's `share` of frames delivered and its frames `sent`, the worst first."""
    table = model.log.deliveries()
    table = table.assign(share=table["delivered"] / table["sent"])[["share", "sent"]]
    return table[table["sent"] >= _MIN_FRAMES].sort_values("share", kind="stable")


def delivery_over_time(model: FittedModel) -> list[tuple[str, pd.Series]]:
    """Return the delivery of all devices, and of the worst few, by days since the log began."""
    sent, (start_ns, end_ns) = model.sent, model.log.span_ns
    period_ns = (end_ns - start_ns) // _PERIODS + 1
    days = ((sent["time_ns"] - start_ns) // period_ns + 0.5) * period_ns / 86_400e9

    def curve(rows: pd.DataFrame) -> pd.Series:
        table = rows["logged"].groupby(days[rows.index]).agg(["mean", "size"])
        return table["mean"].where(table["size"] >= _MIN_FRAMES / 2)

    devices = _by_device(model).head(_WORST if len(model.devices) > 1 else 0)
    worst = devices.index[devices["sent"] >= _PERIODS * _MIN_FRAMES]
    return [
        ("all devices", curve(sent)),
        *((short_name(model.log.devices[n]), curve(sent[sent["device"] == n])) for n in worst),
    ]


def differences(model: FittedModel) -> Iterator[str]:
    """Say if one device delivers far less than the whole, or if delivery has changed lately."""
    sent, devices = model.sent, _by_device(model)
    whole = sent["logged"].mean()

    def beyond(gap: float, least: float, frames: float) -> bool:
        return bool(gap > max(least, 4 * np.sqrt(whole * (1 - whole) / max(frames, 1))))

    for number, (share, frames) in devices.head(1).iterrows():
        if beyond(whole - share, _NOTABLE_GAP, frames):
            totals = model.log.deliveries().sum()
            of_all = (1 - share) * frames / (totals["sent"] - totals["delivered"])
            yield (
                f"Device {short_name(model.log.devices[number])} delivers least, at {share:.0%}. "
                f"It has {of_all:.0%} of all the lost frames."
            )
    start_ns, end_ns = model.log.span_ns
    quarter_ns = (end_ns - start_ns) / 4
    lately = sent["logged"][sent["time_ns"] > end_ns - quarter_ns]
    if beyond(abs(lately.mean() - whole), _NOTABLE_CHANGE, len(lately)):
        yield (
            f"Delivery has changed: in the last {length_text(quarter_ns)} it was "
            f"{lately.mean():.0%}. The model is of the whole log, so to plan a change, fit only "
            "the latest part."
        )
