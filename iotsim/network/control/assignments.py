"""The allocation that the controller wants, and the assignment that it has given each device."""

from collections.abc import Iterable
from itertools import islice
from operator import sub

from iotsim.network.messages import HOPPING, MUTED
from iotsim.world.fleet import Fleet


class Assignments:
    """A commanded device counts as moved, until one of its uplinks shows otherwise.

    `members` and `wanted` are indexed by class of devices (`c`), and then by assignment.
    """

    def __init__(self, fleet: Fleet, tie_order: list[int]) -> None:
        channels = len(tie_order)
        self.class_of: list[int] = fleet.of_device.tolist()
        # By device. None for one that is absent, or that the policy cannot move.
        self.of_device: list[int | None] = [None] * len(self.class_of)
        # Each dictionary is a set of devices, in their order of arrival.
        self.members: list[list[dict[int, None]]] = [
            [{} for _ in range(channels + 2)] for _ in range(fleet.managed)
        ]
        self.wanted = [[0] * (channels + 2) for _ in range(fleet.managed)]
        self._in_tie_order = [*tie_order, HOPPING, MUTED]

    def want(self, plan: list[list[int]]) -> int:
        """Take a policy's plan as the wanted allocation. Return how many devices it mutes."""
        muted = [sum(old) - sum(row) for old, row in zip(self.wanted, plan, strict=True)]
        self.wanted = [[*row, count] for row, count in zip(plan, muted, strict=True)]
        return sum(muted)

    def join(self, devices: Iterable[int]) -> None:
        """Add devices. They hop until the policy is next updated."""
        for device in devices:
            if (c := self.class_of[device]) < len(self.members):
                self.members[c][HOPPING][device] = None
                self.wanted[c][HOPPING] += 1
                self.of_device[device] = HOPPING

    def leave(self, devices: Iterable[int]) -> None:
        for device in devices:
            if (assignment := self.of_device[device]) is not None:
                c = self.class_of[device]
                del self.members[c][assignment][device]
                self.of_device[device] = None
                wanted = self.wanted[c]
                wanted[assignment if wanted[assignment] else self.most_lacking(c)] -= 1

    def reclass(self, device: int, c: int) -> None:
        """Put a device in another class. It keeps its assignment until the next policy update."""
        assignment = self.of_device[device]
        assert assignment is not None
        self.leave([device])
        self.class_of[device], self.of_device[device] = c, assignment
        self.members[c][assignment][device] = None
        self.wanted[c][assignment] += 1

    def move(self, device: int, assignment: int) -> None:
        members, old = self.members[self.class_of[device]], self.of_device[device]
        assert old is not None
        del members[old][device]
        members[assignment][device] = None
        self.of_device[device] = assignment

    def transfer(self, c: int, source: int, target: int, count: int) -> list[int]:
        """Move and return the latest arrivals at the source or, of muted devices, the earliest."""
        leaving, arriving = self.members[c][source], self.members[c][target]
        devices = list(islice(leaving if source == MUTED else reversed(leaving), count))
        for device in devices:
            del leaving[device]
            arriving[device] = None
            self.of_device[device] = target
        return devices

    def excess(self, c: int) -> list[int]:
        """Return, for each assignment, its devices less those wanted. These add up to 0."""
        return list(map(sub, map(len, self.members[c]), self.wanted[c]))

    def most_lacking(self, c: int) -> int:
        """Return the assignment that is furthest below its wanted number of devices."""
        return min(self._in_tie_order, key=self.excess(c).__getitem__)

    def extremes(self, excess: list[int]) -> tuple[int, int]:
        """Return the assignments with the largest and the smallest excess."""
        order, key = self._in_tie_order, excess.__getitem__
        return max(order, key=key), min(order, key=key)
