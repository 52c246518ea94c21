"""A device: it sleeps, wakes for a message, sends it, and listens."""

from collections.abc import Generator
from dataclasses import dataclass
from random import Random

import simpy

from iotsim.lorawan.eu868 import Band, reopens_ns
from iotsim.network.air.channel import Channel
from iotsim.network.air.clocks import Clock
from iotsim.network.messages import HOPPING, MUTED, Ack, Command, Uplink
from iotsim.network.observers.packet_counts import DROPPED, PENDING, PacketCounts
from iotsim.network.observers.regret import RegretMeter
from iotsim.network.timing import START, Bell, Process, Simulation
from iotsim.policies.device.selfish import Learner
from iotsim.world.spec import Group


@dataclass(slots=True, frozen=True)
class Firmware:
    """What the devices of one group have in common."""

    env: Simulation
    group: Group
    managed: bool
    end_ns: int  # of the run
    listening_ns: int  # after an uplink, before the next
    retry_delay_ns: int
    fallback_after: int
    bands: tuple[Band, ...] | None  # by channel, if the device is a LoRa one
    channels: list[Channel]
    rng: Random
    packet_counts: PacketCounts
    regret_meter: RegretMeter


class Device:
    __slots__ = (
        "_acked",
        "_airtime_ns",
        "_asleep",
        "_bell",
        "_clock",
        "_command",
        "_firmware",
        "_id",
        "_in_hand",
        "_inbox",
        "_learner",
        "_message",
        "_open_ns",
        "_place",
        "_ready_ns",
        "_retries",
        "_unanswered",
    )

    def __init__(
        self,
        number: int,
        firmware: Firmware,
        clock: Clock,
        airtime_ns: int,
        learner: Learner | None,
    ) -> None:
        self._id, self._firmware, self._clock = number, firmware, clock
        self._airtime_ns, self._learner = airtime_ns, learner
        self._place = HOPPING if firmware.group.channel is None else firmware.group.channel
        self._inbox: list[tuple[int, float]] = []  # (birth, luck): waiting, or not yet born
        self._in_hand: int | None = None  # the birth of a message that it may yet send
        self._asleep = True  # with no alarm set
        self._ready_ns = 0  # when it has finished sending and listening
        self._open_ns: dict[str, int] = {}  # when each sub-band may be used again
        self._message = self._acked = self._retries = self._unanswered = 0
        self._command = -1
        self._bell = Bell(firmware.env, START)
        firmware.env.process(self._live())

    def _live(self) -> Process:
        firmware, inbox, bell = self._firmware, self._inbox, self._bell
        while True:
            yield bell.wait()
            if inbox[0][0] >= self._ready_ns or self._drop_overflow():
                self._in_hand, luck = inbox.pop(0)
                self._message += 1
                for tries_left in range(firmware.group.retries, -1, -1):
                    channel = (yield from self._wait_for_band()) if firmware.bands else self._pick()
                    if channel == MUTED:
                        self._give_up(DROPPED)
                        break
                    self._send(channel, luck, tries_left)
                    if not tries_left or (yield from self._wait_for_ack()):
                        break
                    luck = firmware.rng.random()
                self._in_hand = None
            if inbox:
                self._set_alarm(max(inbox[0][0], self._ready_ns, firmware.env._now))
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
            self._firmware.packet_counts.unsent(inbox[end][0], DROPPED)
            end += 1
        del inbox[room:end]
        return room > 0

    def _pick(self) -> int:
        """The channel for the next packet."""
        firmware = self._firmware
        if 0 < 2 * firmware.fallback_after <= self._unanswered and self._place >= 0:
            self._place, self._retries = HOPPING, 0
            firmware.regret_meter.move([self._id], HOPPING)
        if self._place != HOPPING:
            return self._place
        if self._learner is None:
            return int(firmware.rng.random() * len(firmware.channels))
        channel = self._learner.pick()
        firmware.regret_meter.move([self._id], channel)
        return channel

    def _wait_for_band(self) -> Generator[simpy.Event, None, int]:
        """Pick a channel, and wait out any downlink and then the duty cycle of its sub-band."""
        env, bands = self._firmware.env, self._firmware.bands
        assert bands
        while True:
            if env._now < self._ready_ns:
                self._set_alarm(self._ready_ns)
                yield self._bell.wait()
            channel, command = self._pick(), self._command
            if channel == MUTED:
                return channel
            band = bands[channel]
            if env._now < self._open_ns.get(band.name, 0):
                self._set_alarm(self._open_ns[band.name])
                yield self._bell.wait()
            if command == self._command:
                self._open_ns[band.name] = reopens_ns(env._now, self._airtime_ns, band)
                return channel

    def _send(self, channel: int, luck: float, tries_left: int) -> None:
        firmware = self._firmware
        start_ns, retries = firmware.env._now, firmware.group.retries
        end_ns = start_ns + self._airtime_ns
        worried = 0 < firmware.fallback_after <= self._unanswered and self._place >= 0
        self._retries += tries_left < retries
        self._unanswered += 1
        self._ready_ns = end_ns + firmware.listening_ns
        assert self._in_hand is not None
        firmware.channels[channel].carry(
            Uplink(
                self._id,
                channel,
                start_ns,
                end_ns,
                luck,
                self._message,
                self._retries,
                self._place,
                self._command,
                worried or retries > 0 or self._learner is not None,
                firmware.managed,
                self._in_hand,
                not tries_left,
            )
        )

    def _wait_for_ack(self) -> Generator[simpy.Event, None, bool]:
        """Say whether the acknowledgement came. If not, back off until the next try."""
        firmware = self._firmware
        while firmware.env._now < self._ready_ns:
            yield self._bell.until(self._ready_ns)
        if self._acked == self._message:
            return True
        backoff_ns = int(firmware.rng.random() * firmware.group.backoff_ns)
        self._set_alarm(firmware.env._now + firmware.retry_delay_ns + backoff_ns)
        yield self._bell.wait()
        return False

    def _give_up(self, fate: int) -> None:
        assert self._in_hand is not None
        self._firmware.packet_counts.abandoned(self._id, self._message, self._in_hand, fate)

    def keep_listening(self, until_ns: int) -> None:
        """A downlink has begun in a receive window."""
        self._ready_ns = max(self._ready_ns, until_ns)

    def obey(self, command: Command) -> bool:
        """Take a command, unless the device has left or has already taken a newer one."""
        if self._firmware.env._now >= self._firmware.group.leaves_ns:
            return False
        self._unanswered = 0
        if command.number <= self._command:
            return False
        self._command, self._place, self._retries = command.number, command.place, 0
        return True

    def hear(self, ack: Ack) -> bool:
        if self._firmware.env._now >= self._firmware.group.leaves_ns:
            return False
        self._unanswered = 0
        self._acked = max(self._acked, ack.message)
        if self._learner:
            self._learner.acknowledged(ack.channel)
        return True

    def settle(self) -> None:
        """The run is over. Messages still held are pending, or dropped if the device has left."""
        if self._asleep:
            return
        firmware = self._firmware
        fate = PENDING if firmware.group.leaves_ns == firmware.end_ns else DROPPED
        room = firmware.group.queue
        if self._in_hand is None:
            self._drop_overflow()
            room += 1  # the first has been taken in hand, and waits for its slot
        else:
            self._give_up(fate)
        for position, (born_ns, _) in enumerate(self._inbox):
            firmware.packet_counts.unsent(born_ns, fate if position < room else DROPPED)
