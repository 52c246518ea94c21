"""Numbers and labels as text. An undefined number is a dash, never "nan" and never 0."""

import math
from collections.abc import Iterable

from iotsim._text import count, listed, time_span

DASH = "–"


def defined(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def decimals(value: float, digits: int) -> int:
    """Return the number of decimal places that shows `digits` significant digits."""
    return max(0, digits - 1 - math.floor(math.log10(abs(value)))) if value else 0


def fixed(value: float, places: int, *, signed: bool = False) -> str:
    sign = "+" * (signed and round(value, places) > 0)
    return f"{value:{sign}z,.{places}f}".replace("-", "−")


def stated_time(seconds: float) -> str:
    """Write a time as a scenario would: "3 h", but "10,000 s" and not "2.778 h"."""
    return f"{seconds:,.0f} s" if seconds % 60 and seconds % 1 == 0 else time_span(seconds)


def has_width(mean: float, half: float) -> bool:
    """Return whether an interval's half-width is more than a rounding error."""
    return defined(mean) and defined(half) and half > 1e-9 * max(1.0, abs(mean))


def number(value: float | None, digits: int = 3) -> str:
    """Format a number with at least `digits` significant digits, then drop trailing zeros."""
    if value is None or not defined(value):
        return DASH
    if 0 < abs(value) < 1e-6:
        return f"{value:.{digits}g}".replace("-", "−")
    text = fixed(value, decimals(value, digits))
    return text.rstrip("0").rstrip(".") if "." in text else text


def interval(mean: float, half: float, *, signed: bool = False) -> str:
    """Format "mean ± half" to two digits of the half-width, or only the mean if that is 0."""
    if not defined(mean):
        return DASH
    if not has_width(mean, half):
        return "+" * (signed and mean > 0) + number(mean, 4)
    places = decimals(half, 2)
    return f"{fixed(mean, places, signed=signed)} ± {fixed(half, places)}"


def tick(value: float, _position: object = None) -> str:
    """Format an axis tick in a few characters, so that the axis needs no separate offset."""
    for size, suffix in ((1e9, "G"), (1e6, "M")):
        if abs(value) >= size:
            return number(value / size, 6) + suffix
    return number(round(value, 12), 6)


def distinct_texts(values: Iterable[float | str]) -> dict[float | str, str]:
    """Map each value to its text. Floats get six digits, unless two would then look the same."""
    texts = {v: f"{v:g}" if isinstance(v, float) else str(v) for v in values}
    return texts if len(set(texts.values())) == len(texts) else {v: str(v) for v in texts}


def named(*labels: str, most: int = 12, last: str = "and") -> str:
    """Name policies in a sentence. A label of several words is quoted: “no ADR”."""
    # `listed` itself quotes a label that has a comma.
    return listed([f"“{x}”" if " " in x and "," not in x else x for x in labels], most, last)


def run_count(counts: Iterable[int]) -> str:
    """Return "50 runs", or "3 to 5 runs" if the counts differ."""
    sizes = sorted(set(counts))
    return f"{sizes[0]:,} to " * (len(sizes) > 1) + count(sizes[-1], "run")
