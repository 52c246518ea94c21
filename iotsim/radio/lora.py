"""LoRa's physical layer: time on air, sensitivity and current draw.

Figures were read from the source code of ns-3's LoRaWAN module 0.3.1, Semtech's LoRaMac-node and
LoRaSim 0.2.1, not from the specification.
"""

import math
from dataclasses import dataclass

SPREADING_FACTORS = range(7, 13)
LONGEST_FRAME = 255  # bytes

# At 125 kHz, for SF7 to SF12 (ns-3).
_GATEWAY_SENSITIVITY_DBM = (-130.0, -132.5, -135.0, -137.5, -140.0, -142.5)
_DEVICE_SENSITIVITY_DBM = (-124.0, -127.0, -130.0, -133.0, -135.0, -137.0)

_VOLTS = 3.0  # LoRaSim
# From 2 to 20 dBm (LoRaSim).
_TRANSMIT_MA = (24, 24, 24, 25, 25, 25, 25, 26, 31, 32, 34, 35, 44, 82, 85, 90, 105, 115, 125)
RECEIVE_W = 11.2e-3 * _VOLTS  # ns-3
SLEEP_W = 1.5e-6 * _VOLTS  # ns-3


def transmit_w(power_dbm: float) -> float:
    """What a device draws while it transmits at this power."""
    return _TRANSMIT_MA[math.ceil(power_dbm) - 2] * 1e-3 * _VOLTS


@dataclass(frozen=True)
class Modem:
    bandwidth_hz: int = 125_000
    coding_rate: int = 1  # 1 to 4, for 4/5 to 4/8

    def symbol_ns(self, sf: int) -> int:
        return (10**9 << sf) // self.bandwidth_hz

    def airtime_ns(
        self,
        frame_bytes: int,
        sf: int,
        *,
        crc: bool = True,
        preamble: int = 8,
        implicit_header: bool = False,
        low_data_rate: bool | None = None,
    ) -> int:
        """Time on air. The defaults are a LoRaWAN uplink's; downlinks have no CRC."""
        symbol = self.symbol_ns(sf)
        if low_data_rate is None:
            low_data_rate = symbol > 16_000_000
        bits = 8 * frame_bytes - 4 * sf + 28 + 16 * crc - 20 * implicit_header
        blocks = max(0, math.ceil(bits / (4 * (sf - 2 * low_data_rate))))
        return round((preamble + 4.25 + 8 + (self.coding_rate + 4) * blocks) * symbol)

    def gateway_sensitivity_dbm(self, sf: int) -> float:
        return _GATEWAY_SENSITIVITY_DBM[sf - 7] + self._extra_noise_db

    def device_sensitivity_dbm(self, sf: int) -> float:
        return _DEVICE_SENSITIVITY_DBM[sf - 7] + self._extra_noise_db

    @property
    def _extra_noise_db(self) -> float:
        return 3 * math.log2(self.bandwidth_hz / 125_000)
