"""What this machine can hold, and which runs could never finish."""

import os
from contextlib import suppress
from pathlib import Path

from iotsim.study.cost import Cost

_YEAR_S = 365.25 * 86_400
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_bytes() -> float:
    """Return the machine's memory, capped by any container limit or `ulimit -v`.

    The result is infinite if no limit is known.
    """
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError, ImportError):  # Windows has neither
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    return min(limit for limit in limits if limit > 0)


def why_impossible(cost: Cost, memory: float) -> str | None:
    """Return why a run is too long or too large for `memory` bytes, or None if it is neither."""
    if cost.seconds > _YEAR_S:
        return (
            f"one run would take about {cost.seconds / _YEAR_S:,.0f} years, mostly for its "
            f"{cost.most_time()}; the limit is a year. Shorten the duration, or have fewer of those"
        )
    if cost.bytes > memory:
        return (
            f"one run would need about {cost.bytes / 1e9:,.1f} GB of memory, mostly for its "
            f"{cost.most_memory()}, and this machine has {memory / 1e9:,.1f} GB"
        )
    return None
