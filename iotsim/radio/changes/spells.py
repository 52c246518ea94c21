"""Finds which of a device's successive spells holds at a given time."""

from collections.abc import Callable
from typing import Generic, TypeVar

State = TypeVar("State")


class Spells(Generic[State]):
    """Each device has spells 0, 1, 2... from time 0.

    `draw(device, spell)` gives a spell's length in ns, and the device's state during it. Only a
    device's latest spell is kept, so times should come roughly in order.
    """

    def __init__(self, draw: Callable[[int, int], tuple[int, State]]) -> None:
        self._draw = draw
        self._latest: dict[int, tuple[int, int, int, State]] = {}

    def at(self, device: int, time_ns: int) -> tuple[int, int, int, State]:
        """Return the spell's number, its start, its end and its state."""
        if (latest := self._latest.get(device)) is None:
            latest = self._latest[device] = 0, 0, *self._draw(device, 0)
        spell, start_ns, end_ns, state = latest
        if start_ns <= time_ns < end_ns:
            return latest
        while time_ns >= end_ns:
            spell += 1
            length_ns, state = self._draw(device, spell)
            start_ns, end_ns = end_ns, end_ns + length_ns
        while time_ns < start_ns:
            spell -= 1
            length_ns, state = self._draw(device, spell)
            start_ns, end_ns = start_ns - length_ns, start_ns
        latest = self._latest[device] = spell, start_ns, end_ns, state
        return latest
