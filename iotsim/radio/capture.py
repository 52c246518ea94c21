"""Who survives an overlap at one gateway: the three capture rules.

A rule judges real packets (`survives`), and tells the controller what to expect
(`least_overlap_ns`). Only packets on one frequency are ever shown to it.
"""

from collections.abc import Iterable, Mapping
from typing import Protocol

import numpy as np

from iotsim.radio.lora import Modem
from iotsim.radio.propagation import Floats, Indices

# The margin that a packet needs over interference (Goursaud's matrix, as ns-3 has it).
# Rows: the wanted spreading factor, 7 to 12. Columns: the interfering one.
_MARGIN_DB = (
    (6, -16, -18, -19, -19, -20),
    (-24, 6, -20, -22, -22, -22),
    (-27, -27, 6, -23, -25, -25),
    (-30, -30, -30, 6, -26, -28),
    (-33, -33, -33, -33, 6, -29),
    (-36, -36, -36, -36, -36, 6),
)
_ROUNDING = 1 - 1e-9  # a margin met exactly is met
_MARGIN = [[10 ** (db / 10) * _ROUNDING for db in row] for row in _MARGIN_DB]
_SIX_DB = 10**0.6 * _ROUNDING
_SPARE_SYMBOLS = 3  # of the preamble's 8, a receiver needs only the last 5 (LoRaSim)


Signal = tuple[int, int, int, int]  # device, spreading factor, start_ns, end_ns
Others = Iterable[tuple[Signal, Mapping[int, float]]]  # each with its power in mW, by gateway


class Rule(Protocol):
    def survives(self, wanted: Signal, power_mw: float, others: Others, gateway: int) -> bool:
        """Whether the packet is decoded, given those that overlap it."""

    def least_overlap_ns(self, sf: int, airtime_ns: int, sfs: Indices, ratio: Floats) -> Floats:
        """How long each other packet, alone, must overlap this one to destroy it.

        `sfs` are their spreading factors, and `ratio` this packet's power over theirs.
        """


class EnergyCapture:
    """ns-3's: the packet's energy must exceed each spreading factor's interference by a margin."""

    def survives(self, wanted: Signal, power_mw: float, others: Others, gateway: int) -> bool:
        _, sf, start, end = wanted
        energy, margins, interference = power_mw * (end - start), _MARGIN[sf - 7], [0.0] * 6
        for (_, other_sf, other_start, other_end), other_mw in others:
            j = other_sf - 7
            interference[j] += other_mw[gateway] * (min(end, other_end) - max(start, other_start))
            if energy < interference[j] * margins[j]:
                return False
        return True

    def least_overlap_ns(self, sf: int, airtime_ns: int, sfs: Indices, ratio: Floats) -> Floats:
        least: Floats = airtime_ns * ratio / np.array(_MARGIN[sf - 7])[sfs - 7]
        return least


class PairwiseCapture:
    """LoRaSim's full check: at equal spreading factors, a packet must be 6 dB above each other."""

    def __init__(self, modem: Modem) -> None:
        self._spare_ns = [_SPARE_SYMBOLS * modem.symbol_ns(sf) for sf in range(13)]

    def survives(self, wanted: Signal, power_mw: float, others: Others, gateway: int) -> bool:
        _, sf, start, end = wanted
        for (_, other_sf, other_start, other_end), other_mw in others:
            if other_sf == sf and power_mw < other_mw[gateway] * _SIX_DB:
                into_later = other_end - start if other_start < start else end - other_start
                if into_later > self._spare_ns[sf]:
                    return False
        return True

    def least_overlap_ns(self, sf: int, airtime_ns: int, sfs: Indices, ratio: Floats) -> Floats:
        return np.where((sfs == sf) & (ratio < _SIX_DB), self._spare_ns[sf], np.inf)


class NoCapture:
    """LoRaSim's simple check: any overlap at equal spreading factors destroys both."""

    def survives(self, wanted: Signal, power_mw: float, others: Others, gateway: int) -> bool:
        return all(other[1] != wanted[1] for other, _ in others)

    def least_overlap_ns(self, sf: int, airtime_ns: int, sfs: Indices, ratio: Floats) -> Floats:
        return np.where(sfs == sf, 0.0, np.inf)


def capture_rule(name: str, modem: Modem) -> Rule:
    rules: dict[str, Rule] = {
        "energy": EnergyCapture(),
        "pairwise": PairwiseCapture(modem),
        "none": NoCapture(),
    }
    return rules[name]
