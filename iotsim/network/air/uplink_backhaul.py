"""The gateways' side of the backhaul: what they report to the controller, and when it arrives."""

from collections.abc import Sequence
from random import Random

from iotsim.network.air.packet import Packet
from iotsim.network.messages import UplinkListener, UplinkReport
from iotsim.network.timing import REPORT, Mailbox, Process, Simulation
from iotsim.radio.medium import Radio, Reception
from iotsim.world.spec import Route, SweepPoint

_UNMEASURED: list[Reception] = []


class UplinkBackhaul:
    """Copies of a report from several gateways arrive as one, with the first of them."""

    def __init__(
        self,
        env: Simulation,
        point: SweepPoint,
        radio: Radio,
        controller: UplinkListener,
        rng: Random,
    ) -> None:
        self._controller, self._rng, self._warmup_ns = controller, rng, point.warmup_ns
        self._radio, self._measures = radio, controller.measures
        self.senses_collisions = controller.hears_all and not point.control.deliveries_only
        self._routes = [gateway.up for gateway in point.gateways]
        self._direct = all(route == Route() for route in self._routes)
        self.reports_all = controller.hears_all or not self._direct  # or only what wants a reply
        self._in_transit: Mailbox[UplinkReport | int] = Mailbox(env, REPORT)  # or a miss's channel
        self.reports_lost = [0] * len(self._routes)
        env.process(self._work(env))

    def receive(self, packet: Packet, heard_by: Sequence[int]) -> None:
        """A packet has ended, and these gateways decoded it. Only those in range notice a miss."""
        sample = self.senses_collisions and packet.mode.managed and not packet.shared
        noticed_by = self._radio.in_range(packet) if sample else ()
        if heard_by:
            report = UplinkReport(
                packet.header,
                packet.counter,
                packet.channel,
                packet.start_ns,
                packet.end_ns,
                bool(noticed_by),
                heard_by,
                _UNMEASURED,
            )
            if not self._direct:
                report.gateways = self._forward(report, packet, heard_by)
            if self._measures:
                report.receptions = self._radio.receptions(packet, report.gateways)
            if self._direct:
                self._controller.hear(report)
        elif noticed_by:
            if self._direct:
                self._controller.miss(packet.channel)
            else:
                self._forward(packet.channel, packet, noticed_by)

    def _forward(
        self, news: UplinkReport | int, packet: Packet, senders: Sequence[int]
    ) -> list[int]:
        """Send it over the backhaul. Return the gateways whose copies arrive, quickest first."""
        arriving = []
        for gateway in senders:
            if self._rng.random() >= self._routes[gateway].loss:
                arriving.append(gateway)
            elif packet.start_ns >= self._warmup_ns:
                self.reports_lost[gateway] += 1
        if arriving:
            arriving.sort(key=lambda g: self._routes[g].delay_ns)
            self._in_transit.post(packet.end_ns + self._routes[arriving[0]].delay_ns, news)
        return arriving

    def _work(self, env: Simulation) -> Process:
        while True:
            yield self._in_transit
            for news in self._in_transit.take(env.now_ns):
                if isinstance(news, int):
                    self._controller.miss(news)
                else:
                    self._controller.hear(news)
