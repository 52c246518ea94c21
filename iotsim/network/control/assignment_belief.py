"""Where the controller believes each device to be, from the commands sent and the uplinks heard."""

import math

import numpy as np

from iotsim._types import Floats

Belief = dict[int, float]  # the chance of each place
_SURE = 0.999


class AssignmentBelief:
    def __init__(self, class_of: list[int], classes: int, channels: int) -> None:
        self.class_of = class_of
        self.place: list[int | None] = [None] * len(class_of)  # where sure
        self.doubts: dict[int, Belief] = {}
        self.counts = np.zeros((classes, channels + 2))  # expected, by class and place

    def belief(self, device: int) -> Belief:
        """Empty for a device that is not on the network."""
        place = self.place[device]
        return self.doubts.get(device, {}) if place is None else {place: 1.0}

    def believe(self, device: int, belief: Belief) -> None:
        counts = self.counts[self.class_of[device]]
        for place, chance in self.belief(device).items():
            left = counts.item(place) - chance
            counts[place] = left if left > 1e-9 else 0
        likeliest = max(belief, key=belief.__getitem__, default=None)
        self.doubts.pop(device, None)
        self.place[device] = None
        if likeliest is not None and belief[likeliest] >= _SURE:
            self.place[device], belief = likeliest, {likeliest: 1.0}
        elif belief:
            self.doubts[device] = belief
        for place, chance in belief.items():
            counts[place] += chance

    def command(self, device: int, place: int, chance: float) -> None:
        """With that chance, the device is now at the place."""
        belief = {there: p * (1 - chance) for there, p in self.belief(device).items()}
        self.believe(device, {**belief, place: belief.get(place, 0) + chance})

    def reclass(self, device: int, c: int) -> None:
        belief = self.belief(device)
        self.believe(device, {})
        self.class_of[device] = c
        self.believe(device, belief)

    def weigh_silence(self, due: Floats) -> None:
        """Bayes' rule: a device that stays unheard is likelier to be where little gets through.

        `due` is the uplinks that it would have had heard meanwhile, by class and place.
        """
        by_class = due.tolist()
        for device, belief in list(self.doubts.items()):
            missed = by_class[self.class_of[device]]
            weights = {there: p * math.exp(-min(missed[there], 50)) for there, p in belief.items()}
            total = sum(weights.values())
            self.believe(device, {there: weight / total for there, weight in weights.items()})
