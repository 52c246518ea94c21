"""Finds the values of a swept key that make no difference."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence


def equivalent_values(
    key: str, swept: Sequence[Mapping[str, Hashable]], outcomes: Sequence[Hashable]
) -> list[list[Hashable]]:
    """Sort the key's values into groups that have equal outcomes, whatever the other keys are.

    `swept` and `outcomes` have an item for each sweep point. A single group of several values means
    that the key makes no difference at all.
    """
    by_value = defaultdict(set)
    for values, outcome in zip(swept, outcomes, strict=True):
        others = tuple(value for name, value in values.items() if name != key)
        by_value[values[key]].add((others, outcome))
    groups = defaultdict(list)
    for value, seen in by_value.items():
        groups[frozenset(seen)].append(value)
    return list(groups.values())
