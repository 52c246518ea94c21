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


def plain(header: str) -> str:
    """Give `Dev EUI`, `dev_eui` and `devEUI` one spelling."""
    return "".join(words(header))


def same_header(name: str, header: str) -> bool:
    """Whether a name that the user gave means this header."""
    return bool(name) and (plain(name) or name) == (plain(header) or header)


def units(sizes: Mapping[str, float | None]) -> dict[str, float | None]:
    """Expand `{"km kilometres": 1000}` to one entry for each spelling."""
    return {name: size for names, size in sizes.items() for name in names.split()}


@dataclass(frozen=True)
class Role:
    """A column that an importer looks for.

    `names` holds groups of space-separated plain headers, the preferred group first. A dot
    in a name marks a step into a JSON object or list.
    `units` gives the size of each unit a header may end in, or None for one that is refused.
    An `internal` role is not offered in a scenario's `columns`. Nor is a `hint`, which takes
    the first column that fits, even another role's. One that `repeats` keeps every item of a list.
    """

    name: str
    names: tuple[str, ...]
    units: Mapping[str, float | None] = field(default_factory=dict)
    internal: bool = False
    hint: bool = False
    repeats: bool = False

    def rank(self, header: str) -> int | None:
        """Return the group that the header belongs to, or None if it is not this role's."""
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
        key = plain(header)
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
    found = re.fullmatch(r"([^(\[]*)[(\[](.+)[)\]]", header)
    return (plain(found[1]), plain(found[2])) if found else (header, "")
