"""An end device: it sleeps, wakes for a message, sends it, and listens for a reply."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field

import simpy
from simpy.events import ProcessGenerator

from iotsim.network.adr_backoff import Backoff
from iotsim.network.air.channel import Channel
from iotsim.network.air.clocks import Clock
from iotsim.network.air.device_policy_host import DevicePolicyHost
from iotsim.network.air.mac import Mac
from iotsim.network.air.packet import ConfigObserver, MessageObserver, Packet
from iotsim.network.air.tx_config import TxConfig, TxConfigCache
from iotsim.network.messages import HOPPING, NO_COMMAND, Command, FrameHeader, UplinkReport
from iotsim.network.timing import START, Environment, TimeoutAt
from iotsim.policies.settings import Settings
from iotsim.results.metrics import DROPPED, LOST, PENDING
from iotsim.world.spec import Group


@dataclass(slots=True, frozen=True)
class DeviceGroupContext:
    """What the devices of one group share."""

    env: Environment
    group: Group
    channels: list[Channel]
    configs: TxConfigCache
    adr_backoff: Backoff
    adr_ack_limit: int  # frames without a downlink, before the ADR back-off begins
    random: Callable[[], float]  # draws uniformly from [0, 1)
    message_observer: MessageObserver
    config_observers: Sequence[ConfigObserver]


@dataclass(slots=True, eq=False)
class Device:
    """One device. `run` is its SimPy process, and the other public methods are how it is reached.

    A *message* is what the application wants delivered. Each *attempt* to send it is one packet.
    """

    number: int
    context: DeviceGroupContext
    config: TxConfig  # the settings that it sends with
    clock: Clock | None  # None with unslotted access
    mac: Mac
    policy_host: DevicePolicyHost | None  # None unless the device runs a policy of its own

    # Messages not yet taken up, each as (time of birth, random draw for its first packet).
    # Traffic is drawn ahead, so the last of them may not be born yet.
    _queue: list[tuple[int, float]] = field(default_factory=list)
    _wake_up: simpy.Event | None = None  # what the process waits on while the queue is empty
    _ready_ns: int = 0  # when the last packet, and the listening after it, are over

    # The current message.
    _born_ns: int | None = None  # None between messages
    _random_draw: float = 0.0  # for its first packet
    _fcnt: int = 0  # its frame counter
    _attempts: int = 0  # the packets sent for it so far

    # What the device has received from the network.
    _acked_fcnt: int = 0  # the highest frame counter that got a reply
    _last_command: int = NO_COMMAND  # the number of the last command applied
    _commanded_settings: Settings = field(init=False)  # the settings that this command left
    _link_adr_ans_fcnt: int = 0  # the frame that carries the answer to this command
    _retries: int = 0  # retransmissions since this command, or since a back-off moved the device
    _adr_ack_cnt: int = 0  # new frames sent since the last downlink
    _adr_ack_req: bool = False  # whether uplinks ask for a reply, because of the ADR back-off

    def __post_init__(self) -> None:
        self._commanded_settings = self.config.settings

    def run(self) -> ProcessGenerator:
        """Send the queued messages, one after another."""
        env, queue = self.context.env, self._queue
        while True:
            if not queue:
                self._wake_up = env.event()
                yield self._wake_up
            born_ns, _ = queue[0]
            yield self._sleep_until(max(born_ns, self._ready_ns, env.now))
            if born_ns < self._ready_ns:  # it was born while the device was busy
                self._drop_overflow()
                if not self.context.group.queue:
                    continue
            self._take_next_message()
            yield from self._send_message()
            self._born_ns = None

    def _send_message(self) -> ProcessGenerator:
        """Send the current message until it is acknowledged, or has had all its attempts."""
        env = self.context.env
        while True:
            packet = yield from self._wait_for_channel()
            if packet is None:
                self._abandon_message(DROPPED)
                return
            yield from self.context.channels[packet.channel].transmit(packet)
            if packet.last_attempt:
                return
            yield TimeoutAt(env, self._ready_ns, START)  # listen for a reply
            while env.now < self._ready_ns:  # a downlink is still arriving
                yield TimeoutAt(env, self._ready_ns, START)
            if self._acked_fcnt == self._fcnt:
                return
            yield self._sleep_until(self._retry_time_ns())

    def _wait_for_channel(self) -> Generator[simpy.Event, None, Packet | None]:
        """Wait until the device may send, and return the packet. Return None if it is muted."""
        settings_chosen = False
        while True:
            now = self.context.env.now
            if now < self._ready_ns:  # a downlink is still arriving
                yield self._sleep_until(self._ready_ns)
                continue
            if self._attempts and self.context.group.newest_wins:
                self._skip_to_newest_message(now)
            if not settings_chosen:
                self._choose_settings(now)
                settings_chosen = True
            config = self.config
            if self._link_adr_ans_fcnt == self._fcnt:
                config = config.with_link_adr_ans
            if not config.channels:
                return None
            channel = self.mac.take_channel(config, now)
            if channel is not None:
                return self._start_attempt(config, channel, now)
            yield self._sleep_until(self.mac.opens_ns(config))  # the duty cycle is used up

    def _sleep_until(self, time_ns: int) -> simpy.Event:
        """Return the event of the first chance to send from this time on."""
        context = self.context
        if self.clock:
            time_ns = self.clock.next_start(time_ns)
        if time_ns >= context.group.leaves_ns:
            return context.env.event()  # never triggered: the device will have left
        return TimeoutAt(context.env, time_ns, START)

    def _retry_time_ns(self) -> int:
        """The random delay starts when the duty cycle allows, or colliders would collide again."""
        context, mac = self.context, self.mac
        free_ns = max(context.env.now + mac.retry_delay_ns, mac.opens_ns(self.config))
        return free_ns + int(context.random() * context.group.backoff_ns)

    def _choose_settings(self, now: int) -> None:
        """Take any step of the ADR back-off, then ask the device's own policy if it has one."""
        context, config = self.context, self.config
        if self._adr_ack_cnt >= context.adr_ack_limit and not self._attempts:
            step = context.adr_backoff.step(config.settings, config.assignment, self._adr_ack_cnt)
            self._adr_ack_req = step.adr_ack_req
            self._set_config(context.configs.changed(config, step.settings, step.assignment))
            if self.config.assignment != config.assignment:
                self._retries = 0
        if self.policy_host:
            self._set_config(self.policy_host.choose(self.config, now))

    def _start_attempt(self, config: TxConfig, channel: int, now: int) -> Packet:
        """Count one more attempt at the current message, and return its packet."""
        context, group, host = self.context, self.context.group, self.policy_host
        if self._attempts:
            self._random_draw = context.random()
            self._retries += 1
        else:
            self._adr_ack_cnt += 1
        self._attempts += 1
        last_attempt = self._attempts >= (1 + group.retries if group.confirmed else config.nb_trans)
        end_ns = now + config.airtime_ns
        self._ready_ns = end_ns + (self.mac.listening_ns if last_attempt else self.mac.ack_wait_ns)
        confirmed = group.confirmed or host is not None  # a policy learns from acknowledgements
        header = FrameHeader(
            self.number,
            self._fcnt,
            HOPPING if host else config.assignment,
            config.sf,
            self._last_command,
            self._commanded_settings,
            self._retries,
            confirmed,
            confirmed or self._adr_ack_req,
        )
        packet = Packet(
            self.number,
            channel,
            now,
            end_ns,
            self._random_draw,
            config,
            header,
            self._born_ns or 0,
            last_attempt,
        )
        if host:
            host.on_sent(packet)
        return packet

    def _set_config(self, config: TxConfig) -> None:
        if config is not self.config:
            for observer in self.context.config_observers:
                observer.on_config_changed(self.number, self.config, config)
            self.config = config

    # The queue.

    def enqueue(self, born_ns: int, random_draw: float) -> None:
        """Give the device a message, at or before the time of its birth."""
        self._queue.append((born_ns, random_draw))
        if self._wake_up:
            self._wake_up.succeed()
            self._wake_up = None

    def _take_next_message(self) -> None:
        self._born_ns, self._random_draw = self._queue.pop(0)
        self._fcnt += 1
        self._attempts = 0

    def _drop_overflow(self) -> None:
        """Drop the messages that found the queue full while the device was busy."""
        queue, capacity = self._queue, self.context.group.queue
        end = capacity
        while end < len(queue) and queue[end][0] < self._ready_ns:
            self.context.message_observer.on_unsent(queue[end][0], DROPPED)
            end += 1
        del queue[capacity:end]

    def _skip_to_newest_message(self, now: int) -> None:
        """If newer messages have been born, give up the current one for the newest of them."""
        queue = self._queue
        if queue and queue[0][0] <= now:
            self._abandon_message(LOST)
            while len(queue) > 1 and queue[1][0] <= now:
                self.context.message_observer.on_unsent(queue.pop(0)[0], DROPPED)
            self._take_next_message()

    def _abandon_message(self, fate: int) -> None:
        assert self._born_ns is not None
        self.context.message_observer.on_abandoned(self.number, self._fcnt, self._born_ns, fate)

    def finalize(self, end_ns: int) -> None:
        """Count the messages left at the end of the run: pending, or dropped if the device left."""
        if self.policy_host:
            self.policy_host.report_unacknowledged(ended_by_ns=self.context.env.now)
        group = self.context.group
        fate = PENDING if group.leaves_ns == end_ns else DROPPED
        capacity = group.queue
        if self._born_ns is None:
            self._drop_overflow()
            capacity += 1  # the first message waits for its slot, and takes no room in the queue
        else:
            self._abandon_message(fate)
        for position, (born_ns, _) in enumerate(self._queue):
            self.context.message_observer.on_unsent(
                born_ns, fate if position < capacity else DROPPED
            )

    # Downlinks.

    def keep_listening(self, until_ns: int) -> None:
        """Stay in a receive window until the downlink in it has ended."""
        self._ready_ns = max(self._ready_ns, until_ns)

    def apply_command(self, command: Command, needs_answer: bool) -> bool:
        """Apply a command. Return False if the device has left, or has applied a newer one."""
        if not self._accept_downlink() or command.number <= self._last_command:
            return False
        configs = self.context.configs
        self._set_config(configs.changed(self.config, command.settings, command.assignment))
        self._last_command, self._commanded_settings = command.number, self.config.settings
        self._retries = 0
        if needs_answer:  # LinkADRAns goes in the first frame that has not been on air
            current_is_unsent = self._born_ns is not None and not self._attempts
            self._link_adr_ans_fcnt = self._fcnt if current_is_unsent else self._fcnt + 1
        return True

    def receive_ack(self, uplink: UplinkReport) -> bool:
        """Take the reply to an uplink. Return False if the device has left."""
        if not self._accept_downlink():
            return False
        self._acked_fcnt = max(self._acked_fcnt, uplink.header.fcnt)
        if uplink.header.confirmed:
            self.context.message_observer.on_acknowledged(self.number, uplink.header.fcnt)
        if self.policy_host:
            self.policy_host.on_acknowledged(uplink.start_ns)
        return True

    def _accept_downlink(self) -> bool:
        """Reset the ADR back-off, as any downlink does. Return False if the device has left."""
        if self.context.env.now >= self.context.group.leaves_ns:
            return False
        self._adr_ack_cnt, self._adr_ack_req = 0, False
        return True

    def report_overdue_packets(self, now: int) -> None:
        """Tell the device's own policy of unacknowledged packets, unless it is still listening."""
        if self.policy_host and now >= self._ready_ns:
            self.policy_host.report_overdue(now)
