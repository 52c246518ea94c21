"""Integer time on SimPy, with a fixed order for the things that happen at one instant."""

from collections.abc import Generator
from heapq import heappush
from typing import Generic, TypeVar

import simpy

Process = Generator[simpy.Event, None, None]
Message = TypeVar("Message")

# Transmissions end, reports arrive, totals are recorded, the world changes (weather, traffic,
# devices joining), the policy decides, commands apply, transmissions start.
END, REPORT, RECORD, WORLD, DECIDE, APPLY, START = range(2, 9)  # after SimPy's own 0 and 1


class Simulation(simpy.Environment):
    """An environment whose time is integer nanoseconds."""

    _now: int


class Bell(simpy.Event):
    """An event that one process waits on again and again, and that can be set for several times.

    It is scheduled as `simpy.Timeout` schedules itself, but has a phase and is never remade.
    """

    def __init__(self, env: Simulation, phase: int) -> None:
        self.env = env
        self.callbacks = []
        self._ok, self._value = True, None
        self._phase = phase

    def ring_at(self, time_ns: int) -> None:
        env = self.env
        heappush(env._queue, (time_ns, self._phase, next(env._eid), self))  # type: ignore[misc]

    def wait(self) -> "Bell":
        """The event to yield, to sleep until the next ring."""
        self.callbacks = []
        return self

    def until(self, time_ns: int) -> "Bell":
        self.ring_at(time_ns)
        return self.wait()


class Mailbox(Bell, Generic[Message]):
    """Messages for one process, each due at its own time. It wakes once for all that are due."""

    def __init__(self, env: Simulation, phase: int) -> None:
        super().__init__(env, phase)
        self._due: dict[int, list[Message]] = {}

    def post(self, time_ns: int, message: Message) -> None:
        if time_ns in self._due:
            self._due[time_ns].append(message)
        else:
            self._due[time_ns] = [message]
            self.ring_at(time_ns)

    def take(self, now_ns: int) -> list[Message]:
        return self._due.pop(now_ns)
