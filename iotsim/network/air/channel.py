"""A channel: carries packets for their airtime, then hands each to the gateways."""

from iotsim.network.air.packet import Observer, Packet
from iotsim.network.air.uplink_backhaul import UplinkBackhaul
from iotsim.network.timing import END, Mailbox, Process, Simulation
from iotsim.radio.medium import FADED, Radio


class Channel:
    def __init__(
        self,
        env: Simulation,
        radio: Radio,
        gateways: UplinkBackhaul,
        observer: Observer,
        qualities: int,
    ) -> None:
        self.qualities = [1.0] * qualities  # as each set of groups finds it; the weather sets these
        self._begin, self._judge = radio.begin, radio.end
        self._samples = gateways.senses_collisions
        self._ending: Mailbox[Packet] = Mailbox(env, END)
        self._last_managed: Packet | None = None  # of those on air, the last to end
        env.process(self._work(env, gateways, observer))

    def carry(self, packet: Packet) -> None:
        """A packet starts."""
        if packet.luck >= self.qualities[packet.mode.quality_row]:
            packet.outcome = FADED
        self._begin(packet)
        if self._samples and packet.mode.managed:
            last = self._last_managed
            if last is not None and last.end_ns > packet.start_ns:
                last.shared = packet.shared = True
            if last is None or last.end_ns <= packet.end_ns:
                self._last_managed = packet
        self._ending.post(packet.end_ns, packet)

    def _work(self, env: Simulation, gateways: UplinkBackhaul, observer: Observer) -> Process:
        ending, take, judge = self._ending, self._ending.take, self._judge
        transmitted, reports_all = observer.transmitted, gateways.reports_all
        while True:
            yield ending
            for packet in take(env.now_ns):
                heard_by = judge(packet)
                transmitted(packet, heard_by)
                if reports_all or packet.header.wants_reply:
                    gateways.receive(packet, heard_by)
