"""A LoRa gateway's radio: a few demodulators, and half duplex."""

from heapq import heappop, heappush


class GatewayPhy:
    def __init__(self, demodulators: int | None, longest_uplink_ns: int) -> None:
        self._demodulators, self._longest_uplink_ns = demodulators, longest_uplink_ns
        self._held_until: list[int] = []  # a heap
        self._last_lock_ns = 0
        self._downlinks: list[tuple[int, int]] = []  # recent and booked (start, end)
        self.may_refuse = demodulators is not None  # or else `lock` need not be called
        self.silent_ns = 0  # no downlink ends later

    def lock(self, start_ns: int, end_ns: int) -> bool:
        """Give a demodulator to an uplink that starts now, if one is free."""
        held = self._held_until
        if self._last_lock_ns < self.silent_ns and self.transmits(self._last_lock_ns, start_ns + 1):
            held.clear()  # a downlink aborts every reception
            if self.transmits(start_ns, start_ns + 1):
                return False
        self._last_lock_ns = start_ns
        if self._demodulators is None:
            return True
        while held and held[0] <= start_ns:
            heappop(held)
        if len(held) == self._demodulators:
            return False
        heappush(held, end_ns)
        return True

    def transmits(self, start_ns: int, end_ns: int) -> bool:
        """Whether a downlink overlaps this stretch of time."""
        for begins, ends in self._downlinks:  # noqa: SIM110 (a generator takes twice as long)
            if begins < end_ns and ends > start_ns:
                return True
        return False

    def book(self, start_ns: int, end_ns: int) -> bool:
        """Reserve a downlink, if the transmitter is free then."""
        if self.transmits(start_ns, end_ns):
            return False
        past_ns = self._last_lock_ns - self._longest_uplink_ns
        self._downlinks = [sent for sent in self._downlinks if sent[1] > past_ns]
        self._downlinks.append((start_ns, end_ns))
        self.silent_ns, self.may_refuse = max(self.silent_ns, end_ns), True
        return True
