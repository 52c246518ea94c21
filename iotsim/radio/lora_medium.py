"""The LoRa radio: each transmission is judged at each gateway in its sender's range."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from iotsim.radio.capture import Rule, Signal
from iotsim.radio.coverage import Coverage
from iotsim.radio.medium import COLLIDED, DELIVERED, GATEWAY_BUSY, OUTCOMES, UNHEARD, Transmission
from iotsim.radio.transceiver import Transceiver

Links = dict[int, float]  # received power in mW, by gateway


class LoRaRadio:
    def __init__(
        self,
        coverage: Coverage,
        rule: Rule,
        gateways: list[Transceiver],
        channels: int,
        longest_ns: int,
        count_from_ns: int,
    ) -> None:
        self._coverage, self._rule, self._gateways = coverage, rule, gateways
        self._longest_ns, self._count_from_ns = longest_ns, count_from_ns
        self._starts = coverage.starts.data
        self._link_gateway = np.ascontiguousarray(coverage.gateways).data
        self._link_loss_db = np.ascontiguousarray(coverage.loss_db).data
        # By channel: whatever may overlap a packet now on air, each with its sender's links.
        self._recent: list[deque[tuple[Signal, Links]]] = [deque() for _ in range(channels)]
        self._on_air: dict[Transmission, tuple[Signal, Links, list[int]]] = {}
        self.counts = [[0] * len(OUTCOMES) for _ in gateways]  # by gateway and outcome

    def begin(self, transmission: Transmission) -> None:
        device, start_ns, end_ns = transmission.device, transmission.start_ns, transmission.end_ns
        mode = transmission.mode
        links: Links = {}
        locked = []
        for link in range(self._starts[device], self._starts[device + 1]):
            gateway = self._link_gateway[link]
            links[gateway] = 10 ** ((mode.tx_power_dbm - self._link_loss_db[link]) / 10)
            if self._gateways[gateway].lock(start_ns, end_ns):
                locked.append(gateway)
        signal = (device, mode.sf, start_ns, end_ns)
        self._on_air[transmission] = signal, links, locked
        recent = self._recent[transmission.channel]
        recent.append((signal, links))
        while recent[0][0][3] <= start_ns - self._longest_ns:
            recent.popleft()

    def end(self, transmission: Transmission) -> Sequence[int]:
        signal, links, locked = self._on_air.pop(transmission)
        _, _, start_ns, end_ns = signal
        others: Iterable[tuple[Signal, Links]] = self._overlapping(
            signal, transmission.channel, links
        )
        if len(locked) > 1:
            others = list(others)
        best, heard_by = UNHEARD, []
        for gateway, power_mw in links.items():
            if gateway not in locked or self._gateways[gateway].transmits(start_ns, end_ns):
                outcome = GATEWAY_BUSY
            elif self._rule.survives(signal, power_mw, others, gateway):
                outcome = transmission.outcome
            else:
                outcome = COLLIDED
            if outcome == DELIVERED:
                heard_by.append(gateway)
            if outcome < best:
                best = outcome
            if start_ns >= self._count_from_ns:
                self.counts[gateway][outcome] += 1
        transmission.outcome = best
        return heard_by

    def _overlapping(
        self, wanted: Signal, channel: int, at: Links
    ) -> Iterator[tuple[Signal, Links]]:
        """The packets that overlap one, each with its power at all of that one's gateways."""
        _, _, start_ns, end_ns = wanted
        for other, links in reversed(self._recent[channel]):
            if other[2] < end_ns and other[3] > start_ns and other is not wanted:
                if not at.keys() <= links.keys():  # too weak to decode, but it still interferes
                    dbm = self._coverage.received_dbm(np.array(other[0]), np.array(list(at)))
                    links = dict(zip(at, (10 ** (dbm / 10)).tolist(), strict=True))
                yield other, links
