"""The controller: hears reports, runs the policies, and answers each uplink with one downlink.

It knows the scenario's devices and rates and what messages tell it, and nothing else.
"""

from collections.abc import Iterator

from iotsim.network.control.allocator import Allocator
from iotsim.network.control.server_policy_host import ServerPolicyHost
from iotsim.network.messages import Command, DownlinkSender, UplinkReport
from iotsim.network.timing import Bell, Process, Simulation
from iotsim.policies.settings import Settings
from iotsim.world.spec import SweepPoint


class Controller:
    """An `allocator` pins devices to channels, and a `server` sets their settings one by one.

    Either may be missing. They share its `bell`, and the `numbers` of its commands.
    """

    def __init__(
        self,
        env: Simulation,
        point: SweepPoint,
        bell: Bell,
        numbers: Iterator[int],
        downlinks: DownlinkSender,
        allocator: Allocator | None,
        server: ServerPolicyHost | None,
    ) -> None:
        self._env, self._point, self._bell, self._numbers = env, point, bell, numbers
        self._downlinks, self._allocator, self._server = downlinks, allocator, server
        self.hears_all, self.measures = bool(allocator or server), bool(server)
        self._to_answer: list[tuple[UplinkReport, Settings | None]] = []
        env.process(self._work())

    def _work(self) -> Process:
        env, allocator = self._env, self._allocator
        while True:
            yield self._bell
            if env.now_ns >= self._point.duration_ns:
                continue
            if allocator:
                allocator.decide(env.now_ns)
            for uplink, settings in self._to_answer:
                self._answer(uplink, settings)
            self._to_answer.clear()
            if allocator:
                allocator.act(env.now_ns)

    def miss(self, channel: int) -> None:
        if self._allocator:
            self._allocator.miss(channel)

    def hear(self, uplink: UplinkReport) -> None:
        allocator = self._allocator
        may_move = allocator.hear(uplink) if allocator else False
        settings = self._server.propose(uplink) if self._server else None
        if not (may_move or settings or uplink.header.wants_reply):
            return
        if allocator and allocator.unsettled:  # answer once the allocation has been decided
            if not self._to_answer:
                self._bell.ring_at(self._env.now_ns)
            self._to_answer.append((uplink, settings))
        elif self._env.now_ns < self._point.duration_ns:
            self._answer(uplink, settings)

    def _answer(self, uplink: UplinkReport, settings: Settings | None) -> None:
        allocator, downlinks = self._allocator, self._downlinks
        place = allocator.place_for(uplink) if allocator else None
        receipt = None
        if settings or place is not None:
            command = Command([uplink.header.device], place, next(self._numbers), settings)
            if self._point.control.after_uplink:
                receipt = sent = downlinks.answer(uplink, command)
            else:
                sent = downlinks.send(command) if downlinks.allowance() else None
            if sent and self._server:
                self._server.sent(command, sent)
            if sent and allocator:
                allocator.sent(command, sent)
        if (
            not receipt and uplink.header.wants_reply
        ):  # a bare frame is shorter, so it may still fit
            receipt = downlinks.answer(uplink)
        if receipt and receipt.airtime_ns and allocator:
            allocator.deafened(receipt)
