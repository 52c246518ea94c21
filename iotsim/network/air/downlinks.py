"""The way from the controller to the devices: its budget, delay and loss."""

from dataclasses import replace
from random import Random

from iotsim.network.air.command_log import CommandLog
from iotsim.network.air.device import Device
from iotsim.network.air.downlink_scheduler import Booking, DownlinkScheduler
from iotsim.network.air.rate_limit import UNLIMITED, DownlinkRateLimiter
from iotsim.network.messages import Command, TxReceipt, UplinkReport
from iotsim.network.timing import APPLY, Mailbox, Process, Simulation
from iotsim.results.storage.log_writer import Log
from iotsim.world.spec import Route, SweepPoint


class Downlinks:
    def __init__(
        self,
        env: Simulation,
        point: SweepPoint,
        devices: list[Device],
        windows: DownlinkScheduler | None,
        rng: Random,
        log: Log | None,
    ) -> None:
        self._env, self._point, self._devices = env, point, devices
        self._windows, self._rng, self._log = windows, rng, log
        self._note = CommandLog(env, log).note
        self._answered = bool(windows) and point.control.after_uplink  # in a LinkADRAns
        self._routes = [gateway.down for gateway in point.gateways]
        self._nearest = min(range(len(self._routes)), key=lambda g: self._routes[g].delay_ns)
        self._free = point.control.free_commands
        self._route = Route() if self._free else self._routes[self._nearest]
        self.budget = DownlinkRateLimiter(point.control.downlink_rate, point.round_ns)
        self._on_the_way: Mailbox[tuple[Command | UplinkReport, int]] = Mailbox(env, APPLY)
        self.commands_sent = self.commands_applied = self.acks_sent = 0
        self.sent_by = [0] * len(self._routes)
        env.process(self._work())

    def configure(self, command: Command) -> None:
        """Set devices up before the run begins, with no downlink."""
        self._apply(command, answers=False)

    def allowance(self) -> int:
        """How many commands may be sent at this instant."""
        return UNLIMITED if self._free else self.budget.allowance(self._env.now_ns)

    def opens_ns(self) -> int:
        return self.budget.opens_ns

    def send(self, command: Command) -> TxReceipt:
        """Command devices that always listen, within the allowance."""
        now, route = self._env.now_ns, self._route
        arrival_ns = now + route.delay_ns
        self._spend(command, self._nearest)
        if self._log:
            self._note(command, "issued")
            self._note(command, "sent", Booking(self._nearest, arrival_ns, arrival_ns))
        if route.loss:
            heard: list[int] = []
            lost: list[int] = []
            for device in command.devices:
                (lost if self._rng.random() < route.loss else heard).append(device)
            self._note(replace(command, devices=lost), "lost")
            command = replace(command, devices=heard)
        self._on_the_way.post(arrival_ns, (command, now))
        return TxReceipt(arrival_ns, 1 - route.loss)

    def answer(self, uplink: UplinkReport, command: Command | None = None) -> TxReceipt | None:
        """Acknowledge an uplink, with a command in the same frame if one is given."""
        now = self._env.now_ns
        message = command or uplink
        booking = self._book(uplink, command is not None)
        if self._log:
            self._note(message, "issued")
        if isinstance(booking, str):
            if self._log:
                self._note(message, "unsent", reason=booking)
            return None
        self._spend(message, booking.gateway)
        self._note(message, "sent", booking)
        loss = self._routes[booking.gateway].loss
        if booking.chance < 1:
            loss = 1 - (1 - loss) * booking.chance
        if loss and self._rng.random() < loss:
            self._note(message, "lost")
        else:
            self._on_the_way.post(booking.end_ns, (message, now))
            if command:
                self._on_the_way.post(booking.end_ns, (uplink, -1))
            if self._windows:
                self._windows.received(uplink, booking)
                self._devices[uplink.header.device].keep_listening(booking.end_ns)
        return TxReceipt(
            booking.end_ns, 1 - loss, booking.gateway, booking.end_ns - booking.start_ns
        )

    def _book(self, uplink: UplinkReport, command: bool) -> Booking | str:
        if self.budget.limited and not self.budget.allowance(self._env.now_ns):
            return "over budget"
        if self._windows:
            return self._windows.book(uplink, command)
        arrival_ns = self._env.now_ns + self._routes[uplink.gateways[0]].delay_ns
        return Booking(uplink.gateways[0], arrival_ns, arrival_ns)

    def _spend(self, message: Command | UplinkReport, gateway: int) -> None:
        if self._free and isinstance(message, Command):
            return
        downlinks = 1 if isinstance(message, UplinkReport) else len(message.devices)
        self.budget.spend(self._env.now_ns, downlinks)
        if self._env.now_ns >= self._point.warmup_ns:
            self.sent_by[gateway] += downlinks
            if isinstance(message, UplinkReport):
                self.acks_sent += 1
            else:
                self.commands_sent += downlinks

    def _work(self) -> Process:
        env, point = self._env, self._point
        while True:
            yield self._on_the_way
            for message, sent_ns in self._on_the_way.take(env.now_ns):
                if isinstance(message, UplinkReport):
                    heard = self._devices[message.header.device].hear(message)
                    if self._log and sent_ns >= 0:  # else it rode in a command's frame
                        self._note(message, "applied" if heard else "ignored")
                    continue
                obeyed = self._apply(message, self._answered)
                if sent_ns >= point.warmup_ns:
                    self.commands_applied += len(obeyed)
                if self._log:
                    ignored = sorted({*message.devices} - {*obeyed})
                    self._note(replace(message, devices=obeyed), "applied")
                    self._note(replace(message, devices=ignored), "ignored")

    def _apply(self, command: Command, answers: bool) -> list[int]:
        devices = self._devices
        return [device for device in command.devices if devices[device].obey(command, answers)]
