"""Warnings that only finished runs can give."""

from iotsim.results.tables import Tables


def outcome_warnings(tables: Tables) -> list[str]:
    """What only the runs could show, for each policy that it concerns."""
    troubles = {
        "stranded_devices": "left up to {:,} devices stranded: on a dead channel, or with other "
        "settings by which nothing gets through, so that no command can reach them. They recover "
        "only by control.fallback_after, after at least twice that many frames",
        "muted_devices": "muted up to {:,} devices, and dropped their messages",
    }
    warnings = [
        f"{policy} {text.format(most)}"
        for column, text in troubles.items()
        for policy, most in tables.runs.groupby("policy", sort=False)[column].max().dropna().items()
        if most
    ]
    channels = tables.channels
    if "bounds_cover" in channels:
        missed = channels["policy"][channels["bounds_cover"].eq(False).fillna(False)]
        warnings += [
            f"{policy}'s confidence bounds miss a channel's true quality: the controller takes for "
            "poor quality what its model leaves out, such as retries that collide again, alarms, "
            "clock drift or busy gateways. channels.parquet has the bounds, and bounds_cover"
            for policy in missed.unique()
        ]
    return warnings
