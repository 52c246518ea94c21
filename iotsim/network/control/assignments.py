"""The allocation that the controller wants, and where it has sent each device."""

from collections.abc import Iterable
from itertools import islice
from operator import sub

from iotsim.network.messages import HOPPING, MUTED
from iotsim.world.fleet import Fleet


class Assignments:
    """A commanded device is entered at its new place until an uplink shows otherwise."""

    def __init__(self, fleet: Fleet, channels: int) -> None:
        self.class_of: list[int] = fleet.of_device.tolist()
        self.place: list[int | None] = [None] * len(self.class_of)  # None: not under command
        # By class, then by channel, `HOPPING` and `MUTED`. A dictionary keeps order of arrival.
        self.members: list[list[dict[int, None]]] = [
            [{} for _ in range(channels + 2)] for _ in range(fleet.managed)
        ]
        self.wanted = [[0] * (channels + 2) for _ in range(fleet.managed)]
        self.places = [*range(channels), HOPPING, MUTED]

    def join(self, devices: Iterable[int]) -> None:
        """New devices hop, and are left to until the policy is next asked."""
        for device in devices:
            if (c := self.class_of[device]) < len(self.members):
                self.members[c][HOPPING][device] = None
                self.wanted[c][HOPPING] += 1
                self.place[device] = HOPPING

    def leave(self, devices: Iterable[int]) -> None:
        for device in devices:
            if (place := self.place[device]) is not None:
                c = self.class_of[device]
                del self.members[c][place][device]
                self.place[device] = None
                self.wanted[c][place if self.wanted[c][place] else self.neediest(c)] -= 1

    def reclass(self, device: int, c: int) -> None:
        """It is wanted where it is, until the policy is next asked."""
        place = self.place[device]
        assert place is not None
        self.leave([device])
        self.class_of[device], self.place[device] = c, place
        self.members[c][place][device] = None
        self.wanted[c][place] += 1

    def move(self, device: int, place: int) -> None:
        members, old = self.members[self.class_of[device]], self.place[device]
        assert old is not None
        del members[old][device]
        members[place][device] = None
        self.place[device] = place

    def transfer(self, c: int, source: int, target: int, count: int) -> list[int]:
        """Move the latest arrivals at a place, or the devices that have been muted longest."""
        leaving, arriving = self.members[c][source], self.members[c][target]
        devices = list(islice(leaving if source == MUTED else reversed(leaving), count))
        for device in devices:
            del leaving[device]
            arriving[device] = None
            self.place[device] = target
        return devices

    def excess(self, c: int) -> list[int]:
        """For each place, the devices it has beyond those wanted. These add up to 0."""
        return list(map(sub, map(len, self.members[c]), self.wanted[c]))

    def neediest(self, c: int) -> int:
        excess = self.excess(c)
        return self.places[excess.index(min(excess))]
