"""The rows of the command log: each step in the life of a command or an acknowledgement."""

from dataclasses import replace

from iotsim.network.air.downlink_scheduler import Booking
from iotsim.network.messages import HOPPING, MUTED, Command, UplinkReport
from iotsim.network.timing import Environment
from iotsim.policies.settings import Settings
from iotsim.results.storage.log_writer import LogWriter


class CommandLog:
    """Does nothing in a run that keeps no such log."""

    def __init__(self, env: Environment, log: LogWriter | None) -> None:
        self._env, self._log = env, log

    def add(
        self,
        subject: Command | UplinkReport,
        event: str,
        booking: Booking | None = None,
        reason: str | None = None,
    ) -> None:
        """Add a row for each device of a command, or one for the acknowledgement of an uplink."""
        if not self._log:
            return
        now, downlink = self._env.now, _downlink_cells(booking, reason)
        powers = (
            (booking.window.power_dbm, booking.rssi_dbm)
            if booking and booking.window
            else (None, None)
        )
        if isinstance(subject, UplinkReport):
            device, fcnt = subject.header.device, subject.header.fcnt
            self._log.add(
                now, event, "ack", device, fcnt, None, *downlink, None, None, None, *powers
            )
            return
        new = subject.settings or Settings()
        for device in subject.devices:
            row = (now, event, "command", device, subject.number, _target(subject), *downlink)
            self._log.add(*row, new.sf, new.tx_power_dbm, new.nb_trans, *powers)

    def add_arrival(self, command: Command, applied_by: list[int]) -> None:
        """Record which of a command's devices applied it, and which ignored it."""
        if self._log:
            self.add(replace(command, devices=applied_by), "applied")
            self.add(
                replace(command, devices=sorted({*command.devices} - {*applied_by})), "ignored"
            )


def _downlink_cells(booking: Booking | None, reason: str | None) -> tuple[object, ...]:
    """Return the columns from `gateway` to `frame_bytes`, with None where one does not apply."""
    if not booking:
        return None, None, None, None, None, reason, None, None, None
    gateway, start_ns, end_ns, window = booking[:4]
    if not window:
        return gateway, None, None, start_ns, end_ns, reason, None, None, None
    on_air = window.frequency_hz, window.sf, booking.frame_bytes
    return gateway, window.name, window.band.name, start_ns, end_ns, reason, *on_air


def _target(command: Command) -> str | None:
    """Return the channels that a command gives, as text."""
    if command.assignment is not None:
        return {HOPPING: "hop", MUTED: "mute"}.get(command.assignment, str(command.assignment))
    mask = command.settings.channels if command.settings else None
    return None if mask is None else " ".join(map(str, mask)) or "mute"
