"""The probability that each device has each assignment, given the commands and uplinks so far."""

import math

import numpy as np

from iotsim._types import Floats

Belief = dict[int, float]  # the probability of each assignment
_CERTAIN = 0.999


class AssignmentBelief:
    def __init__(self, class_of: list[int], classes: int, channels: int) -> None:
        self.class_of = class_of
        self.certain: list[int | None] = [None] * len(class_of)  # by device, where it is known
        self.uncertain: dict[int, Belief] = {}  # for the other devices on the network
        self.counts = np.zeros((classes, channels + 2))  # expected devices, by class and assignment

    def of(self, device: int) -> Belief:
        """Return the belief about a device. It is empty if the device is not on the network."""
        assignment = self.certain[device]
        return self.uncertain.get(device, {}) if assignment is None else {assignment: 1.0}

    def set(self, device: int, belief: Belief) -> None:
        counts = self.counts[self.class_of[device]]
        for assignment, chance in self.of(device).items():
            left = counts.item(assignment) - chance
            counts[assignment] = left if left > 1e-9 else 0
        likeliest = max(belief, key=belief.__getitem__, default=None)
        self.uncertain.pop(device, None)
        self.certain[device] = None
        if likeliest is not None and belief[likeliest] >= _CERTAIN:
            self.certain[device], belief = likeliest, {likeliest: 1.0}
        elif belief:
            self.uncertain[device] = belief
        for assignment, chance in belief.items():
            counts[assignment] += chance

    def apply_command(self, device: int, assignment: int, chance: float) -> None:
        """Allow for a command that reaches the device with this probability."""
        belief = {other: p * (1 - chance) for other, p in self.of(device).items()}
        self.set(device, {**belief, assignment: belief.get(assignment, 0) + chance})

    def reclass(self, device: int, c: int) -> None:
        belief = self.of(device)
        self.set(device, {})
        self.class_of[device] = c
        self.set(device, belief)

    def condition_on_silence(self, expected_uplinks: Floats) -> None:
        """Apply Bayes' rule: an unheard device is likelier to be where little gets through.

        `expected_uplinks` is how many a device would have delivered since the last call, by class
        and assignment.
        """
        by_class = expected_uplinks.tolist()
        for device, belief in list(self.uncertain.items()):
            missed = by_class[self.class_of[device]]
            weights = {each: p * math.exp(-min(missed[each], 50)) for each, p in belief.items()}
            total = sum(weights.values())
            self.set(device, {each: weight / total for each, weight in weights.items()})
