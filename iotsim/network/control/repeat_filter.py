"""`control.repeats`: which retransmissions of a frame a network server goes on to handle."""

from iotsim.network.messages import UplinkReport


class RepeatFilter:
    """Accepts a new frame counter, or the last one again within `window_ns` of its last copy."""

    def __init__(self, devices: int, window_ns: int) -> None:
        self._window_ns = window_ns
        self._last_fcnt = [0] * devices
        self._last_ns = [0] * devices

    def accepts(self, uplink: UplinkReport) -> bool:
        device, fcnt = uplink.header.device, uplink.header.fcnt
        if fcnt < self._last_fcnt[device]:
            return False
        if fcnt == self._last_fcnt[device]:
            gap_ns = abs(uplink.end_ns - self._last_ns[device])  # reports can arrive out of order
            if gap_ns > self._window_ns:
                return False
        self._last_fcnt[device], self._last_ns[device] = fcnt, uplink.end_ns
        return True
