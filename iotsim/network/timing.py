"""Integer time on SimPy, with a fixed order for the things that happen at one instant.

This is the only file that touches SimPy's private parts.
"""

from collections.abc import Generator
from heapq import heappop, heappush
from typing import Any, Generic, TypeVar

import simpy

Process = Generator[simpy.Event, None, None]
Message = TypeVar("Message")

# Transmissions end, reports arrive, totals are recorded, the world changes (weather, traffic,
# devices joining), the policy decides, commands apply, transmissions start.
END, REPORT, RECORD, WORLD, DECIDE, APPLY, START = range(2, 9)  # after SimPy's own 0 and 1


class _Waiter(simpy.Process):
    """A process that only ever waits on bells, so needs few of SimPy's checks to resume."""

    def _resume(self, event: simpy.Event) -> None:
        try:
            self._generator.send(None).callbacks.append(self._resume)
        except StopIteration:
            return


class Simulation(simpy.Environment):
    """An environment whose time, `now_ns`, is integer nanoseconds."""

    now_ns: int
    _queue: list[Any]

    @property
    def _now(self) -> int:
        return self.now_ns

    @_now.setter
    def _now(self, time_ns: Any) -> None:
        self.now_ns = time_ns

    def process(self, generator: Any) -> simpy.Process:
        return _Waiter(self, generator)

    def run_until(self, time_ns: int, phase: int = END) -> None:
        """Process every event before that phase of that instant. It can be called again.

        Unlike SimPy's `run`, this leaves an event ready to be waited on once more.
        """
        queue, stop = self._queue, simpy.Event(self)
        heappush(queue, (time_ns, phase, -1, stop))
        while True:
            self.now_ns, _, _, event = heappop(queue)
            if event.callbacks:
                event.callbacks.pop()(event)  # no event here has two processes waiting
            elif event is stop:
                return


class Bell(simpy.Event):
    """An event that one process waits on again and again, and that can be set for several times.

    It is scheduled as `simpy.Timeout` schedules itself, but has a phase and is never remade.
    """

    def __init__(self, env: Simulation, phase: int) -> None:
        self.env = env
        self.callbacks = []
        self._ok, self._value = True, None
        self._phase = phase

    def ring_at(self, time_ns: int) -> "Bell":
        env: Any = self.env
        heappush(env._queue, (time_ns, self._phase, next(env._eid), self))
        return self


class Mailbox(Bell, Generic[Message]):
    """Messages for one process, each due at its own time. It wakes once for all that are due."""

    def __init__(self, env: Simulation, phase: int) -> None:
        super().__init__(env, phase)
        self._due: dict[int, list[Message]] = {}
        self.take = self._due.pop  # the messages due at a time

    def post(self, time_ns: int, message: Message) -> None:
        if time_ns in self._due:
            self._due[time_ns].append(message)
        else:
            self._due[time_ns] = [message]
            env: Any = self.env
            heappush(env._queue, (time_ns, self._phase, next(env._eid), self))
