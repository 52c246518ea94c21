"""Moving devices towards the wanted allocation, with the fewest commands."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from typing import Any

import numpy as np

from iotsim.network.control.assignments import Assignments
from iotsim.network.messages import MUTED, Command, DownlinkSender, TxReceipt, UplinkReport
from iotsim.policies.allocation.memory import NEVER
from iotsim.policies.hosting.schedule import turn_rounds
from iotsim.world.fleet import Fleet
from iotsim.world.spec import SweepPoint

_GAPS_TO_REPEAT = 3  # of a device's mean gaps between messages


class CommandDispatcher(ABC):
    replies: bool  # whether it moves devices in replies to their uplinks

    def __init__(
        self,
        point: SweepPoint,
        fleet: Fleet,
        assignments: Assignments,
        numbers: Iterator[int],
        downlinks: DownlinkSender,
        on_sent: Callable[[Command, TxReceipt], None] | None,
    ) -> None:
        self._point, self._fleet, self._assignments = point, fleet, assignments
        self._downlinks, self._on_sent = downlinks, on_sent
        self._numbers = numbers
        self._newest_ns = [0] * point.devices  # the start of the latest uplink heard
        self._unconfirmed: dict[int, tuple[int, int]] = {}  # device: (command, when it is due)
        self._next_class = 0
        control = point.control
        lossy = not control.free_commands and any(g.down.loss for g in point.gateways)
        # Otherwise every device is sure to end up where it was sent.
        self.needs_uplinks = lossy or control.after_uplink or control.fallback_after > 0

    def configure(self) -> None:
        """Put the first allocation in force."""

        def tell(devices: list[int], place: int) -> None:
            command = Command(devices, place, 0)
            self._downlinks.configure(command)
            if self._on_sent:
                self._on_sent(command, TxReceipt(0, 1.0))

        for c in range(self._fleet.managed):
            self._balance(c, NEVER, tell)

    def is_current(self, uplink: UplinkReport) -> bool:
        """Whether it is no older than the last command, or than an uplink that overtook it."""
        device = uplink.header.device
        if uplink.start_ns < self._newest_ns[device]:
            return False
        self._newest_ns[device] = uplink.start_ns
        if device in self._unconfirmed:
            number, due_ns = self._unconfirmed[device]
            return uplink.header.command >= number or uplink.start_ns >= due_ns
        return True

    def locate(self, uplink: UplinkReport) -> bool:
        """Learn from an uplink where its device is. Say whether that was a surprise."""
        if not self.is_current(uplink):
            return False
        device = uplink.header.device
        self._unconfirmed.pop(device, None)
        if self._assignments.place[device] in (uplink.header.place, None):
            return False
        self._assignments.move(device, uplink.header.place)
        return True

    @abstractmethod
    def place_for(self, uplink: UplinkReport) -> int | None:
        """Where to send its device, in a reply to this uplink."""

    @abstractmethod
    def act(self, now_ns: int) -> int:
        """Send the commands that need no uplink. Return when to be called again."""

    def _balance(self, c: int, allowance: int, tell: Callable[[list[int], int], None]) -> int:
        """Move up to `allowance` devices from the fullest places to the neediest. Say how many."""
        assignments, moved = self._assignments, 0
        excess = assignments.excess(c)
        while moved < allowance and (most := max(excess)):
            least = min(excess)
            source, target = (
                assignments.places[excess.index(most)],
                assignments.places[excess.index(least)],
            )
            count = min(most, -least, allowance - moved)
            tell(assignments.transfer(c, source, target, count), target)
            excess[source] -= count
            excess[target] += count
            moved += count
        return moved

    def record(self, command: Command, receipt: TxReceipt) -> None:
        if self.needs_uplinks or command.settings:
            for device in command.devices:
                self._unconfirmed[device] = command.number, receipt.arrival_ns
        if self._on_sent:
            self._on_sent(command, receipt)


class AfterUplinkDispatcher(CommandDispatcher):
    """Devices listen only after their own uplink: move whichever speaks from an over-full place."""

    replies = True

    def place_for(self, uplink: UplinkReport) -> int | None:
        assignments, device = self._assignments, uplink.header.device
        place, c = assignments.place[device], assignments.class_of[device]
        if place is None or device in self._unconfirmed:
            return None
        over_full = len(assignments.members[c][place]) > assignments.wanted[c][place]
        return assignments.neediest(c) if over_full else None

    def act(self, now_ns: int) -> int:
        return NEVER


class ImmediateDispatcher(CommandDispatcher):
    """Devices always listen. Under a budget the gap itself is the queue, so nothing piles up."""

    replies = False

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._repeats: list[tuple[int, int, int]] = []  # a heap of (time, device, command)
        classes = range(self._fleet.managed)
        self._turn_ns = [NEVER for _ in classes]  # when muted devices next get their turn
        self._owed = [0 for _ in classes]  # devices yet to be muted in this turn
        self._last_muted = [-1 for _ in classes]

    def place_for(self, uplink: UplinkReport) -> int | None:
        return None

    def act(self, now_ns: int) -> int:
        downlinks, classes, again_ns = self._downlinks, self._fleet.managed, NEVER
        first = self._next_class
        for turn in range(first, first + classes):
            c = turn % classes
            if self._balance(c, downlinks.allowance(), self._tell):
                self._next_class = c + 1  # a tight budget serves the classes in turn
            if self._assignments.wanted[c][MUTED]:
                again_ns = min(again_ns, self._take_turns(c, now_ns))
        if self._repeats:
            again_ns = min(again_ns, self._repeat(now_ns))
        return again_ns if downlinks.allowance() else downlinks.opens_ns()

    def _tell(self, devices: list[int], place: int) -> None:
        self._send(Command(devices, place, next(self._numbers)))

    def _send(self, command: Command) -> None:
        receipt = self._downlinks.send(command)
        self.record(command, receipt)
        if receipt.chance < 1:
            rate = self._fleet.rate[self._assignments.class_of[command.devices[0]]]
            patience_ns = int(min(_GAPS_TO_REPEAT / rate * self._point.round_ns, NEVER))
            for device in command.devices:
                heappush(self._repeats, (receipt.arrival_ns + patience_ns, device, command.number))

    def _repeat(self, now_ns: int) -> int:
        """Send again the commands that no uplink has confirmed in time."""
        while self._repeats and self._repeats[0][0] <= now_ns and self._downlinks.allowance():
            _, device, number = heappop(self._repeats)
            place = self._assignments.place[device]
            if place is not None and self._unconfirmed.get(device, (None,))[0] == number:
                self._send(Command([device], place, number))
        return self._repeats[0][0] if self._repeats else NEVER

    def _take_turns(self, c: int, now_ns: int) -> int:
        """Now and then mute the next devices in line, and give their seats to the muted."""
        assignments, point = self._assignments, self._point
        if now_ns >= self._turn_ns[c] or self._turn_ns[c] == NEVER:
            muted = assignments.wanted[c][MUTED]
            if self._turn_ns[c] != NEVER:
                self._owed[c] = min(muted, sum(assignments.wanted[c]) - muted)
            turn_ns = turn_rounds(self._fleet.rate[c], point.horizon) * point.round_ns
            self._turn_ns[c] = (now_ns // turn_ns + 1) * turn_ns
        if count := min(self._owed[c], self._downlinks.allowance()):
            line = np.flatnonzero(self._fleet.of_device == c)
            line = np.roll(line, -int(np.searchsorted(line, self._last_muted[c] + 1)))
            devices = [d for d in line.tolist() if assignments.place[d] not in (None, MUTED)][
                :count
            ]
            self._owed[c] -= count
            if devices:
                self._last_muted[c] = devices[-1]
                for device in devices:
                    assignments.move(device, MUTED)
                self._tell(devices, MUTED)
                self._balance(c, self._downlinks.allowance(), self._tell)
        return self._turn_ns[c]
