"""The map of a LoRa network."""

import math
from typing import Any

from matplotlib.lines import Line2D

from iotsim.report.figure_layout import FigureLayout, fit
from iotsim.report.measures import floats
from iotsim.report.plots.common import Plot, notes
from iotsim.report.study import Point
from iotsim.report.theme import INK
from iotsim.report.wording import count

_MOST_DRAWN = 20_000
_MOST_NAMED = 12
_FACTORS = {  # light to dark
    7: ("#E3C800", "o"),
    8: ("#7AD151", "s"),
    9: ("#22A884", "D"),
    10: ("#2A788E", "v"),
    11: ("#414487", "P"),
    12: ("#440154", "p"),
}
_GATEWAY: dict[str, Any] = {"marker": "^", "color": INK, "mec": "white", "ms": 10, "ls": ""}


def _coverage(point: Point) -> FigureLayout:
    devices = point.first_run(
        "devices", point.policies[0], ["x_m", "y_m", "sf", "gateways_in_range"]
    )
    gateways = point.first_run("gateways", point.policies[0], ["x_m", "y_m", "label"])
    heard = devices["gateways_in_range"] > 0
    groups = [
        (f"SF{sf}", devices[heard & (devices["sf"] == sf)], {"color": c, "marker": m, "mew": 0})
        for sf, (c, m) in _FACTORS.items()
    ] + [("unreachable", devices[~heard], {"color": "#CC3311", "marker": "x", "mew": 0.8})]
    shown: list[tuple[str, Any, Any]] = [group for group in groups if len(group[1])]
    step = math.ceil(len(devices) / _MOST_DRAWN)
    text = f"{count(len(devices), 'device')} as placed in 1 run (run {devices['run'].iloc[0]})"
    legend = [(f"{name}: {len(r):,}", Line2D([], [], ls="", ms=6, **s)) for name, r, s in shown]
    layout = FigureLayout(
        "Coverage",
        notes(point, text + f"; one in {step} is drawn" * (step > 1)),
        legend=[*legend, ("gateway", Line2D([], [], **_GATEWAY))],
        height=4.2,
    )
    axes = layout.panels[0]
    span = max(floats(devices[axis]).max() - floats(devices[axis]).min() for axis in ("x_m", "y_m"))
    size, unit = (1000, "km") if span > 2000 else (1, "m")
    marks: dict[str, Any] = {
        "ms": 5 if len(devices) < 500 else 3,
        "rasterized": len(devices) > 5000,
    }
    for name, rows, style in shown:
        x, y = (floats(rows[axis])[::step] / size for axis in ("x_m", "y_m"))
        axes.plot(x, y, ls="", label=name, **marks, **style)
    x, y = (floats(gateways[axis]) / size for axis in ("x_m", "y_m"))
    axes.plot(x, y, label="gateway", **_GATEWAY)
    if len(gateways) <= _MOST_NAMED:
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
        for i, label in enumerate(gateways["label"].fillna("")):
            crowding = (abs(x[:i] - x[i]) < span / size / 7) & (
                abs(y[:i] - y[i]) < span / size / 25
            )
            axes.annotate(
                fit(label, 1.2),
                (x[i], y[i]),
                (0, -15 if crowding.sum() % 2 else 8),
                textcoords="offset points",
                ha="center",
                size=8,
                bbox=box,
            )
    axes.set_aspect("equal", adjustable="datalim")
    layout.label(f"x ({unit})", f"y ({unit})")
    return layout


COVERAGE_PLOT = Plot(
    "coverage",
    "Coverage",
    "Devices by spreading factor, and gateways. A higher factor reaches farther, "
    "and takes about twice the airtime of the one before.",
    _coverage,
    lambda point: "" if point.facts["lora"] else "it needs the LoRa radio",
)
