"""A run of a device policy on its compiled loop."""

import math

import numpy as np

from iotsim._pointers import unchecked
from iotsim._types import Floats
from iotsim.fast.records import set_fields
from iotsim.fast.slotted import device_loop as loop
from iotsim.fast.slotted.slotted_run import SlottedRun
from iotsim.policies.catalog import PolicySpec
from iotsim.policies.device.exp3 import exploration
from iotsim.policies.device.mctopm import MUST_MOVE
from iotsim.policies.index_rules.arm import ARM
from iotsim.policies.index_rules.hosted import host_rule
from iotsim.results import metrics
from iotsim.results.record import RunRecord
from iotsim.world.spec import SweepPoint
from iotsim.world.streams import StreamId, stream

RULES = {
    "selfish-ucb": loop.UCB,
    "selfish-kl-ucb": loop.KL_UCB,
    "selfish-thompson": loop.THOMPSON,
    "exp3": loop.EXP3,
    "rho-rand": loop.RHO_RAND,
    "mctopm": loop.MCTOPM,
}


class DeviceRun(SlottedRun):
    def __init__(self, point: SweepPoint, policy: PolicySpec, run: int) -> None:
        super().__init__(point, policy, run)
        rng, channels = stream(point.seed, run, StreamId.POLICY), point.channels
        rule = loop.USERS_INDEX if policy.index_rule else RULES[policy.name]
        # A packet that fills its slot is acknowledged as the next begins, if there is a next.
        late = point.access.guard_ns // 2 + point.airtime_ns == point.round_ns
        self._shared = np.zeros(1, loop.SHARED)
        set_fields(
            self._shared,
            rule=rule,
            seed=rng.integers(2**32),
            ahead=policy.self_contained,
            accrues=point.regret_kind(policy) == "expected",
            sensing=point.control.sensing,
            sees_collisions=not point.control.deliveries_only,
            unknown_horizon=policy.unknown_horizon,
            window=policy.window * (policy.window < point.horizon),
            gamma=exploration(channels, point.groups[0].traffic.share * point.horizon),
            first_ack=point.rounds_before(point.warmup_ns) - late,
            last_ack=point.horizon - 1 - late,
            moved=True,
        )
        # Each device starts on channel 0 and must choose, but shows as hopping until it sends.
        self._devices = np.zeros(point.devices, loop.DEVICE)
        set_fields(
            self._devices, used=channels, seat=MUST_MOVE, rank_draw=rng.random(point.devices)
        )
        self.plan[0, 0] = self.assignments["devices"][channels] = point.devices
        tables = np.zeros((point.devices, 3, channels))
        tables[:, loop.MEMORY] = 1 / channels if rule == loop.EXP3 else math.inf
        if policy.index_rule:
            facts = {"horizon": point.horizon, "channels": channels, "devices": point.devices}
            self.rule = host_rule(policy, rng, **facts)
        self._arrays = (
            *(self._shared, self._devices, tables, np.zeros(channels)),
            self.rule.arms if self.rule else np.zeros(1, ARM),
            *(self.plan, np.zeros(self.reserve, np.int64)),
        )
        self._recent = np.zeros(0, loop.PACKET)

    def play_until(self, stop: int, draws: Floats) -> None:
        shared = self._shared[0]
        if shared["end"] + self.reserve > len(self._recent):
            kept = self._recent[shared["oldest"] : shared["end"]]
            self._recent = np.concatenate([kept, np.zeros(len(kept) + len(draws), loop.PACKET)])
            shared["oldest"], shared["end"] = 0, len(kept)
        arguments = self.world, self._arrays, self._recent, draws, self.reserve, stop
        unchecked(loop.play, *arguments)(*arguments)

    def record(self) -> RunRecord:
        record, senders = super().record(), self._devices[self._devices["messages"] > 0]
        shares = senders["delivered"] / senders["messages"]
        record.metrics |= {
            "messages_acknowledged": int(self._shared["acknowledged"][0]),
            "fairness": metrics.jain(shares),
            "worst_served_ratio": metrics.worst_served(shares),
        }
        return record
