"""The controller: gathers evidence from reports, asks the policy, and has devices commanded.

It knows the scenario's devices and rates and what messages tell it, and nothing else.
"""

from iotsim.network.control.assignments import Assignments
from iotsim.network.control.commanders import AfterUplink, Immediate
from iotsim.network.control.expectation import Expectation
from iotsim.network.messages import HOPPING, Report, Sender
from iotsim.network.timing import DECIDE, Bell, Process, Simulation
from iotsim.policies.allocation.memory import NEVER
from iotsim.policies.hosting.planner import Planner
from iotsim.policies.hosting.rates import count_frames
from iotsim.policies.hosting.schedule import next_asking
from iotsim.world.fleet import Fleet
from iotsim.world.spec import Point


class Controller:
    def __init__(
        self, env: Simulation, point: Point, fleet: Fleet, planner: Planner, downlinks: Sender
    ) -> None:
        self._env, self._point, self._fleet, self._planner = env, point, fleet, planner
        control = point.control
        self._assignments = Assignments(fleet, point.channels)
        infers = control.deliveries_only and planner.spec.entry.learns and fleet.managed
        self._expectation = Expectation(point, fleet, planner) if infers else None
        on_sent = self._expectation.commanded if self._expectation else None
        kind = AfterUplink if control.after_uplink else Immediate
        self._commander = kind(point, fleet, self._assignments, downlinks, on_sent)
        self._commands_on_uplinks = control.after_uplink and planner.spec.entry.central
        self._last_heard: dict[int, tuple[int, float]] = {}  # frame and round, to estimate rates
        self._samples = planner.channels["samples"].data
        self._successes = planner.channels["successes"].data
        self._to_answer: list[Report] = []
        self._plan: list[list[int]] = []
        self._present = [0] * fleet.managed
        self._bell = Bell(env, DECIDE)
        self._asking_ns, self._acting_ns = 0, NEVER
        self._attentive = False  # new evidence would bring the next asking forward
        self.most_muted = 0
        self._bell.ring_at(0)
        env.process(self._work())

    def _work(self) -> Process:
        env, commander = self._env, self._commander
        while True:
            yield self._bell
            now = env.now_ns
            if now >= self._point.duration_ns:
                continue
            changed = now >= self._asking_ns and self._ask(now)
            if not now and changed:
                commander.configure()
            for report in self._to_answer:
                commander.answer(report)
            self._to_answer.clear()
            if changed or now >= self._acting_ns:
                due_ns, self._acting_ns = self._acting_ns, commander.act(now)
                if self._acting_ns != due_ns and self._acting_ns < self._point.duration_ns:
                    self._bell.ring_at(self._acting_ns)

    def _ask(self, now_ns: int) -> bool:
        """Ask the policy, and set the next asking. Say whether the answer is new."""
        planner, this_round = self._planner, now_ns // self._point.round_ns + 1
        self._asking_ns = NEVER
        if not self._fleet.managed:
            return False
        self.catch_up()
        stands_until = planner.ask(this_round)
        self._attentive = planner.listening
        if self._expectation and self._attentive:
            stands_until = this_round + 1  # silence is evidence too
        if stands_until != NEVER:
            self._ask_from(stands_until)
        plan = planner.plan.tolist()
        if plan == self._plan:
            return False
        self._plan = plan
        muted = [count - sum(row) for count, row in zip(self._present, plan, strict=True)]
        self._assignments.wanted = [[*row, n] for row, n in zip(plan, muted, strict=True)]
        self.most_muted = max(self.most_muted, sum(muted))
        return True

    def _ask_from(self, earliest_round: int) -> None:
        round_ns = self._point.round_ns
        due_ns = (
            next_asking(earliest_round, self._point.control.period_ns, round_ns) - 1
        ) * round_ns
        if due_ns < self._asking_ns:
            self._asking_ns = due_ns
            self._bell.ring_at(due_ns)

    def reconsider(self) -> None:
        """Something has changed, so the next scheduled asking must not be skipped."""
        self._attentive = False
        self._ask_from(-(-self._env.now_ns // self._point.round_ns) + 1)

    def catch_up(self) -> None:
        if self._expectation:
            self._expectation.catch_up(self._env.now_ns)

    def miss(self, channel: int) -> None:
        self._samples[channel] += 1
        if self._attentive:
            self.reconsider()

    def hear(self, uplink: Report) -> None:
        if uplink.sample:
            self._successes[uplink.channel] += 1
            self.miss(uplink.channel)
        if self._assignments.place[uplink.header.device] is not None:
            if self._expectation:
                self._expectation.heard(uplink)
                self._successes[uplink.channel] += 1
            if self._last_heard:
                self._count_frames(uplink)
            if self._commander.needs_uplinks and self._commander.locate(uplink):
                self._act_now()
        if uplink.header.wants_reply or self._commands_on_uplinks:
            if not self._to_answer:
                self._bell.ring_at(self._env.now_ns)
            self._to_answer.append(uplink)

    def _count_frames(self, uplink: Report) -> None:
        frame, rounds = self._last_heard[uplink.header.device]
        if uplink.counter > frame:
            now = self._point.rounds_before(uplink.start_ns + 1)
            self._last_heard[uplink.header.device] = uplink.counter, now
            c = self._assignments.class_of[uplink.header.device]
            count_frames(self._planner.counters, c, uplink.counter - frame, float(now - rounds))

    def _act_now(self) -> None:
        self._acting_ns = self._env.now_ns
        self._bell.ring_at(self._acting_ns)

    def change_devices(self, devices: list[int], joining: bool) -> None:
        """A group joins or leaves, as the controller was told it would."""
        devices = [d for d in devices if self._assignments.class_of[d] < self._fleet.managed]
        if not devices:
            return
        (self._assignments.join if joining else self._assignments.leave)(devices)
        if self._expectation:
            self._expectation.expect(self._env.now_ns, devices, HOPPING if joining else None)
        self._present = [sum(wanted) for wanted in self._assignments.wanted]
        rounds = self._point.rounds_before(self._env.now_ns)
        self._planner.change_devices(self._present, rounds)
        if joining and self._planner.spec.estimated_rates:
            self._last_heard |= dict.fromkeys(devices, (0, rounds))
        self._plan = []
        self.reconsider()
        self._act_now()
