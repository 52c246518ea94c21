"""Numbering the distinct combinations of devices' traits."""

from collections.abc import Sequence

import numpy as np

from iotsim.world.spec import Ints


def classify(traits: Sequence[np.ndarray]) -> tuple[Ints, Ints]:
    """Number the combinations in order. Return each item's number, and an example of each."""
    changes = np.zeros(len(traits[0]), bool)  # neighbours are mostly alike: sort only the rest
    changes[0] = True
    for trait in traits:
        changes[1:] |= trait[1:] != trait[:-1]
    starts = np.flatnonzero(changes)
    rows = np.stack([trait[starts].astype(float) for trait in traits], axis=1)
    _, first, kind = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return kind.ravel()[np.cumsum(changes) - 1], starts[first]
