"""The ADR of ns-3's LoRaWAN module (model/adr-component.cc).

steps = floor((mean SNR over the gateways and the last 4 frames - the SNR required) / 3). It keeps
no margin, never empties its history, and raises power no further than 14 dBm.
"""

import math
from collections import deque
from statistics import fmean

from iotsim.policies.per_device import ServerPolicy, Uplink
from iotsim.policies.server.adr.steps import RATE_SETTINGS, apply_steps, rate_of
from iotsim.policies.settings import Settings, need_lora

HISTORY, _STEP_DB, _HIGHEST_DBM = 4, 3, 14.0


class AdrNs3(ServerPolicy):
    sets = RATE_SETTINGS

    def __init__(self) -> None:
        self._snrs_db: dict[int, deque[float]] = {}
        self._counters: dict[int, int] = {}
        need_lora(self.network)

    def on_uplink(self, uplink: Uplink) -> Settings | None:
        snrs_db = self._snrs_db.setdefault(uplink.device, deque(maxlen=HISTORY))
        if uplink.counter > self._counters.get(uplink.device, 0):
            self._counters[uplink.device] = uplink.counter
            snrs_db.append(fmean([snr_db or 0 for _, snr_db, _ in uplink.receptions]))
        if len(snrs_db) < HISTORY:
            return None
        sf, power_dbm, _ = rate_of(uplink.settings)
        steps = math.floor((fmean(snrs_db) - self.network.required_snr_db(sf)) / _STEP_DB)
        new_sf, new_dbm = apply_steps(self.network, sf, power_dbm, steps)
        new_dbm = min(new_dbm, max(power_dbm, _HIGHEST_DBM))
        return None if (new_sf, new_dbm) == (sf, power_dbm) else Settings(None, new_sf, new_dbm, 1)
