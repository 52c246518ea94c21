"""The gateways' side of the backhaul: what they report to the controller, and when it arrives."""

from collections.abc import Callable, Sequence
from random import Random

from iotsim.network.messages import Report, Uplink
from iotsim.network.timing import REPORT, Mailbox, Process, Simulation
from iotsim.world.spec import Point, Route


class Gateways:
    """Copies of a report from several gateways arrive as one, with the first of them."""

    def __init__(
        self, env: Simulation, point: Point, hear: Callable[[Report], None], rng: Random
    ) -> None:
        self._hear, self._rng, self._warmup_ns = hear, rng, point.warmup_ns
        self._senses_collisions = not point.control.deliveries_only
        self._routes = [gateway.up for gateway in point.gateways]
        self._direct = all(route == Route() for route in self._routes)
        self._in_transit: Mailbox[Report] = Mailbox(env, REPORT)
        self.reports_lost = [0] * len(self._routes)
        env.process(self._work(env))

    def receive(self, uplink: Uplink, heard_by: Sequence[int]) -> None:
        """An uplink has ended, and these gateways decoded it."""
        sample = self._senses_collisions and uplink.managed and not uplink.shared
        if heard_by or sample:
            report = Report(uplink.channel, sample, uplink if heard_by else None, heard_by)
            if self._direct:
                self._hear(report)
            else:
                self._forward(report, uplink)

    def _forward(self, report: Report, uplink: Uplink) -> None:
        arriving = []
        for gateway in report.gateways or range(len(self._routes)):
            if self._rng.random() >= self._routes[gateway].loss:
                arriving.append(gateway)
            elif uplink.start_ns >= self._warmup_ns:
                self.reports_lost[gateway] += 1
        if arriving:
            report.gateways = sorted(arriving, key=lambda g: self._routes[g].delay_ns)
            self._in_transit.post(uplink.end_ns + self._routes[report.gateways[0]].delay_ns, report)

    def _work(self, env: Simulation) -> Process:
        while True:
            yield self._in_transit.wait()
            for report in self._in_transit.take(env._now):
                self._hear(report)
