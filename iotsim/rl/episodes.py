"""An episode is one run, paused whenever the scenario's policy would be asked."""

from dataclasses import replace
from numbers import Integral
from typing import Any

from gymnasium.error import ResetNeeded

from iotsim.errors import InputError
from iotsim.network.builder import Network
from iotsim.network.engine import finish
from iotsim.network.recorder import RunRecorder
from iotsim.policies.hosting.schedule import next_update
from iotsim.rl.preparation import Source, prepare
from iotsim.world.spec import SweepPoint

Info = dict[str, Any]


class Episode:
    """Every pause is just before the given phase of its instant."""

    def __init__(self, point: SweepPoint, run: int, phase: int) -> None:
        self._point, self._run, self._phase = point, run, phase
        self.network = Network(point, point.policies[0], run, {})
        # Its checkpoints bring the controller up to date, so a run without them would differ.
        self._recorder = RunRecorder(self.network)
        self._totals: Info = {}
        self.paused = False  # or it is over, or was interrupted
        self.advance(0)

    @property
    def now_ns(self) -> int:
        return min(self.network.env.now_ns, self._point.duration_ns)

    @property
    def round(self) -> int:
        return self.now_ns // self._point.round_ns + 1

    @property
    def step_ends_ns(self) -> int:
        point = self._point
        asking = next_update(self.round + 1, point.control.period_ns, point.round_ns)
        return min((asking - 1) * point.round_ns, point.duration_ns)

    def advance(self, time_ns: int) -> None:
        self.paused = False
        if time_ns < self._point.duration_ns:
            self.network.env.run_until(time_ns, self._phase)
            self.paused = True
        else:
            self._totals = finish(self.network, self._recorder).metrics

    def info(self) -> Info:
        """What both environments tell of the truth."""
        info: Info = {"seed": self._point.seed, "run": self._run, "time_s": self.now_ns / 1e9}
        if self._totals:
            info["totals"] = {name: x for name, x in self._totals.items() if x is not None}
        return info


class Episodes:
    """A scenario's runs, one after another, with a policy class that an environment drives."""

    def __init__(self, scenario: Source, label: str, policy: type, phase: int) -> None:
        self.point, self._phase = prepare(scenario, label, policy), phase
        self._next_run = 0
        self._current: Episode | None = None

    def start(self, seed: int | None) -> Episode:
        """Run 0 with this seed or, with None, the next run with the last seed."""
        if seed is not None:
            if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= seed < 2**63:
                raise InputError(f"seed = {seed!r}: must be a whole number from 0 to 2^63 - 1")
            self.point, self._next_run = replace(self.point, seed=int(seed)), 0
        self._current = None
        self._current = Episode(self.point, self._next_run, self._phase)
        self._next_run += 1
        return self._current

    @property
    def current(self) -> Episode:
        if not (self._current and self._current.paused):
            raise ResetNeeded("no episode is under way: call reset() before step()")
        return self._current

    def __getstate__(self) -> dict[str, Any]:
        """A running network cannot be copied, so a copy needs a reset."""
        return {**vars(self), "_current": None}
