"""A device: it sleeps, wakes for a message, sends it, and listens."""

from collections.abc import Callable
from dataclasses import dataclass

from iotsim.network.air.channel import Channel
from iotsim.network.air.clocks import Clock
from iotsim.network.air.device_policy_host import DevicePolicyHost
from iotsim.network.air.fallback import Fallback
from iotsim.network.air.mac import CLOSED, Mac
from iotsim.network.air.packet import Observer, Packet
from iotsim.network.air.tx_config import TxConfig, TxConfigCache
from iotsim.network.messages import HOPPING, Command, Header, UplinkReport
from iotsim.network.timing import START, Bell, Process, Simulation
from iotsim.results.metrics import DROPPED, LOST, PENDING
from iotsim.world.spec import Group

_DONE, _WAITING, _LISTENING = range(3)  # what an attempt to send leaves a device doing


@dataclass(slots=True, frozen=True)
class DeviceGroupContext:
    """What the devices of one group have in common."""

    env: Simulation
    group: Group
    leaves_ns: int
    modes: TxConfigCache
    fallback: Fallback
    fallback_after: int  # frames
    channels: list[Channel]
    draw: Callable[[], float]  # uniform on [0, 1)
    observer: Observer


class Device:
    __slots__ = (
        "_acked", "_answer_in", "_asleep", "_bell", "_born_ns", "_clock", "_command", "_confirmed",
        "_counter", "_firmware", "_header", "_id", "_inbox", "_luck", "_prepared", "_protocol",
        "_ready_ns", "_retries", "_tried", "_unanswered", "_worried", "agent", "mode",
    )  # fmt: skip

    def __init__(
        self,
        number: int,
        firmware: DeviceGroupContext,
        mode: TxConfig,
        clock: Clock | None,
        protocol: Mac,
        agent: DevicePolicyHost | None,
    ) -> None:
        self._id, self._firmware, self.mode = number, firmware, mode
        self._clock, self._protocol, self.agent = clock, protocol, agent
        self._inbox: list[tuple[int, float]] = []  # (birth, luck): waiting, or not yet born
        self._born_ns: int | None = None  # of the message in hand
        self._luck, self._prepared = 0.0, False
        self._asleep = True  # with no alarm set
        self._ready_ns = 0  # when it has finished sending and listening
        self._counter = self._acked = self._tried = self._retries = 0
        self._unanswered, self._worried = 0, False  # frames since a downlink; asking for one
        self._command, self._confirmed = -1, mode.settings  # the last obeyed, and what it left
        self._answer_in = 0  # the frame that answers it
        self._header: Header | None = None  # None when it is out of date
        self._bell = Bell(firmware.env, START)
        firmware.env.process(self._live())

    def _live(self) -> Process:
        env, inbox, bell = self._firmware.env, self._inbox, self._bell
        while True:
            yield bell  # sleep, until a message is due
            if inbox[0][0] >= self._ready_ns or self._drop_overflow():
                self._born_ns, self._luck = inbox.pop(0)
                self._counter += 1
                self._tried = 0
                while doing := self._send(env.now_ns):
                    if doing == _LISTENING:  # for the answer that would spare another try
                        while env.now_ns < self._ready_ns:
                            yield bell.ring_at(self._ready_ns)
                        if self._acked == self._counter:
                            break
                        self._back_off()
                    yield bell  # sleep, until it may send
                self._born_ns = None
            if inbox:
                free_ns = self._ready_ns if self._ready_ns > env.now_ns else env.now_ns
                self._set_alarm(inbox[0][0] if inbox[0][0] > free_ns else free_ns)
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
        if self._clock:
            time_ns = self._clock.next_start(time_ns)
        if time_ns < self._firmware.leaves_ns:
            self._bell.ring_at(time_ns)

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
        firmware, protocol = self._firmware, self._protocol
        if now_ns < self._ready_ns:  # a downlink is still arriving
            self._set_alarm(self._ready_ns)
            return _WAITING
        if self._tried or self.agent or self._unanswered >= firmware.fallback_after:
            self._prepare(now_ns)
        mode = self.mode.answering if self._answer_in == self._counter else self.mode
        if not mode.channels:
            self._prepared = False
            self._give_up(DROPPED)
            return _DONE
        if (channel := protocol.pick(mode, now_ns)) == CLOSED:
            self._set_alarm(protocol.opens_ns(mode))
            return _WAITING
        if self._tried:
            self._luck, self._header = firmware.draw(), None
            self._retries += 1
        else:
            self._unanswered += 1
        self._tried = tried = self._tried + 1
        self._prepared, group, end_ns = False, firmware.group, now_ns + mode.airtime_ns
        last_try = tried > group.retries if group.confirmed else tried >= mode.nb_trans
        self._ready_ns = end_ns + (protocol.listening_ns if last_try else protocol.waiting_ns)
        header, born_ns = self._header or self._write_header(), self._born_ns or 0
        packet = Packet(
            self._id,
            channel,
            now_ns,
            end_ns,
            self._luck,
            mode,
            header,
            self._counter,
            born_ns,
            last_try,
        )
        if self.agent:
            self.agent.sent(packet)
        firmware.channels[channel].carry(packet)
        return _DONE if last_try else _LISTENING

    def _prepare(self, now_ns: int) -> None:
        """Settle which message goes next, and by which settings. Each choice is made once."""
        firmware, inbox = self._firmware, self._inbox
        if self._tried and firmware.group.newest_wins and inbox and inbox[0][0] <= now_ns:
            self._give_up(LOST)
            while len(inbox) > 1 and inbox[1][0] <= now_ns:
                firmware.observer.unsent(inbox.pop(0)[0], DROPPED)
            self._born_ns, self._luck = inbox.pop(0)
            self._counter, self._tried = self._counter + 1, 0
        if self._prepared:
            return
        self._prepared = True
        if not self._tried and self._unanswered >= firmware.fallback_after:
            mode, worried = firmware.fallback.step(self.mode, self._unanswered)
            self._worry(worried)
            if mode.place != self.mode.place:
                self._retries = 0
            self._adopt(mode)
        if self.agent:
            self._adopt(self.agent.choose(self.mode, now_ns))

    def _write_header(self) -> Header:
        mode, agent = self.mode, self.agent is not None
        confirmed = agent or self._firmware.group.confirmed
        self._header = Header(
            device=self._id,
            place=HOPPING if agent else mode.place,
            sf=mode.sf,
            command=self._command,
            settings=self._confirmed,
            retries=self._retries,
            confirmed=confirmed,
            wants_reply=confirmed or self._worried,
        )
        return self._header

    def _worry(self, worried: bool) -> None:
        if worried != self._worried:
            self._worried, self._header = worried, None

    def _back_off(self) -> None:
        """The backoff runs from when the duty cycle allows, or packets that collided meet again."""
        firmware, protocol = self._firmware, self._protocol
        free_ns = max(firmware.env.now_ns + protocol.retry_delay_ns, protocol.opens_ns(self.mode))
        self._set_alarm(free_ns + int(firmware.draw() * firmware.group.backoff_ns))

    def _give_up(self, fate: int) -> None:
        assert self._born_ns is not None
        self._firmware.observer.abandoned(self._id, self._counter, self._born_ns, fate)

    def _adopt(self, mode: TxConfig) -> None:
        if mode is not self.mode:
            self._firmware.observer.changed(self._id, self.mode, mode)
            if not self.agent or mode.sf != self.mode.sf:
                self._header = None
            self.mode = mode

    def catch_up(self, now_ns: int) -> None:
        """Unless it is still listening, tell its policy of the packets that went unanswered."""
        if self.agent and now_ns >= self._ready_ns:
            self.agent.catch_up(now_ns)

    def keep_listening(self, until_ns: int) -> None:
        """A downlink has begun in a receive window."""
        self._ready_ns = max(self._ready_ns, until_ns)

    def obey(self, command: Command, answers: bool) -> bool:
        """Take a command, unless the device has left or has already taken a newer one."""
        if not self._hears() or command.number <= self._command:
            return False
        modes, mode = self._firmware.modes, self.mode
        if command.settings:
            mode = modes.changed(mode, command.settings)
        if command.place is not None:
            mode = modes.moved(mode, command.place)
        self._adopt(mode)
        self._command, self._confirmed = command.number, mode.settings
        self._retries, self._header = 0, None
        if answers:
            self._answer_in = self._counter + (self._born_ns is None or self._tried > 0)
        return True

    def hear(self, answered: UplinkReport) -> bool:
        """Take the reply to an uplink, unless the device has left."""
        if not self._hears():
            return False
        self._acked = max(self._acked, answered.counter)
        if answered.header.confirmed:
            self._firmware.observer.acknowledged(self._id, answered.counter)
        if self.agent:
            self.agent.acknowledged(answered.start_ns)
        return True

    def _hears(self) -> bool:
        """Any downlink shows that the network still hears the device."""
        if self._firmware.env.now_ns >= self._firmware.group.leaves_ns:
            return False
        self._unanswered = 0
        self._worry(False)
        return True

    def settle(self, end_ns: int) -> None:
        """The run is over. Messages still held are pending, or dropped if the device has left."""
        if self.agent:
            self.agent.give_up(self._firmware.env.now_ns)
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
