"""A LoRa gateway's radio: a few demodulators, and half duplex."""

from heapq import heappop, heappush


class Transceiver:
    def __init__(self, demodulators: int | None, longest_uplink_ns: int) -> None:
        self._demodulators, self._longest_uplink_ns = demodulators, longest_uplink_ns
        self._held_until: list[int] = []  # a heap
        self._last_lock_ns = 0
        self._downlinks: list[tuple[int, int]] = []  # recent and booked (start, end)

    def lock(self, start_ns: int, end_ns: int) -> bool:
        """Give a demodulator to an uplink that starts now, if one is free."""
        held = self._held_until
        if self._downlinks:
            if self.transmits(self._last_lock_ns, start_ns + 1):
                held.clear()  # a downlink aborts every reception
            if self.transmits(start_ns, start_ns + 1):
                return False
            self._downlinks = [sent for sent in self._downlinks if self._matters(sent, start_ns)]
        self._last_lock_ns = start_ns
        if self._demodulators is None:
            return True
        while held and held[0] <= start_ns:
            heappop(held)
        if len(held) == self._demodulators:
            return False
        heappush(held, end_ns)
        return True

    def _matters(self, downlink: tuple[int, int], now_ns: int) -> bool:
        return downlink[1] > now_ns - self._longest_uplink_ns

    def transmits(self, start_ns: int, end_ns: int) -> bool:
        """Whether a downlink overlaps this stretch of time."""
        return bool(self._downlinks) and any(
            begins < end_ns and ends > start_ns for begins, ends in self._downlinks
        )

    def book(self, start_ns: int, end_ns: int) -> bool:
        """Reserve a downlink, if the transmitter is free then."""
        if self.transmits(start_ns, end_ns):
            return False
        self._downlinks.append((start_ns, end_ns))
        return True
