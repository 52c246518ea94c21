"""A LoRa gateway's radio. It has a few demodulators, and cannot receive while it transmits."""

from heapq import heappop, heappush


class GatewayPhy:
    def __init__(self, demodulators: int | None, longest_uplink_ns: int) -> None:
        self._demodulators = demodulators  # None for unlimited
        self._longest_uplink_ns = longest_uplink_ns
        self._locked_until_ns: list[int] = []  # a heap, with an entry for each busy demodulator
        self._last_lock_ns = 0
        self._downlinks: list[tuple[int, int]] = []  # the recent and the reserved: (start, end)
        self.quiet_from_ns = 0  # no downlink ends later than this

    def lock_demodulator(self, start_ns: int, end_ns: int) -> bool:
        """Give a demodulator to an uplink that starts now. Return False if there is none."""
        locked = self._locked_until_ns
        since_ns = self._last_lock_ns
        if since_ns < self.quiet_from_ns and self.is_transmitting(since_ns, start_ns + 1):
            locked.clear()  # a downlink aborts every reception
            if self.is_transmitting(start_ns, start_ns + 1):
                return False
        self._last_lock_ns = start_ns
        if self._demodulators is None:
            return True
        while locked and locked[0] <= start_ns:
            heappop(locked)
        if len(locked) == self._demodulators:
            return False
        heappush(locked, end_ns)
        return True

    def is_transmitting(self, start_ns: int, end_ns: int) -> bool:
        """Return whether a downlink overlaps this stretch of time."""
        for downlink_start_ns, downlink_end_ns in self._downlinks:
            if downlink_start_ns < end_ns and downlink_end_ns > start_ns:
                return True
        return False

    def reserve_transmitter(self, start_ns: int, end_ns: int) -> bool:
        """Reserve this stretch of time for a downlink. Return False if it is taken."""
        if self.is_transmitting(start_ns, end_ns):
            return False
        past_ns = self._last_lock_ns - self._longest_uplink_ns
        self._downlinks = [sent for sent in self._downlinks if sent[1] > past_ns]
        self._downlinks.append((start_ns, end_ns))
        self.quiet_from_ns = max(self.quiet_from_ns, end_ns)
        return True
