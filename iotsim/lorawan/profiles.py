"""Profiles: defaults for the LoRa keys that imitate ns-3, ChirpStack or The Things Network."""

from typing import Any

_REAL = {"sensitivity": "sx1301", "duty_cycle": "hourly", "windows": "first"}
_PROFILES: dict[str, dict[str, dict[str, Any]]] = {
    "ns3": {
        "radio": {"frame_overhead": 9, "windows": "first", "noise_figure_db": 6.0},
        "devices": {"sf": "two-way", "newest_wins": True},
    },
    "chirpstack": {"radio": _REAL, "devices": {"sf_margin_db": 10.0}},
    "ttn": {"radio": {**_REAL, "rx1_delay": "5 s"}, "devices": {"sf_margin_db": 15.0}},
}
NAMES = tuple(_PROFILES)


def defaults(profile: str, region: str, table: str) -> dict[str, Any]:
    """Return a profile's defaults for one table of a scenario: `radio` or `devices`."""
    ttn_europe = (profile, region, table) == ("ttn", "EU868", "radio")
    return _PROFILES[profile][table] | ({"rx2_sf": 9} if ttn_europe else {})
