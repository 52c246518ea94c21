"""What a plan delivers by formula, and what of this scenario the formula leaves out."""

from itertools import product

import numpy as np

from iotsim.allocation.load import Plan
from iotsim.allocation.survival import sent_and_spared
from iotsim.world import weather
from iotsim.world.conditions import Conditions
from iotsim.world.deployment import Deployment
from iotsim.world.fleet import Fleet, highest_rate
from iotsim.world.spec import Floats, Ints, Point

_NOTABLE = 0.005  # a share of the packets
_CROWDED = 0.15  # the share lost to overlaps beyond which several at once matter


class Formula:
    """For the devices that are `present`, under the run's mean conditions."""

    def __init__(self, point: Point, fleet: Fleet, present: Ints) -> None:
        self._point, self._fleet, self._present = point, fleet, present
        self._conditions = conditions = Conditions(point)
        for row in range(len(point.quality_sets)):
            conditions.qualities[row] = weather.mean_qualities(point, row)
        self._heard = conditions.heard(fleet) if conditions.uniform else self._mean_heard()
        self.worth = conditions.worth(fleet, present, self._heard)

    def _mean_heard(self) -> Floats:
        """Averaged over each channel's noise. A gateway's own noise counts at its mean."""
        point, heard = (
            self._point,
            np.zeros((len(self._fleet.witnesses.heard), self._point.channels)),
        )
        if not point.lora:
            return heard + 1
        for k, (g, gateway) in product(range(point.channels), enumerate(point.gateways)):
            if gateway.noise:
                self._conditions.own_noise_db[k][g] = weather.mean_of(
                    gateway.noise[k], point.duration_ns
                )
        for k, course in enumerate(point.lora.noise):
            for self._conditions.noise_db[k], share in weather.spells(course, point.duration_ns):
                heard[:, k] += share * self._fleet.chance_heard(
                    k, self._conditions.noise_at_gateways(k)
                )
        return heard

    def _everyone(self, plan: Plan) -> Floats:
        """The managed classes' plan, with the fixed devices and those that hop unreached."""
        fleet = self._fleet
        counts = fleet.fixed_plan(self._present)
        counts[:, -1] = self._present * (fleet.channel < 0)
        counts[: fleet.managed] = plan[: fleet.managed]
        return counts

    def delivers(self, plan: Plan) -> float:
        """Messages a round, from the devices that have no fixed channel."""
        fleet, counts = self._fleet, self._everyone(plan)
        through = sent_and_spared(counts, fleet.survival(counts, self._heard))
        by_class = (through * self._conditions.qualities[fleet.quality_row]).sum(axis=1)
        return float(by_class @ (fleet.rate * (fleet.channel < 0)))

    def overlap_loss(self, plan: Plan) -> float:
        """The largest share of any class's packets that others destroy."""
        counts = self._everyone(plan)
        spared = sent_and_spared(counts, self._fleet.survival(counts, np.ones_like(self._heard)))
        placed = counts.sum(axis=1)
        return float(1 - (spared.sum(axis=1)[placed > 0] / placed[placed > 0]).min(initial=1))


def busy_groups(point: Point, deployment: Deployment) -> list[int]:
    """Those whose messages will queue."""
    busy = deployment.rate > 0.5 * highest_rate(point, deployment.airtime_ns)
    one_a_slot = point.access.slotted and not point.lora  # keeps up with Bernoulli traffic
    return [
        i
        for i, group in enumerate(point.groups)
        if busy[group.devices].any() and not (one_a_slot and group.traffic.kind == "bernoulli")
    ]


def _lacks_demodulators(point: Point, deployment: Deployment) -> bool:
    """By Erlang's loss formula, on the packets in each gateway's range."""
    if not (coverage := deployment.coverage):
        return False
    held_ns = point.round_ns if point.access.slotted else deployment.airtime_ns
    erlangs = (deployment.rate * held_ns / point.round_ns)[coverage.senders]
    chances = coverage.fading.chance(coverage.budget_db[coverage.senders] - coverage.loss_db)
    loads = np.bincount(coverage.gateways, erlangs * chances, len(point.gateways))
    for gateway, load in zip(point.gateways, loads.tolist(), strict=True):
        blocked = 1.0
        for n in range(1, min(gateway.demodulators or 0, round(4 * load) + 20) + 1):
            blocked = load * blocked / (n + load * blocked)
        if gateway.demodulators and blocked > _NOTABLE:
            return True
    return False


def left_out(point: Point, deployment: Deployment, overlap_loss: float) -> list[str]:
    """What this scenario has that the formula does not."""
    lora, groups = point.lora, point.groups
    kinds = {group.traffic.kind for group in groups}
    effects = {
        "clock drift": point.access.drift_ppm,
        "alarm bursts": "alarm" in kinds,
        "the timing of a log's messages": "trace" in kinds,
        "evenly spread phases": any(group.traffic.even_phases for group in groups),
        "the groups' own masks": any(group.mask for group in groups),
        "retries": any(group.retries for group in groups),
        "repeats": any(group.nb_trans > 1 and not group.confirmed for group in groups),
        "queues": busy_groups(point, deployment),
        "all but the busiest moment": not point.everyone_stays,
        "busy gateways": _lacks_demodulators(point, deployment),
        "the time that gateways spend acknowledging": lora and any(g.confirmed for g in groups),
        "capture against several packets at once": lora
        and lora.capture != "none"
        and overlap_loss > _CROWDED,
        "changes in a gateway's own noise": any(g.noise for g in point.gateways)
        and not weather.noise_is_steady(point),
    }
    return [name for name, present in effects.items() if present]
