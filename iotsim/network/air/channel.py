"""A channel: carries uplinks for their airtime, then hands each to the gateways."""

from iotsim.network.air.gateways import Gateways
from iotsim.network.messages import Uplink
from iotsim.network.observers.packet_counts import PacketCounts
from iotsim.network.timing import END, Mailbox, Process, Simulation
from iotsim.radio.medium import FADED, Radio


class Channel:
    def __init__(
        self, env: Simulation, radio: Radio, gateways: Gateways, packet_counts: PacketCounts
    ) -> None:
        self.quality = 1.0  # the weather sets this
        self._radio = radio
        self._ending: Mailbox[Uplink] = Mailbox(env, END)
        self._last_managed: Uplink | None = None  # of those on air, the last to end
        env.process(self._work(env, gateways, packet_counts))

    def carry(self, uplink: Uplink) -> None:
        """An uplink starts."""
        if uplink.luck >= self.quality:
            uplink.outcome = FADED
        self._radio.begin(uplink)
        if uplink.managed:
            last = self._last_managed
            if last is not None and last.end_ns > uplink.start_ns:
                last.shared = uplink.shared = True
            if last is None or last.end_ns <= uplink.end_ns:
                self._last_managed = uplink
        self._ending.post(uplink.end_ns, uplink)

    def _work(self, env: Simulation, gateways: Gateways, packet_counts: PacketCounts) -> Process:
        ending, judge = self._ending, self._radio.end
        while True:
            yield ending.wait()
            for uplink in ending.take(env._now):
                heard_by = judge(uplink)
                packet_counts.transmitted(uplink, heard_by)
                gateways.receive(uplink, heard_by)
