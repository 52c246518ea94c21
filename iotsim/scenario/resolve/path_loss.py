"""Resolves `radio.path_loss`, for the band that the channels are in."""

import math
from collections.abc import Sequence
from statistics import geometric_mean

from iotsim.lorawan.regions import Region
from iotsim.radio.propagation import PathLoss, presets
from iotsim.scenario import schema, units
from iotsim.scenario.resolve.reader import Reader

_HATA_MHZ = (150, 1500)  # the range that Hata fitted his formula to
_PRESETS_MHZ = 868  # the band of the other named models
_SAME_BAND = 0.02  # every region's channels lie within this share of its nominal frequency
_NOTABLE_DB = 1.0


def read_path_loss(
    radio: schema.RadioSection, region: Region, stated_hz: Sequence[int], reader: Reader
) -> PathLoss:
    """Return the path loss. `stated_hz` has the channels' frequencies, if the user gave any.

    Hata's model is taken at the region's nominal frequency, unless the channels are elsewhere.
    """
    given, channels_mhz = radio.path_loss, [hertz / 1e6 for hertz in stated_hz] or [region.mhz]
    if not isinstance(given, str):
        at_m = units.distance_m(given.at)
        return PathLoss(given.loss_db, at_m, given.exponent, given.shadowing_db)
    mhz = geometric_mean(channels_mhz)
    if abs(mhz / region.mhz - 1) <= _SAME_BAND:
        mhz = region.mhz
    if radio.links is None:
        _warn_of_band(given, mhz, channels_mhz, reader)
    return presets(mhz)[given]


def _warn_of_band(name: str, mhz: float, channels_mhz: Sequence[float], reader: Reader) -> None:
    """Warn if the named model does not hold at `mhz`, or if one loss cannot suit every channel."""
    key, own = f'radio.path_loss = "{name}"', "a table with loss_db, at and exponent"
    if name.startswith("hata"):
        if not _HATA_MHZ[0] <= round(mhz, 3) <= _HATA_MHZ[1]:
            reader.notes.append(
                f"{key} holds from {_HATA_MHZ[0]} to {_HATA_MHZ[1]} MHz, and is extrapolated to "
                f"{mhz:.0f} MHz. Give your own model, as {own}"
            )
    elif abs(extra_db := _free_space_db(mhz, _PRESETS_MHZ)) > _NOTABLE_DB:
        reader.notes.append(
            f"{key} is for {_PRESETS_MHZ} MHz, and is not adjusted to {mhz:.0f} MHz, where even "
            f"free space loses {abs(extra_db):.0f} dB {'more' if extra_db > 0 else 'less'}. "
            f"Use one of Hata's models, or {own}"
        )
    lowest, highest = min(channels_mhz), max(channels_mhz)
    if _free_space_db(highest, lowest) > _NOTABLE_DB:
        reader.notes.append(
            f"{key} gives every channel the same loss, although they run from {lowest:.0f} to "
            f"{highest:.0f} MHz. radio.links can give each channel its own"
        )


def _free_space_db(mhz: float, reference_mhz: float) -> float:
    """Return how much more is lost in free space at `mhz` than at the reference frequency."""
    return 20 * math.log10(mhz / reference_mhz)
