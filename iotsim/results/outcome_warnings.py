"""Warnings that only finished runs can give."""

import pyarrow.compute as pc

from iotsim.results.result_set import ResultSet


def outcome_warnings(tables: ResultSet) -> list[str]:
    """Warn of each policy that stranded or muted devices, or whose confidence bounds missed."""
    troubles = {
        "stranded_devices": "left up to {:,} devices stranded, where no command can reach them: "
        "on a dead channel, out of range, or at a spreading factor too slow for their payload. "
        "Those that still send recover by control.fallback_after, but only after many frames",
        "muted_devices": "muted up to {:,} devices, and dropped their messages",
    }
    warnings = [
        f"{policy} {text.format(most)}"
        for column, text in troubles.items()
        for policy, most in tables.runs.groupby("policy", sort=False)[column].max().dropna().items()
        if most
    ]
    return warnings + [
        f"{policy}'s confidence bounds miss a channel's true quality: the controller takes for "
        "poor quality what its model leaves out, such as retries that collide again, alarms, "
        "clock drift or busy gateways. channels.parquet has the bounds, and bounds_cover"
        for policy in _policies_whose_bounds_miss(tables)
    ]


def _policies_whose_bounds_miss(tables: ResultSet) -> list[str]:
    """Return the policies whose confidence bounds exclude some channel's true quality.

    The channels table can be large, so it is read in batches.
    """
    file, policies = tables._parquet_file("channels"), dict[str, None]()
    if "bounds_cover" in file.schema_arrow.names:
        for batch in file.iter_batches(columns=["policy", "bounds_cover"]):
            missed = batch["policy"].filter(pc.invert(batch["bounds_cover"]))
            policies |= dict.fromkeys(missed.unique().to_pylist())
    return list(policies)
