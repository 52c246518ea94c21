"""EU868 and class A, as The Things Network's documentation and LoRaMac-node give them."""

from typing import NamedTuple

from iotsim.radio.lora import Modem


class Band(NamedTuple):
    name: str
    low_hz: int
    high_hz: int
    duty: float  # for each transmitter
    most_dbm: float


BANDS = (
    Band("K", 863_000_000, 865_000_000, 0.001, 14),
    Band("L", 865_000_000, 868_000_000, 0.01, 14),
    Band("M", 868_000_000, 868_600_000, 0.01, 14),
    Band("N", 868_700_000, 869_200_000, 0.001, 14),
    Band("P", 869_400_000, 869_650_000, 0.1, 27),
    Band("Q", 869_700_000, 870_000_000, 0.01, 14),
)
UNREGULATED = Band("none", 0, 0, 1.0, 30)
CHANNELS_HZ = tuple(100_000 * n for n in (8681, 8683, 8685, 8671, 8673, 8675, 8677, 8679))
LARGEST_PAYLOAD = {7: 242, 8: 242, 9: 115, 10: 51, 11: 51, 12: 51}

RX1_DELAY_NS, RX1_DBM = 1_000_000_000, 14.0
RX2_DELAY_NS, RX2_DBM = 2_000_000_000, 27.0
RX2_HZ, RX2_SF, RX2_MODEM = 869_525_000, 12, Modem()
EMPTY_WINDOW_SYMBOLS = 8
LISTENING_NS = RX2_DELAY_NS + EMPTY_WINDOW_SYMBOLS * RX2_MODEM.symbol_ns(RX2_SF)
RETRY_DELAY_NS, RETRY_SPREAD_NS = 1_000_000_000, 2_000_000_000  # 1 to 3 s after RX2
ACK_BYTES, COMMAND_BYTES = 12, 17  # a bare frame; one with a LinkADRReq
FALLBACK_AFTER = 64  # uplinks


def band_of(frequency_hz: int) -> Band | None:
    return next((band for band in BANDS if band.low_hz <= frequency_hz < band.high_hz), None)


def reopens_ns(start_ns: int, airtime_ns: int, band: Band) -> int:
    """When a transmitter may next use the band: it stays off for airtime / duty - airtime."""
    return start_ns + airtime_ns * round(1 / band.duty)
