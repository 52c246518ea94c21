"""The warning for a Cautious Greedy whose round robin is too slow for the run."""

from collections.abc import Iterator

from iotsim.policies.hosting.schedule import updates_until
from iotsim.world.spec import SweepPoint

_FEWEST_PHASES = 4


def slow_round_robin(point: SweepPoint) -> Iterator[str]:
    """Warn if a fixed period between updates, with one turn in each, leaves too few phases."""
    period_ns = point.control.period_ns
    updates = updates_until(point.horizon, period_ns, point.round_ns)
    if period_ns <= point.round_ns or updates >= _FEWEST_PHASES * point.channels:
        return
    for policy in point.policies:
        if policy.is_built_in("cautious-greedy"):
            yield (
                f"control.updates gives {policy.label} only {updates:,} updates in a run, and it "
                f"needs {point.channels:,}, one for each channel, before it can first leave a "
                'poor channel. Use a shorter period, or control.updates = "doubling"'
            )
