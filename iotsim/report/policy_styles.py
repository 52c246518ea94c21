"""The colour, dashes and marker that stay with a policy."""

import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from iotsim.policies.catalog import BUILT_IN


class Look(NamedTuple):
    colour: str
    dashes: tuple[float, ...]
    marker: str

    @property
    def line(self) -> dict[str, Any]:
        """Keywords for `Axes.plot`."""
        style = (0, self.dashes) if self.dashes else "-"
        return {"color": self.colour, "linestyle": style, "marker": self.marker}

    def dots(self, size: float = 6) -> dict[str, Any]:
        """Likewise, for markers with no line."""
        return {"color": self.colour, "linestyle": "", "marker": self.marker, "markersize": size}


# In the catalog's order, then spares. The colours follow the colour-blind-safe schemes of
# Okabe and Ito and of Paul Tol. Dashes and markers alone also tell any two apart.
LOOKS = (
    Look("#0072B2", (), "o"),
    Look("#D55E00", (5, 2), "s"),
    Look("#009E73", (1, 1.4), "^"),
    Look("#CC79A7", (6, 1.5, 1, 1.5), "D"),
    Look("#882255", (2.5, 1.5), "v"),
    Look("#999933", (9, 2), "P"),
    Look("#332288", (4, 1.5, 1, 1.5, 1, 1.5), "X"),
    Look("#333333", (1, 3), "*"),
    Look("#664400", (8, 2, 3, 2), "<"),
    Look("#808080", (3, 3), ">"),
    Look("#E69F00", (7, 1.5, 1, 1.5, 1, 1.5), "p"),
    Look("#56B4E9", (3, 1, 1, 1), "h"),
    Look("#AA4499", (11, 4), "d"),
    Look("#44AA99", (2, 1, 2, 4), "H"),
)


def assign_looks(names: Mapping[str, str | None]) -> dict[str, Look]:
    """A look for each label, given the built-in policy behind it, or None.

    A built-in policy has its own look in every study. Its further variants, and plug-ins, get
    one that follows from their label, or the next that is free.
    """
    own = {name: i for i, name in enumerate(BUILT_IN)}
    places: dict[str, int] = {}
    for label in sorted(names, key=lambda label: label != names[label]):
        if (place := own.pop(names[label] or "", None)) is not None:
            places[label] = place
    taken = set(places.values())
    for label in sorted(names.keys() - places.keys()):
        place = zlib.crc32(label.encode()) % len(LOOKS)
        if len(taken) < len(LOOKS):
            while place in taken:
                place = (place + 1) % len(LOOKS)
        else:
            place = len(taken)
        places[label] = place
        taken.add(place)
    return {label: nth_look(places[label]) for label in names}


def nth_look(n: int) -> Look:
    """Past the end of `LOOKS`, colours come round again with other dashes and markers."""
    turn, place = divmod(n, len(LOOKS))
    return LOOKS[(place + turn) % len(LOOKS)]._replace(colour=LOOKS[place].colour)
