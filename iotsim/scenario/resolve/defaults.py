"""The defaults that depend on other keys: on the radio, and on its profile."""

from typing import Any, TypeVar

from iotsim.lorawan import class_a, profiles
from iotsim.scenario import schema
from iotsim.scenario.fields import Section

T = TypeVar("T", bound=Section)


def _filled(table: T, defaults: dict[str, Any]) -> T:
    """Return a copy of the table, with `defaults` for the keys that the user did not give."""
    given = {key for key in table.model_fields_set if getattr(table, key) is not None}
    return table.model_copy(update={k: v for k, v in defaults.items() if k not in given})


def with_defaults(top: schema.TopLevel) -> schema.TopLevel:
    """Fill in defaults: the paper's for the ideal radio, and a real LoRaWAN's for LoRa.

    A profile implies LoRa.
    """
    radio, devices, profile = top.radio, top.devices, top.radio.profile
    if profile != "none" and (radio := _filled(radio, {"kind": "lora"})).kind == "lora":
        radio = _filled(radio, profiles.defaults(profile, radio.region, "radio"))
        devices = [_filled(d, profiles.defaults(profile, radio.region, "devices")) for d in devices]
    lora = radio.kind == "lora"
    downlink = top.control.downlink or ("after-uplink" if lora else "immediate")
    control = {
        "feedback": "deliveries" if lora else "full",
        "downlink": downlink,
        "overload": "spread" if lora or downlink != "immediate" else "mute",
        "fallback_after": class_a.FALLBACK_AFTER if lora else "never",
        "repeats": "handled",
        "confirmation": "always",
    }
    if lora and profile != "none":
        control |= profiles.defaults(profile, radio.region, "control")
    return top.model_copy(
        update={
            "radio": radio,
            "devices": devices,
            "control": _filled(top.control, control),
            "access": _filled(top.access, {"kind": "unslotted" if lora else "slotted"}),
        }
    )
