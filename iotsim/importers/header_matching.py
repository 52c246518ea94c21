"""Recognise what a column holds, and in which unit, from its header."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import takewhile

_SYMBOLS = str.maketrans({"%": " percent ", "°": " deg ", "μ": "u"})
_NOT_UNITS = ("in", "utc", "gmt", "local", "iso", "unix", "epoch", "wgs84", "n", "e")


@lru_cache(maxsize=4096)
def words(header: str) -> tuple[str, ...]:
    """Split a header into lower-case words, whatever its punctuation, accents and case style."""
    text = unicodedata.normalize("NFKD", header).translate(_SYMBOLS)
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()))


def normalised(header: str) -> str:
    """Return the header in lower case with no punctuation, so that `Dev EUI` gives `deveui`."""
    return "".join(words(header))


def same_header(name: str, header: str) -> bool:
    """Return whether a name that the user gave refers to this header."""
    return bool(name) and (normalised(name) or name) == (normalised(header) or header)


def units(sizes: Mapping[str, float | None]) -> dict[str, float | None]:
    """Expand `{"km kilometres": 1000}` to one entry for each spelling."""
    return {name: size for names, size in sizes.items() for name in names.split()}


@dataclass(frozen=True)
class Role:
    """A column that an importer looks for, such as the time, and the headers that it may have.

    `names` holds groups of space-separated headers, the preferred group first. Write each header as
    `normalised` would, but with a dot for each step into a JSON object or list: `rxinfo.rssi`
    matches `rxInfo[].rssi`.

    `units` maps each unit that a header may end in to its conversion factor, or to None if the unit
    is refused.

    Users cannot name the column of an `internal` or a `hint` role in a scenario's `columns`. A
    `hint` also takes the first column that matches, even if another role uses that column.

    When the column is inside a JSON list, a role that `repeats` keeps every item. Any other role
    keeps the first non-empty item of each row.
    """

    name: str
    names: tuple[str, ...]
    units: Mapping[str, float | None] = field(default_factory=dict)
    internal: bool = False
    hint: bool = False
    repeats: bool = False

    def rank(self, header: str) -> int | None:
        """Return the index of the first group of `names` that matches the header, or None."""
        found = self._match(header)
        return None if found is None else found[0]

    def unit(self, header: str) -> str:
        """Return the unit that the header states, known or not, or "" if it states none."""
        if not self.units:
            return ""
        if found := self._match(header):
            return found[1]
        # What follows "of" or "since" is not the unit: seconds_of_day, ms_since_epoch.
        parts = takewhile(lambda word: word not in ("of", "since"), words(header))
        stated = [word for word in parts if word in self.units and word not in _NOT_UNITS]
        if words(header)[1:][-1:] == ("in",):
            stated.append("in")
        return " ".join(stated) or _split_brackets(header)[1]

    def _match(self, header: str) -> tuple[int, str] | None:
        """Return the index of the matching group and the header's unit, or None."""
        key = normalised(header)
        stem, bracketed = _split_brackets(header)
        for rank, group in enumerate(self.names):
            for name in filter(key.startswith, group.replace(".", "").split()):
                rest = key.removeprefix(name)
                for unit in (rest, rest.removeprefix("in")):
                    if not rest or unit in self.units:
                        return rank, unit
                if self.units and stem == name:
                    return rank, bracketed
        return None


def _split_brackets(header: str) -> tuple[str, str]:
    """Split `Time (ms)` into ("time", "ms"). A header with no brackets gives (header, "")."""
    found = re.fullmatch(r"([^(\[]*)[(\[](.+)[)\]]", header)
    return (normalised(found[1]), normalised(found[2])) if found else (header, "")
