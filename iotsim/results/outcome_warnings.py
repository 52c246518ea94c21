"""Warnings that only finished runs can give."""

from iotsim.results.tables import Tables


def outcome_warnings(tables: Tables) -> list[str]:
    """What only the runs could show, for each policy that it concerns."""
    troubles = {
        "stranded_devices": "left up to {:,} devices stranded on a dead channel, where no command "
        "can reach them; control.fallback_after lets them recover",
        "muted_devices": "muted up to {:,} devices, and dropped their messages",
    }
    return [
        f"{policy} {text.format(most)}"
        for column, text in troubles.items()
        for policy, most in tables.runs.groupby("policy", sort=False)[column].max().dropna().items()
        if most
    ]
