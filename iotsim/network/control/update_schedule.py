"""When the allocation policy is next updated."""

from iotsim.network.timing import AlarmClock, Environment
from iotsim.policies.allocation.memory import NEVER
from iotsim.policies.hosting.schedule import next_update
from iotsim.world.spec import SweepPoint


class UpdateSchedule:
    """Keeps `due_ns`, and sets the controller's alarm for it.

    Updates may be *deferred* by up to `max_deferral_ns`. No alarm is then set for each one. When
    something needs the policy's answer, only the latest of the deferred updates is run.
    """

    def __init__(
        self, env: Environment, point: SweepPoint, alarm: AlarmClock, max_deferral_ns: int
    ) -> None:
        self._env, self._point, self._alarm = env, point, alarm
        self._max_deferral_ns = max_deferral_ns
        self._deadline_ns = 0  # when the alarm rings for the deferred updates
        self.due_ns = 0
        alarm.set(0)

    def request(self, earliest_round: int) -> None:
        """Ensure an update at the first chance that `control.updates` gives from this round."""
        round_ns, period_ns = self._point.round_ns, self._point.control.period_ns
        self._bring_forward((next_update(earliest_round, period_ns, round_ns) - 1) * round_ns)

    def request_turn(self, round_number: int) -> None:
        """Ensure a call in this very round, for a turn of a schedule that the policy has fixed."""
        self._bring_forward((round_number - 1) * self._point.round_ns)

    def _bring_forward(self, due_ns: int) -> None:
        if due_ns >= self.due_ns:
            return
        self.due_ns = due_ns
        if not self._max_deferral_ns:
            self._alarm.set(due_ns)
        elif self._deadline_ns <= self._env.now:
            self._deadline_ns = due_ns + self._max_deferral_ns
            self._alarm.set(self._deadline_ns)

    def latest_deferred_ns(self, now: int) -> int | None:
        """Once `due_ns` has passed, return the time of the deferred update that should be run.

        Return None if the run is over, or if a fresh update is due later in this very instant.
        """
        if now >= self._point.duration_ns:
            self.due_ns = NEVER
        elif now % self._point.round_ns:
            return now - now % self._point.round_ns
        else:
            self.due_ns = now
            self._alarm.set(now)
        return None
