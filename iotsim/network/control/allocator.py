"""Runs an allocation policy: gathers evidence, asks the policy, and has devices moved."""

from collections.abc import Callable, Iterator

from iotsim.network.control.assignments import Assignments
from iotsim.network.control.dispatch import AfterUplinkDispatcher, ImmediateDispatcher
from iotsim.network.control.sample_estimator import REVIEW_GAPS, SampleEstimator
from iotsim.network.messages import Command, DownlinkSender, TxReceipt, UplinkReport
from iotsim.network.timing import Bell, Simulation
from iotsim.policies.allocation.memory import NEVER
from iotsim.policies.hosting.planner import Planner
from iotsim.policies.hosting.rates import count_frames
from iotsim.policies.hosting.schedule import next_update
from iotsim.world.fleet import Fleet
from iotsim.world.spec import SweepPoint

_FORGETFUL = ("ucb", "kl-ucb", "greedy", "scout", "thompson")


class Allocator:
    """It rings the controller's `bell` for the times at which it must `decide` and `act`."""

    def __init__(
        self,
        env: Simulation,
        point: SweepPoint,
        fleet: Fleet,
        planner: Planner,
        bell: Bell,
        numbers: Iterator[int],
        downlinks: DownlinkSender,
    ) -> None:
        self._env, self._point, self.fleet, self.planner = env, point, fleet, planner
        control = point.control
        self._assignments = Assignments(fleet, point.channels)
        infers = control.deliveries_only and planner.spec.entry.learns and fleet.managed
        self._expectation = SampleEstimator(point, fleet, planner) if infers else None
        on_sent = self._expectation.commanded if self._expectation else None
        kind = AfterUplinkDispatcher if control.after_uplink else ImmediateDispatcher
        self._commander = kind(point, fleet, self._assignments, numbers, downlinks, on_sent)
        self.place_for = self._commander.place_for
        self._last_heard: dict[int, tuple[int, float]] = {}  # frame and round, to estimate rates
        self._samples = planner.channels["samples"].data
        self._successes = planner.channels["successes"].data
        self._plan: list[list[int]] = []
        self._follows, self._reclassed = bool(planner.spec.adr and point.lora), False
        self._bell = bell.ring_at(0)
        self._asking_ns, self._acting_ns, self._rung_ns = 0, NEVER, 0
        self._attentive = False  # new evidence would bring the next asking forward
        self.before_asking: Callable[[], None] | None = None  # an oracle's informant
        self.most_muted = 0
        self.unsettled = self._slotted = point.access.slotted  # as of the last uplink heard
        # An answer that only the next uplink can use, and that leaves no trace, can wait for it.
        forgetful = planner.spec.is_built_in(*_FORGETFUL) and not planner.has_options
        self._patience_ns = self._alarm_ns = 0
        if (
            forgetful
            and self._expectation
            and control.after_uplink
            and control.period_ns == point.round_ns
        ):
            self._patience_ns = (
                int(min(REVIEW_GAPS / fleet.rate.max(), point.horizon)) * point.round_ns
            )

    def decide(self, now_ns: int) -> None:
        """Ask the policy, if that is due."""
        if now_ns > self._asking_ns:
            self._ask_late()
        if now_ns >= self._asking_ns and self._ask(now_ns):
            self._acting_ns = now_ns
            if not now_ns and not self._point.control.starts_hopping:
                self._commander.configure()

    def act(self, now_ns: int) -> None:
        """Send the commands that are due and need no uplink."""
        if now_ns >= self._acting_ns:
            self._acting_ns = self._commander.act(now_ns)
            if self._acting_ns < self._point.duration_ns:
                self._ring_once(self._acting_ns)

    def _ring_once(self, time_ns: int) -> None:
        if time_ns != self._rung_ns or time_ns == self._env.now_ns:
            self._rung_ns = time_ns
            self._bell.ring_at(time_ns)

    def _ask_late(self) -> None:
        """Of the askings that have waited, make the last: or leave it, if one is due now."""
        now_ns = self._env.now_ns
        if now_ns >= self._point.duration_ns:
            self._asking_ns = NEVER
        elif now_ns % self._point.round_ns:
            self._ask(now_ns - now_ns % self._point.round_ns)
        else:
            self._asking_ns = now_ns
            self._bell.ring_at(now_ns)

    def _ask(self, now_ns: int) -> bool:
        """Ask the policy, and set the next asking. Say whether the answer is new."""
        planner, this_round = self.planner, now_ns // self._point.round_ns + 1
        self._asking_ns = NEVER
        if not self.fleet.managed:
            return False
        if self._expectation:
            self._expectation.catch_up(now_ns)
        if self._reclassed:
            self._reclassed, classes = False, self.fleet.classes(self.fleet.present(now_ns))
            planner.reclass(classes, self._point.rounds_before(now_ns))
        if self.before_asking:
            self.before_asking()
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
        muted = [
            sum(old) - sum(row) for old, row in zip(self._assignments.wanted, plan, strict=True)
        ]
        self._assignments.wanted = [[*row, n] for row, n in zip(plan, muted, strict=True)]
        self.most_muted = max(self.most_muted, sum(muted))
        return True

    def _ask_from(self, earliest_round: int) -> None:
        round_ns, period_ns = self._point.round_ns, self._point.control.period_ns
        due_ns = (next_update(earliest_round, period_ns, round_ns) - 1) * round_ns
        if due_ns < self._asking_ns:
            self._asking_ns = due_ns
            if not self._patience_ns:
                self._bell.ring_at(due_ns)
            elif self._alarm_ns <= self._env.now_ns:  # silence must be weighed now and then
                self._alarm_ns = due_ns + self._patience_ns
                self._bell.ring_at(self._alarm_ns)

    def reconsider(self) -> None:
        """Something has changed, so the next scheduled asking must not be skipped."""
        self._attentive = False
        self._ask_from(-(-self._env.now_ns // self._point.round_ns) + 1)

    def catch_up(self) -> None:
        if self._env.now_ns > self._asking_ns:
            self._ask_late()
        if self._expectation:
            self._expectation.catch_up(self._env.now_ns)

    def miss(self, channel: int) -> None:
        self._samples[channel] += 1
        if self._attentive:
            self.reconsider()

    def hear(self, uplink: UplinkReport) -> bool:
        """Learn from an uplink. Say whether its device might now be moved in a reply."""
        header, commander, now_ns = uplink.header, self._commander, self._env.now_ns
        if now_ns > self._asking_ns:
            self._ask_late()
        if uplink.sample:
            self._successes[uplink.channel] += 1
            self.miss(uplink.channel)
        if self._assignments.place[header.device] is None:
            return False
        if self._follows and commander.is_current(uplink):
            self._follow(header.device, header.sf, header.settings.tx_power_dbm)
        if self._expectation:
            self._expectation.heard(uplink)
            self._successes[uplink.channel] += 1
        if self._last_heard:
            self._count_frames(uplink)
        if commander.needs_uplinks and commander.locate(uplink):
            self._act_now()
        # With slots, much else may yet happen at this instant.
        self.unsettled = self._slotted or self._asking_ns == now_ns or self._acting_ns == now_ns
        return commander.replies and (self.unsettled or commander.place_for(uplink) is not None)

    def sent(self, command: Command, receipt: TxReceipt) -> None:
        """The controller has sent this in answer to an uplink."""
        device = command.devices[0]
        if self._assignments.place[device] is None:
            return
        if command.place is not None:
            self._assignments.move(device, command.place)
        self._commander.record(command, receipt)
        if command.settings and command.settings.sf:
            self._follow(device, command.settings.sf, command.settings.tx_power_dbm)

    def deafened(self, receipt: TxReceipt) -> None:
        if self._expectation:
            self._expectation.deafened(receipt)

    def _follow(self, device: int, sf: int, tx_power_dbm: float | None) -> None:
        """Put a device in the class of its spreading factor."""
        fleet = self.fleet
        if sf == fleet.sf[device] and tx_power_dbm == fleet.tx_power_dbm[device]:
            return
        c = fleet.follow(device, sf, tx_power_dbm or 0)
        if self._expectation:
            self._expectation.reclass(device, c)
        if c != self._assignments.class_of[device]:
            self._assignments.reclass(device, c)
            self._plan, self._reclassed = [], True
            self.reconsider()

    def _count_frames(self, uplink: UplinkReport) -> None:
        frame, rounds = self._last_heard[uplink.header.device]
        if uplink.counter > frame:
            now = self._point.rounds_before(uplink.start_ns + 1)
            self._last_heard[uplink.header.device] = uplink.counter, now
            c = self._assignments.class_of[uplink.header.device]
            count_frames(self.planner.counters, c, uplink.counter - frame, float(now - rounds))

    def _act_now(self) -> None:
        if not self._commander.replies:
            self._acting_ns = self._env.now_ns
            self._bell.ring_at(self._acting_ns)

    def change_devices(self, devices: list[int], joining: bool) -> None:
        """Groups join or leave, as the controller was told they would."""
        now_ns, assignments = self._env.now_ns, self._assignments
        if now_ns > self._asking_ns:
            self._ask_late()
        devices = [d for d in devices if assignments.class_of[d] < self.fleet.managed]
        if self._expectation:
            self._expectation.change_devices(now_ns, devices, joining)
        if not devices:
            return
        (assignments.join if joining else assignments.leave)(devices)
        rounds = self._point.rounds_before(now_ns)
        self.planner.change_devices([sum(wanted) for wanted in assignments.wanted], rounds)
        if joining and self.planner.spec.estimated_rates:
            self._last_heard |= dict.fromkeys(devices, (0, rounds))
        self._plan = []
        self.reconsider()
        self._act_now()
