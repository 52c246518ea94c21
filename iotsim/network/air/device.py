"""A device: it sleeps, wakes for a message, sends it, and listens."""

from collections.abc import Callable
from dataclasses import dataclass

from iotsim.network.air.channel import Channel
from iotsim.network.air.clocks import Clock
from iotsim.network.air.modes import Mode, Modes
from iotsim.network.air.packet import Observer, Packet
from iotsim.network.air.protocols import CLOSED, Rules
from iotsim.network.messages import HOPPING, MUTED, Command, Header, Report
from iotsim.network.timing import START, Bell, Process, Simulation
from iotsim.policies.device.selfish import Learner
from iotsim.results.metrics import DROPPED, PENDING
from iotsim.world.spec import Group

_DONE, _WAITING, _LISTENING = range(3)  # what an attempt to send leaves a device doing


@dataclass(slots=True, frozen=True)
class Firmware:
    """What the devices of one group have in common."""

    env: Simulation
    group: Group
    modes: Modes
    fallback_after: int
    channels: list[Channel]
    draw: Callable[[], float]  # uniform on [0, 1)
    observer: Observer


class Device:
    __slots__ = (
        "_acked",
        "_asleep",
        "_bell",
        "_born_ns",
        "_chosen",
        "_clock",
        "_command",
        "_counter",
        "_firmware",
        "_id",
        "_inbox",
        "_learner",
        "_luck",
        "_protocol",
        "_ready_ns",
        "_retries",
        "_tried",
        "_unanswered",
        "mode",
    )

    def __init__(
        self,
        number: int,
        firmware: Firmware,
        mode: Mode,
        clock: Clock,
        protocol: Rules,
        learner: Learner | None,
    ) -> None:
        self._id, self._firmware, self.mode = number, firmware, mode
        self._clock, self._protocol, self._learner = clock, protocol, learner
        self._inbox: list[tuple[int, float]] = []  # (birth, luck): waiting, or not yet born
        self._born_ns: int | None = None  # of the message in hand
        self._luck, self._chosen = 0.0, False
        self._asleep = True  # with no alarm set
        self._ready_ns = 0  # when it has finished sending and listening
        self._counter = self._acked = self._tried = self._retries = self._unanswered = 0
        self._command = -1
        self._bell = Bell(firmware.env, START)
        firmware.env.process(self._live())

    def _live(self) -> Process:
        env, inbox, bell = self._firmware.env, self._inbox, self._bell
        while True:
            yield bell
            if inbox[0][0] >= self._ready_ns or self._drop_overflow():
                self._born_ns, self._luck = inbox.pop(0)
                self._counter += 1
                self._tried = 0
                while doing := self._send(env.now_ns):
                    if doing == _LISTENING:
                        while env.now_ns < self._ready_ns:
                            yield bell.ring_at(self._ready_ns)
                        if self._acked == self._counter:
                            break
                        self._back_off()
                    yield bell
                self._born_ns = None
            if inbox:
                self._set_alarm(max(inbox[0][0], self._ready_ns, env.now_ns))
            else:
                self._asleep = True

    def offer(self, born_ns: int, luck: float) -> None:
        """Hand the device a message, at or before its birth."""
        self._inbox.append((born_ns, luck))
        if self._asleep:
            self._asleep = False
            self._set_alarm(born_ns if born_ns > self._ready_ns else self._ready_ns)

    def _set_alarm(self, time_ns: int) -> None:
        """Wake at the first chance to send from then on. Once it has left, a device never wakes."""
        start_ns = self._clock.next_start(time_ns)
        if start_ns < self._firmware.group.leaves_ns:
            self._bell.ring_at(start_ns)

    def _drop_overflow(self) -> bool:
        """Drop what found the queue full while the device was busy. Say if the first was kept."""
        inbox, room = self._inbox, self._firmware.group.queue
        end = room
        while end < len(inbox) and inbox[end][0] < self._ready_ns:
            self._firmware.observer.unsent(inbox[end][0], DROPPED)
            end += 1
        del inbox[room:end]
        return room > 0

    def _send(self, now_ns: int) -> int:
        """Send the message in hand, or set an alarm for when that is allowed."""
        firmware = self._firmware
        if now_ns < self._ready_ns:  # a downlink is still arriving
            self._set_alarm(self._ready_ns)
            return _WAITING
        if self._learner:
            if not self._chosen:
                self._chosen = True
                self._adopt(firmware.modes.moved(self.mode, self._learner.pick()))
        elif 0 < 2 * firmware.fallback_after <= self._unanswered and self.mode.place >= 0:
            self._retries = 0
            self._adopt(firmware.modes.moved(self.mode, HOPPING))
        mode = self.mode
        channel = self._protocol.pick(mode, now_ns)
        if channel == CLOSED:
            self._set_alarm(self._protocol.opens_ns(mode))
            return _WAITING
        if channel == MUTED:
            self._give_up(DROPPED)
            return _DONE
        self._chosen = False
        if self._tried:
            self._luck = firmware.draw()
            self._retries += 1
        self._tried += 1
        last_try = self._tried > firmware.group.retries
        place = HOPPING if self._learner else mode.place
        worried = 0 < firmware.fallback_after <= self._unanswered and place >= 0
        wants_reply = worried or firmware.group.retries > 0 or self._learner is not None
        self._unanswered += 1
        end_ns = now_ns + mode.airtime_ns
        self._ready_ns = end_ns + self._protocol.listening_ns
        header = Header(self._id, place, mode.sf, self._command, self._retries, wants_reply)
        assert self._born_ns is not None
        firmware.channels[channel].carry(
            Packet(
                self._id,
                channel,
                now_ns,
                end_ns,
                self._luck,
                mode,
                header,
                self._counter,
                self._born_ns,
                last_try,
            )
        )
        return _DONE if last_try else _LISTENING

    def _back_off(self) -> None:
        firmware = self._firmware
        backoff_ns = int(firmware.draw() * firmware.group.backoff_ns)
        self._set_alarm(firmware.env.now_ns + self._protocol.retry_delay_ns + backoff_ns)

    def _give_up(self, fate: int) -> None:
        assert self._born_ns is not None
        self._firmware.observer.abandoned(self._id, self._counter, self._born_ns, fate)

    def _adopt(self, mode: Mode) -> None:
        self._firmware.observer.changed(self._id, self.mode, mode)
        self.mode = mode

    def keep_listening(self, until_ns: int) -> None:
        """A downlink has begun in a receive window."""
        self._ready_ns = max(self._ready_ns, until_ns)

    def obey(self, command: Command) -> bool:
        """Take a command, unless the device has left or has already taken a newer one."""
        if self._firmware.env.now_ns >= self._firmware.group.leaves_ns:
            return False
        self._unanswered = 0
        if command.number <= self._command:
            return False
        self._command, self._retries = command.number, 0
        self._adopt(self._firmware.modes.moved(self.mode, command.place))
        return True

    def hear(self, answered: Report) -> bool:
        """Take the reply to an uplink, unless the device has left."""
        if self._firmware.env.now_ns >= self._firmware.group.leaves_ns:
            return False
        self._unanswered = 0
        self._acked = max(self._acked, answered.counter)
        if self._learner:
            self._learner.acknowledged(answered.channel)
        return True

    def settle(self, end_ns: int) -> None:
        """The run is over. Messages still held are pending, or dropped if the device has left."""
        if self._asleep:
            return
        firmware = self._firmware
        fate = PENDING if firmware.group.leaves_ns == end_ns else DROPPED
        room = firmware.group.queue
        if self._born_ns is None:
            self._drop_overflow()
            room += 1  # the first has been taken in hand, and waits for its slot
        else:
            self._give_up(fate)
        for position, (born_ns, _) in enumerate(self._inbox):
            firmware.observer.unsent(born_ns, fate if position < room else DROPPED)
