"""The errors and the warning that users see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A scenario, data file, option or results folder is unusable. Nothing was simulated."""


class RunError(RuntimeError):
    """A run failed or could not be stored. Finished runs are kept."""


class ScenarioWarning(UserWarning):
    """The scenario runs, but perhaps not as its author meant."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Name the nearest known word, if one is near, and then list them all."""
    choices = {choice.lower(): choice for choice in known}
    near = get_close_matches(word.lower(), choices, n=1)
    guess = f"Did you mean {choices[near[0]]!r}? " if near else ""
    return f"{guess}Known: {', '.join(choices.values())}"
