"""A rough guess at a run's time and memory: to share out work, and to refuse what cannot end.

No result depends on it. `benchmarks/estimates.py` compares the guesses with measurements.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from iotsim.policies.catalog import PolicySpec
from iotsim.policies.hosting.schedule import askings_until
from iotsim.world.spec import Bursty, Point

if TYPE_CHECKING:
    from iotsim.world.deployment import Deployment

START_S, START_BYTES = 1.2, 350e6  # of a process, with its libraries and the tables in the making
SECONDS = {  # of one core, for each
    "runs": 8e-3,
    "fast runs": 4e-3,
    "fast packets": 5e-8,
    "fast askings times channels": 5e-8,
    "devices": 5e-6,
    "gateways": 2e-5,
    "packets": 7e-6,
    "LoRa packets": 2e-5,
    "receptions": 3e-6,  # of a packet, by each gateway after the first
    "askings": 1e-5,
    "askings of a plug-in": 5e-5,
    "commands": 1e-5,
    "channel changes": 2e-5,
}
BYTES: dict[str, float] = {  # at a run's peak, for each
    "devices": 1500,
    "gateways times channels": 300,
    "links": 100,
    "replayed messages": 100,
    "queued messages": 50,
}


@dataclass(frozen=True)
class Cost:
    counts: dict[str, float]  # by the keys of SECONDS
    held: dict[str, float]  # by the keys of BYTES

    @cached_property
    def seconds(self) -> float:
        return sum(SECONDS[name] * count for name, count in self.counts.items())

    @property
    def bytes(self) -> float:
        return START_BYTES + sum(BYTES[name] * count for name, count in self.held.items())

    def most_time(self) -> str:
        return _largest(self.counts, SECONDS)

    def most_memory(self) -> str:
        return _largest(self.held, BYTES)


def _largest(counts: dict[str, float], prices: dict[str, float]) -> str:
    name = max(counts, key=lambda name: counts[name] * prices[name])
    return f"{counts[name]:.2g} {name}"


def run_cost(point: Point, deployment: "Deployment", policy: PolicySpec | None) -> Cost:
    """Of one run of the policy or, with None, of the reference."""
    messages = queued = 0.0
    for group in point.groups:
        stay_ns = group.leaves_ns - group.joins_ns
        born = float(deployment.rate[group.devices].sum()) * stay_ns / point.round_ns
        room = stay_ns / float(deployment.airtime_ns[group.devices].min()) * group.count
        messages += born
        queued += min(group.queue * group.count, max(0.0, born - room))
    askings = askings_until(point.horizon, point.control.period_ns, point.round_ns)
    restless = bool(policy and (policy.plugin or policy.name == "thompson"))
    if not (policy and policy.entry.learns):
        askings = 0
    elif not (restless or point.control.deliveries_only):
        askings = min(askings, int(messages))
    in_python = {"askings of a plug-in": askings} if policy and policy.plugin else {}
    if point.engine == "fast":
        asking = in_python or {"fast askings times channels": askings * point.channels}
        return Cost({"fast runs": 1, "fast packets": messages, **asking}, {"devices": 0})

    coverage, gateways = deployment.coverage, len(point.gateways)
    links = float(coverage.starts[-1]) if coverage else 0.0
    reach = links / point.devices if coverage else gateways
    counts = {
        "runs": 1,
        "devices": point.devices,
        "gateways": gateways,
        "LoRa packets" if point.lora else "packets": messages,
        "receptions": messages * max(0.0, reach - 1),
        "commands": _commands(point, messages, askings, restless),
        "channel changes": _channel_changes(point),
    }
    held = {
        "devices": point.devices,
        "gateways times channels": gateways * point.channels,
        "links": links,
        "replayed messages": sum(
            len(g.traffic.times_ns) for g in point.groups if g.traffic.times_ns is not None
        ),
        "queued messages": queued,
    }
    return Cost(counts | (in_python or {"askings": askings}), held)


def _commands(point: Point, messages: float, askings: int, restless: bool) -> float:
    """As estimates settle, the share of devices that an asking moves falls as 1 / sqrt(samples)."""
    moves = (
        point.devices * askings / max(1.0, messages / point.channels) ** (0.5 if restless else 1)
    )
    moves = min(moves, point.devices * askings)
    return min(moves, messages) if point.control.after_uplink else moves


def _channel_changes(point: Point) -> float:
    return sum(
        2 * point.duration_ns / (course.mean_good_ns + course.mean_bad_ns)
        if isinstance(course, Bursty)
        else len(course.steps)
        for course in point.qualities
    )
