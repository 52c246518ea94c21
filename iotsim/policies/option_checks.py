"""Checks of the options that built-in server and device policies take."""

import math
from collections.abc import Collection
from typing import Any


def number(name: str, value: Any, low: float, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise ValueError(f"{name} = {value!r}: must be a number from {low:g} to {high:g}")
    return float(value)


def count(name: str, value: Any, low: int, high: int) -> int:
    if number(name, value, low, high) % 1:
        raise ValueError(f"{name} = {value!r}: must be a whole number")
    return int(value)


def word(name: str, value: Any, words: Collection[str]) -> str:
    if not isinstance(value, str) or value.strip().lower() not in words:
        raise ValueError(f"{name} = {value!r}: must be one of {', '.join(words)}")
    return value.strip().lower()
