"""Profiles: defaults and rules that imitate ns-3, ChirpStack or The Things Network."""

from dataclasses import replace
from typing import Any

from iotsim.lorawan.class_a import SECOND_NS
from iotsim.lorawan.regions import Region

_REAL = {"sensitivity": "sx1301", "duty_cycle": "hourly", "windows": "first"}
_PROFILES: dict[str, dict[str, dict[str, Any]]] = {
    "ns3": {
        "radio": {"frame_overhead": 9, "windows": "first", "noise_figure_db": 6.0},
        "devices": {"sf": "two-way", "newest_wins": True},
        "control": {},
    },
    "chirpstack": {
        "radio": {**_REAL, "dwell_time": False},
        "devices": {"sf_margin_db": 10.0},
        "control": {"repeats": "dropped", "confirmation": "once"},
    },
    # The Things Stack asks for the dwell time unless a frequency plan turns it off
    # (DeviceDesiredUplinkDwellTime), which the usual AU915 and AS923 plans do not.
    "ttn": {
        "radio": {**_REAL, "rx1_delay": "5 s"},
        "devices": {"sf_margin_db": 15.0},
        "control": {"confirmation": "once"},
    },
}
NAMES = tuple(_PROFILES)


def defaults(profile: str, region: str, table: str) -> dict[str, Any]:
    """Return a profile's defaults for one table of a scenario: `radio`, `devices` or `control`."""
    ttn_europe = (profile, region, table) == ("ttn", "EU868", "radio")
    return _PROFILES[profile][table] | ({"rx2_sf": 9} if ttn_europe else {})


def with_downlink_powers(profile: str, region: Region) -> Region:
    """Return the region with this server's downlink powers (ChirpStack 4.6's eu868.rs)."""
    if (profile, region.name) == ("chirpstack", "EU868"):
        return replace(region, rx1_dbm=16, rx2_dbm=29)
    return region


def repeat_window_ns(profile: str, rx1_delay_ns: int) -> int | None:
    """Return how soon after its last copy a repeat must come to be handled. None means any time.

    The Things Stack's limit is `maxRetransmissionDelay`, in grpc_gsns.go.
    """
    return rx1_delay_ns + 11 * SECOND_NS if profile == "ttn" else None
