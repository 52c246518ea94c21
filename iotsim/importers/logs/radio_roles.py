"""The radio columns of a log, under the names that each network server gives them."""

from iotsim.importers.header_matching import Role, units
from iotsim.importers.logs.event_filter import LOG_ROLES

# Where each network server's event lists the gateways that received it.
_GATEWAY_LISTS = (
    "rxinfo",
    "uplinkmessage.rxmetadata",
    "hotspots",
    "metadata.gateways",
    "gateways",
    "gws",
)
_TTS_SETTINGS = "uplinkmessage.settings"
_DB_UNITS = units({"db dbm": 1})
_HERTZ = units({"hz khz mhz": 1})  # the unit is inferred from a value's magnitude


def _reception_role(name: str, keys: str, *others: str, hint: bool = False) -> Role:
    """Return a role that has a value for each reception.

    `keys` are its names inside any of `_GATEWAY_LISTS`. `others` are groups of its headers in a
    flat table with a row for each reception.
    """
    nested = (" ".join(f"{each}.{key}" for each in _GATEWAY_LISTS) for key in keys.split())
    sizes = _DB_UNITS if name in ("snr", "rssi") else {}
    return Role(name, (*nested, *others), sizes, hint=hint, repeats=True)


RADIO_ROLES = (
    *LOG_ROLES,
    _reception_role(
        "gateway",
        "gatewayid gatewayids.gatewayid gtwid name gatewayids.eui id gweui gatewayeui",
        "gateway gatewayid gwid gtwid gw",
        "gatewayeui gweui gatewayname hotspot hotspotname",
    ),
    _reception_role("rssi", "rssi channelrssi", "rssi", "gatewayrssi gwrssi lorarssi channelrssi"),
    _reception_role("snr", "snr lorasnr", "snr lorasnr lsnr", "gatewaysnr gwsnr"),
    _reception_role(
        "forwarder", "packetbroker.forwardergatewayid packetbroker.forwardergatewayeui", hint=True
    ),
    _reception_role("latitude", "location.latitude latitude lat", "gatewaylatitude", hint=True),
    _reception_role(
        "longitude", "location.longitude longitude long lon", "gatewaylongitude", hint=True
    ),
    Role(
        "frequency",
        (
            f"txinfo.frequency {_TTS_SETTINGS}.frequency metadata.frequency hotspots.frequency",
            "frequency freq",
        ),
        _HERTZ,
    ),
    Role(
        "sf",
        (
            "txinfo.modulation.lora.spreadingfactor txinfo.loramodulationinfo.spreadingfactor "
            f"{_TTS_SETTINGS}.datarate.lora.spreadingfactor metadata.datarate hotspots.spreading",
            "sf spreadingfactor spreading",
        ),
    ),
    Role("dr", (f"txinfo.dr {_TTS_SETTINGS}.datarateindex", "dr", "datarate datr")),
    Role(
        "bandwidth",
        (
            "txinfo.modulation.lora.bandwidth txinfo.loramodulationinfo.bandwidth "
            f"{_TTS_SETTINGS}.datarate.lora.bandwidth",
            "bandwidth bw",
        ),
        _HERTZ,
    ),
    Role("size", ("payloadsize payloadlength payloadbytes", "size length")),
    Role(
        "payload",
        (
            "uplinkmessage.frmpayload phypayload.payload.frmpayload "
            "phypayload.macpayload.frmpayload.bytes",
            "frmpayload payloadraw",
            "data",
            "payload",
        ),
    ),
    Role("frame", ("physicalpayload phypayload rawpacket",), hint=True),
    Role("confirmed", ("uplinkmessage.confirmed", "confirmed confirmeduplink")),
    Role("power", ("txpower txinfo.power", "transmitpower"), units({"dbm": 1, "mw index": None})),
    Role("nb_trans", ("nbtrans",)),
    Role("adr", ("txinfo.adr phypayload.payload.fhdr.fctrl.adr", "adr adrbit")),
)
