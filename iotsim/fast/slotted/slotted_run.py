"""What is common to runs on either loop: the traffic, the true qualities and the results."""

import math
from abc import ABC, abstractmethod

import numpy as np

from iotsim._types import Columns, Floats, Ints
from iotsim.allocation.load import make_bids, make_classes, make_plan, shortfall, throughput
from iotsim.allocation.solver import best_plan
from iotsim.fast.records import set_fields
from iotsim.fast.slotted import slots
from iotsim.fast.slotted.qualities import QualityReplay
from iotsim.policies.catalog import PolicySpec
from iotsim.policies.index_rules.hosted import HostedRule
from iotsim.radio.medium import COLLIDED, DELIVERED, FADED, OUTCOMES
from iotsim.results import metrics
from iotsim.results.record import RunRecord
from iotsim.world.optimum import tie_order
from iotsim.world.spec import SweepPoint
from iotsim.world.streams import StreamId, stream

_BLOCK = 4096  # messages whose random numbers are drawn at once
_MAX_SLOTS = 200_000  # per call of the compiled loop, so that Ctrl-C is noticed


class SlottedRun(ABC):
    """The arrays of one run. `play` fills them, and `record` turns them into results."""

    def __init__(self, point: SweepPoint, policy: PolicySpec, run: int) -> None:
        self.point, self.policy, self._run = point, policy, run
        p = point.groups[0].traffic.share
        self.fleet = make_classes([(point.devices, p, 0.0, 0)])
        self.tie_order = tie_order(point, run)
        self.plan = make_plan(self.fleet, point.channels)  # where the devices are
        self.rule: HostedRule | None = None
        self._truth = make_bids(np.zeros(point.channels))
        self._runs = np.zeros(1, slots.RUN)
        set_fields(
            self._runs,
            devices=point.devices,
            log_idle=-math.log1p(-p) if p < 1 else math.inf,
            warmup=point.rounds_before(point.warmup_ns),
            sender=-1,
        )
        self._slot = self._runs["slot"].data
        self.assignments = np.zeros(point.channels + 1, slots.ASSIGNMENT)
        self.rounds = metrics.checkpoints(point.horizon)
        self.saved_runs = np.zeros(len(self.rounds), slots.RUN)
        self.saved_assignments = np.zeros((len(self.rounds), len(self.assignments)), np.int64)
        self.world = (
            *(self._runs, self.assignments, self.fleet, self._truth),
            *(self.rounds, self.saved_runs, self.saved_assignments),
        )
        # More messages than this in one slot would be 40 standard deviations out.
        load = point.devices * p
        self.reserve = 2 + min(point.devices, int(load + 40 * math.sqrt(load) + 400))

    @property
    def slot(self) -> int:
        """The next slot to be played, from 0."""
        return self._slot[0]

    @abstractmethod
    def play_until(self, stop: int, draws: Floats) -> None:
        """Call the loop, which may return before slot `stop`."""

    def play(self) -> None:
        point, drawn, draws = self.point, self._runs["drawn"].data, np.zeros((0, 3))
        rng = stream(point.seed, self._run, StreamId.TRAFFIC)
        qualities, end = QualityReplay(point, self._run, point.rounds_before), point.horizon
        while self.slot < end:
            if drawn[0] + self.reserve > len(draws):
                fresh = rng.random((_BLOCK + 4 * self.reserve, 3))
                fresh[:, slots.GAP] = -np.log1p(-fresh[:, slots.GAP])
                draws, drawn[0] = np.concatenate([draws[drawn[0] :], fresh]), 0
            if qualities.advance(self.slot):
                self._set_qualities(qualities.values)
            try:
                self.play_until(min(end, self.slot + _MAX_SLOTS, qualities.next_slot), draws)
            except (Exception, SystemExit) as error:
                if self.rule and not isinstance(error, MemoryError):
                    raise self.rule.failure(self.policy.label, error) from error
                raise

    def _set_qualities(self, qualities: Floats) -> None:
        fleet, truth = self.fleet, self._truth
        truth["value"] = qualities
        best = throughput(fleet, truth, best_plan(fleet, qualities, self.tie_order))
        set_fields(self._runs, best=best, regret_per_slot=shortfall(best, fleet, truth, self.plan))

    def _truth_columns(self) -> Columns:
        """Return the qualities and the best allocation, as they were before each checkpoint."""
        point = self.point
        replay = QualityReplay(point, self._run, lambda time_ns: time_ns // point.round_ns + 1)
        qualities, optima = [], []
        for rounds in self.rounds.tolist():
            if replay.advance(rounds):
                optimum = best_plan(self.fleet, replay.values, self.tie_order)[0, :-1]
            qualities.append(replay.values.copy())
            optima.append(optimum)
        return {"optimum": np.array(optima), "quality": np.array(qualities)}

    def record(self) -> RunRecord:
        point, saved, last = self.point, self.saved_runs, self.saved_runs[-1]
        series = {
            **metrics.time_columns(point, self.rounds, self.policy.entry.central),
            **metrics.outcome_columns(_all_outcomes(saved["outcomes"])),
            "messages_delivered": saved["outcomes"][:, DELIVERED],
            "managed_arrivals": saved["arrivals"],
            "commands_sent": saved["commands"],
            "commands_applied": saved["commands"],
            "acks_sent": saved["acks"],
            "allocation": self.saved_assignments[:, :-1],
            "hopping": self.saved_assignments[:, -1],
            "muted": saved["muted"],
            "devices_by_channel": self.saved_assignments[:, :-1]
            + self.saved_assignments[:, -1:] / point.channels,
            **self._truth_columns(),
        }
        if point.regret_kind(self.policy) == "expected":
            series["regret"] = saved["regret"]
        outcomes = _all_outcomes(last["outcomes"])
        fates = outcomes[DELIVERED], outcomes[FADED] + outcomes[COLLIDED], last["dropped"], 0
        messages = dict(
            zip(("messages", *metrics.FATES), map(int, (last["messages"], *fates)), strict=True)
        )
        payload_bytes = outcomes[DELIVERED] * point.groups[0].payload
        totals = metrics.run_metrics(
            point,
            series,
            messages,
            outcomes,
            outcomes.astype(float) * point.airtime_ns,
            payload_bytes,
        )
        if outcomes[DELIVERED]:
            latency_s = (point.access.guard_ns // 2 + point.airtime_ns) / 1e9
            totals |= {"latency_mean_s": latency_s, "latency_p95_s": latency_s}
        totals |= {
            "muted_devices": 0,
            "stranded_devices": 0,
            "unreachable_devices": 0,
            "messages_acknowledged": 0,
            "gateway_transmitting": 0,
            "optimum_exact": True,  # the devices are identical, and follow the paper's model
        }
        channels = metrics.channel_columns(
            point, series, _all_outcomes(self.assignments["outcomes"][:-1])
        )
        downlinks = np.zeros(len(point.gateways), np.int64)
        downlinks[0] = last["commands"] + last["acks"]
        gateways = metrics.gateway_columns(point, outcomes, downlinks)
        gateways["reports_lost"] = 0 * downlinks
        return RunRecord(totals, {"series": series, "channels": channels, "gateways": gateways})


def _all_outcomes(counts: Ints) -> Ints:
    """Pad the counts with zeros for the outcomes that the ideal radio never has."""
    return np.concatenate(
        [counts, np.zeros((*counts.shape[:-1], len(OUTCOMES) - 3), np.int64)], axis=-1
    )
