"""The way from the controller to the devices: its budget, delay and loss."""

from random import Random

from iotsim.lorawan.eu868 import ACK_BYTES, COMMAND_BYTES
from iotsim.network.air.budget import UNLIMITED, Budget
from iotsim.network.air.device import Device
from iotsim.network.air.receive_windows import Booking, ReceiveWindows
from iotsim.network.messages import HOPPING, MUTED, Command, Receipt, Report
from iotsim.network.timing import APPLY, Mailbox, Process, Simulation
from iotsim.results.logs import Log
from iotsim.world.spec import Point, Route


class Downlinks:
    def __init__(
        self,
        env: Simulation,
        point: Point,
        devices: list[Device],
        windows: ReceiveWindows | None,
        rng: Random,
        log: Log | None,
    ) -> None:
        self._env, self._point, self._devices = env, point, devices
        self._windows, self._rng, self._log = windows, rng, log
        self._routes = [gateway.down for gateway in point.gateways]
        self._nearest = min(range(len(self._routes)), key=lambda g: self._routes[g].delay_ns)
        self._free = point.control.free_commands
        self._route = Route() if self._free else self._routes[self._nearest]
        self.budget = Budget(point.control.downlink_rate, point.round_ns)
        self._on_the_way: Mailbox[tuple[Command | Report, int]] = Mailbox(env, APPLY)
        self.commands_sent = self.commands_applied = self.acks_sent = 0
        self.sent_by = [0] * len(self._routes)
        env.process(self._work())

    def configure(self, command: Command) -> None:
        """Set devices up before the run begins, with no downlink."""
        self._apply(command)

    def allowance(self) -> int:
        """How many commands may be sent at this instant."""
        return UNLIMITED if self._free else self.budget.allowance(self._env.now_ns)

    def opens_ns(self) -> int:
        return self.budget.opens_ns

    def send(self, command: Command) -> Receipt:
        """Command devices that always listen, within the allowance."""
        now, route = self._env.now_ns, self._route
        arrival_ns = now + route.delay_ns
        self._spend(command, self._nearest)
        if self._log:
            self._note(command, "issued")
            self._note(command, "sent", Booking(self._nearest, None, None, arrival_ns, arrival_ns))
        if route.loss:
            heard: list[int] = []
            lost: list[int] = []
            for device in command.devices:
                (lost if self._rng.random() < route.loss else heard).append(device)
            self._note(Command(lost, command.place, command.number), "lost")
            command = Command(heard, command.place, command.number)
        self._on_the_way.post(arrival_ns, (command, now))
        return Receipt(arrival_ns, 1 - route.loss)

    def answer(self, uplink: Report, command: Command | None = None) -> Receipt | None:
        """Acknowledge an uplink, with a command in the same frame if one is given."""
        now = self._env.now_ns
        message = command or uplink
        self._note(message, "issued")
        booking = self._book(uplink, COMMAND_BYTES if command else ACK_BYTES)
        if isinstance(booking, str):
            self._note(message, "unsent", reason=booking)
            return None
        self._spend(message, booking.gateway)
        self._note(message, "sent", booking)
        loss = self._routes[booking.gateway].loss
        if loss and self._rng.random() < loss:
            self._note(message, "lost")
        else:
            self._on_the_way.post(booking.end_ns, (message, now))
            if command:
                self._on_the_way.post(booking.end_ns, (uplink, -1))
            if self._windows:
                self._windows.received(uplink, booking)
                self._devices[uplink.header.device].keep_listening(booking.end_ns)
        return Receipt(booking.end_ns, 1 - loss)

    def _book(self, uplink: Report, frame_bytes: int) -> Booking | str:
        if not self.budget.allowance(self._env.now_ns):
            return "over budget"
        if self._windows:
            return self._windows.book(uplink, frame_bytes)
        arrival_ns = self._env.now_ns + self._routes[uplink.gateways[0]].delay_ns
        return Booking(uplink.gateways[0], None, None, arrival_ns, arrival_ns)

    def _spend(self, message: Command | Report, gateway: int) -> None:
        if self._free and isinstance(message, Command):
            return
        downlinks = 1 if isinstance(message, Report) else len(message.devices)
        self.budget.spend(self._env.now_ns, downlinks)
        if self._env.now_ns >= self._point.warmup_ns:
            self.sent_by[gateway] += downlinks
            if isinstance(message, Report):
                self.acks_sent += 1
            else:
                self.commands_sent += downlinks

    def _work(self) -> Process:
        env, point = self._env, self._point
        while True:
            yield self._on_the_way
            for message, sent_ns in self._on_the_way.take(env.now_ns):
                if isinstance(message, Report):
                    heard = self._devices[message.header.device].hear(message)
                    if self._log and sent_ns >= 0:  # else it rode in a command's frame
                        self._note(message, "applied" if heard else "ignored")
                    continue
                obeyed = self._apply(message)
                if sent_ns >= point.warmup_ns:
                    self.commands_applied += len(obeyed)
                if self._log:
                    ignored = sorted({*message.devices} - {*obeyed})
                    self._note(Command(obeyed, message.place, message.number), "applied")
                    self._note(Command(ignored, message.place, message.number), "ignored")

    def _apply(self, command: Command) -> list[int]:
        devices = self._devices
        obeyed = [device for device in command.devices if devices[device].obey(command)]
        return obeyed

    def _note(
        self,
        message: Command | Report,
        event: str,
        booking: Booking | None = None,
        reason: str | None = None,
    ) -> None:
        if not self._log:
            return
        how = (*(booking or [None] * len(Booking._fields)), reason)
        if isinstance(message, Report):
            self._log.add(
                self._env.now_ns, event, "ack", message.header.device, message.counter, None, *how
            )
            return
        target = {HOPPING: "hop", MUTED: "mute"}.get(message.place, str(message.place))
        for device in message.devices:
            self._log.add(self._env.now_ns, event, "command", device, message.number, target, *how)
