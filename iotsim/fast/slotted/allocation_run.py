"""A run of an allocation policy on its compiled loop."""

from functools import partial

import numpy as np

from iotsim._pointers import address_of, unchecked
from iotsim._types import Floats
from iotsim.fast.records import set_fields
from iotsim.fast.slotted import allocation_loop
from iotsim.fast.slotted.qualities import QualityReplay
from iotsim.fast.slotted.slotted_run import SlottedRun
from iotsim.policies.catalog import PolicySpec
from iotsim.policies.hosting.planner import Planner
from iotsim.policies.hosting.schedule import DOUBLING, turn_rounds
from iotsim.policies.hosting.trace import PolicyTrace
from iotsim.policies.recording import recorded_columns
from iotsim.results.record import RunRecord
from iotsim.world.spec import SweepPoint
from iotsim.world.streams import StreamId, stream


class AllocationRun(SlottedRun):
    def __init__(self, point: SweepPoint, policy: PolicySpec, run: int) -> None:
        super().__init__(point, policy, run)
        p = point.groups[0].traffic.share
        self._planner = planner = Planner(
            policy,
            self.fleet,
            point.channels,
            point.horizon,
            stream(point.seed, run, StreamId.POLICY),
            spread=point.control.spread,
            doubling=point.control.period_ns == DOUBLING,
            tie_order=self.tie_order,
            group_rates=[p] * len(point.groups),
        )
        self.rule, self.plan = planner.rule, planner.plan
        self._trace = trace = PolicyTrace(planner, len(self.rounds))
        # The controller hears of a change at the start of a slot, before any guard time.
        self._known = None
        if policy.is_built_in("oracle"):
            self._known = QualityReplay(point, run, lambda time_ns: -(-time_ns // point.round_ns))

        takes = (planner.states, planner.channels, planner.bids, planner.classes, planner.plans)
        self._python_kernel = partial(planner.kernel, *takes)
        self._controllers = np.zeros(1, allocation_loop.CONTROLLER)
        set_fields(
            self._controllers,
            kernel=0 if planner.user_policy is not None else address_of(planner.kernel, *takes),
            python_kernel=id(self._python_kernel),
            has_options=planner.has_options,
            turn=turn_rounds(p, point.horizon),
            period_ns=point.control.period_ns,
            round_ns=point.round_ns,
        )
        unreported = np.zeros((point.devices * policy.estimated_rates, 2), np.int64)
        self._arrays = (
            *(self._controllers, *takes, planner.history, planner.counters),
            *(unreported, trace.states, trace.channels),
        )

    def play_until(self, stop: int, draws: Floats) -> None:
        if known := self._known:
            if known.advance(self.slot):
                self._planner.set_true_values(known.values)
                allocation_loop.schedule_update(self._controllers[0], self.slot + 1)
            stop = min(stop, known.next_slot)
        arguments = self.world, self._arrays, draws, self.reserve, stop
        unchecked(allocation_loop.play, *arguments)(*arguments)

    def record(self) -> RunRecord:
        record, (beliefs, evidence) = super().record(), self._trace.columns()
        record.tables["series"] |= beliefs
        record.tables["channels"] |= evidence
        if "nu" in beliefs:
            record.metrics["nu"] = beliefs["nu"][-1].item()
        record.metrics["muted_devices"] = int(self._controllers["most_muted"][0])
        record.metrics |= recorded_columns([self._planner.user_policy])
        return record
