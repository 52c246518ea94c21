"""The rows of the command log: each step in the life of a command or an acknowledgement."""

from iotsim.network.air.downlink_scheduler import Booking
from iotsim.network.messages import HOPPING, MUTED, Command, UplinkReport
from iotsim.network.timing import Simulation
from iotsim.policies.settings import Settings
from iotsim.results.storage.log_writer import Log


class CommandLog:
    def __init__(self, env: Simulation, log: Log | None) -> None:
        self._env, self._log = env, log

    def note(
        self,
        message: Command | UplinkReport,
        event: str,
        booking: Booking | None = None,
        reason: str | None = None,
    ) -> None:
        if not self._log:
            return
        how: list[object] = [None] * 5
        on_air: list[object] = [None] * 3
        if booking:
            how = [booking.gateway, None, None, booking.start_ns, booking.end_ns]
        if booking and (window := booking.window):
            how[1:3] = window.name, window.band.name
            on_air = [window.frequency_hz, window.sf, booking.frame_bytes]
        now_ns, rest = self._env.now_ns, (*how, reason, *on_air)
        if isinstance(message, UplinkReport):
            self._log.add(
                now_ns,
                event,
                "ack",
                message.header.device,
                message.counter,
                None,
                *rest,
                None,
                None,
                None,
            )
            return
        new = message.settings or Settings()
        for device in message.devices:
            row = (now_ns, event, "command", device, message.number, _target(message), *rest)
            self._log.add(*row, new.sf, new.tx_power_dbm, new.nb_trans)


def _target(command: Command) -> str | None:
    if command.place is not None:
        return {HOPPING: "hop", MUTED: "mute"}.get(command.place, str(command.place))
    mask = command.settings.channels if command.settings else None
    return None if mask is None else " ".join(map(str, mask)) or "mute"
