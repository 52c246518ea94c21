"""Who survives an overlap at one gateway: the three capture rules.

A rule judges real packets (`survives`), and tells the controller what to expect
(`least_overlap_ns`). Only packets on one frequency are ever shown to it.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from iotsim._types import Floats, Ints
from iotsim.radio.lora import Modem
from iotsim.radio.medium import Transmission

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


Faint = Callable[[Transmission, int], float]  # a packet's power at a gateway beyond its reach


class CaptureRule(Protocol):
    def survives(self, packet: Transmission, gateway: int, faint_mw: Faint) -> bool:
        """Whether the packet is decoded, given its `overlaps`."""

    def least_overlap_ns(self, sf: int, airtime_ns: int, sfs: Ints, ratio: Floats) -> Floats:
        """How long each other packet, alone, must overlap this one to destroy it.

        `sfs` are their spreading factors, and `ratio` this packet's power over theirs.
        """


class EnergyCapture:
    """ns-3's: the packet's energy must exceed each spreading factor's interference by a margin."""

    def survives(self, packet: Transmission, gateway: int, faint_mw: Faint) -> bool:
        start, end, margins = packet.start_ns, packet.end_ns, _MARGIN[packet.mode.sf - 7]
        energy, interference = packet.power_mw[gateway] * (end - start), [0.0] * 6
        for other in packet.overlaps:
            j, other_mw = other.mode.sf - 7, other.power_mw.get(gateway) or faint_mw(other, gateway)
            interference[j] += other_mw * (min(end, other.end_ns) - max(start, other.start_ns))
            if energy < interference[j] * margins[j]:
                return False
        return True

    def least_overlap_ns(self, sf: int, airtime_ns: int, sfs: Ints, ratio: Floats) -> Floats:
        least: Floats = airtime_ns * ratio / np.array(_MARGIN[sf - 7])[sfs - 7]
        return least


class PairwiseCapture:
    """LoRaSim's full check: at equal spreading factors, a packet must be 6 dB above each other."""

    def __init__(self, modem: Modem) -> None:
        self._spare_ns = [_SPARE_SYMBOLS * modem.symbol_ns(sf) for sf in range(13)]

    def survives(self, packet: Transmission, gateway: int, faint_mw: Faint) -> bool:
        sf, start, harmful_mw = packet.mode.sf, packet.start_ns, packet.power_mw[gateway] / _SIX_DB
        for other in packet.overlaps:
            if other.mode.sf == sf and harmful_mw < (
                other.power_mw.get(gateway) or faint_mw(other, gateway)
            ):
                into_later = (
                    other.end_ns - start
                    if other.start_ns < start
                    else packet.end_ns - other.start_ns
                )
                if into_later > self._spare_ns[sf]:
                    return False
        return True

    def least_overlap_ns(self, sf: int, airtime_ns: int, sfs: Ints, ratio: Floats) -> Floats:
        return np.where((sfs == sf) & (ratio < _SIX_DB), self._spare_ns[sf], np.inf)


class NoCapture:
    """LoRaSim's simple check: any overlap at equal spreading factors destroys both."""

    def survives(self, packet: Transmission, gateway: int, faint_mw: Faint) -> bool:
        return all(other.mode.sf != packet.mode.sf for other in packet.overlaps)

    def least_overlap_ns(self, sf: int, airtime_ns: int, sfs: Ints, ratio: Floats) -> Floats:
        return np.where(sfs == sf, 0.0, np.inf)


def capture_rule(name: str, modem: Modem) -> CaptureRule:
    rules: dict[str, CaptureRule] = {
        "energy": EnergyCapture(),
        "pairwise": PairwiseCapture(modem),
        "none": NoCapture(),
    }
    return rules[name]
