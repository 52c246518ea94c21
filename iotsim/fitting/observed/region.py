"""Works out a log's region and bandwidth, and what its data rates mean there."""

import numpy as np
import pandas as pd

from iotsim._types import Floats
from iotsim.errors import InputError, suggest
from iotsim.lorawan.regions import AS923_GROUPS, REGIONS, Region


def named_region(name: str) -> Region:
    """Return the region of this name, in any letter case."""
    for known, region in REGIONS.items():
        if known.casefold() == name.strip().casefold():
            return region
    raise InputError(f"region = {name!r}: no such region. {suggest(name, REGIONS)}")


def likely_region(hertz: Floats) -> Region:
    """Return the region whose plan holds 99% of the uplinks, or EU868 if no frequency is known."""
    counts = pd.Series(hertz).dropna().astype(np.int64).value_counts()

    def holds(name: str, on_grid: bool = False) -> bool:
        region = REGIONS[name]
        inside = [h in region.rx1_hz if on_grid else bool(region.band_of(h)) for h in counts.index]
        return bool(counts[inside].sum() >= 0.99 * counts.sum())

    if counts.empty:
        return REGIONS["EU868"]
    # Every AS923 network has its group's two default channels. Most of those pairs are on AU915's
    # grid too, but an AU915 network that has both has at least two whole banks of eight channels.
    heard = {*counts.index}
    group = next((each for each in AS923_GROUPS if heard >= {*each.default_hz}), None)
    if group and len(heard) >= 16 and holds("AU915", on_grid=True):
        group = None
    fits = {
        "IN865": holds("IN865") and bool(heard & {*REGIONS["IN865"].default_hz}),
        "EU868": holds("EU868"),
        "US915": holds("US915", on_grid=True),
        "AU915": holds("AU915", on_grid=True) and not group,
        (group.name if group else "AS923"): holds("AS923"),
    }
    return REGIONS[next((name for name in fits if fits[name]), "none")]


def rates(uplinks: pd.DataFrame, region: Region) -> tuple[Floats, int]:
    """Return each row's spreading factor, and the bandwidth that most rows have.

    The spreading factor is NaN if it is unknown. It is 0 for a row that has another bandwidth, lies
    outside the region's band or is not LoRa.
    """
    slowest = 10 if region.name == "US915" else 12
    from_dr = (slowest - uplinks["dr"]).mask(uplinks["dr"] > slowest - 7, 0)
    wide = uplinks["hertz"].isin(region.plans_hz.get(500_000, [()])[0])
    widths = uplinks["bandwidth_hz"].fillna(wide * 375_000 + 125_000)
    usual = widths[widths.isin((125_000, 250_000, 500_000))].mode()
    bandwidth_hz = int(usual.iloc[0]) if len(usual) else 125_000
    outside = [h for h in uplinks["hertz"].dropna().unique() if not region.band_of(int(h))]
    if len(outside) and uplinks["hertz"].isin(outside).mean() > 0.5:
        raise InputError(
            f"region = {region.name!r}: the log's uplinks are outside its band, such as at "
            f"{outside[0] / 1e6:g} MHz. Leave the region out, and it is found from the log."
        )
    sf = uplinks["sf"].fillna(from_dr)
    other = (widths != bandwidth_hz) | uplinks["hertz"].isin(outside) | (sf < 7) | (sf > 12)
    return sf.mask(other, 0).to_numpy(), bandwidth_hz
