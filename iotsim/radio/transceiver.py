"""A LoRa gateway's radio: a few demodulators, half duplex, and a duty cycle for each sub-band."""

from heapq import heappop, heappush

from iotsim.lorawan.eu868 import Band, reopens_ns


class Transceiver:
    def __init__(self, demodulators: int | None, longest_uplink_ns: int) -> None:
        self._demodulators, self._longest_uplink_ns = demodulators, longest_uplink_ns
        self._held_until: list[int] = []  # a heap
        self._last_lock_ns = 0
        self._downlinks: list[tuple[int, int]] = []  # recent and booked (start, end)
        self._open_ns: dict[Band, int] = {}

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

    def book(self, start_ns: int, airtime_ns: int, band: Band) -> bool:
        """Reserve a downlink, if the transmitter is free then and its duty cycle allows."""
        end_ns = start_ns + airtime_ns
        if start_ns < self._open_ns.get(band, 0) or self.transmits(start_ns, end_ns):
            return False
        if band.duty < 1:
            self._open_ns[band] = reopens_ns(start_ns, airtime_ns, band)
        self._downlinks.append((start_ns, end_ns))
        return True
