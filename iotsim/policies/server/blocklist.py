"""A channel blocklist, as operators use: hop, but not on channels far worse than the rest.

Frame counters show how many packets each device sent, and those are taken to fall evenly on its
mask. A channel is blocked permanently once it has delivered less than `threshold` times what a good
channel would have, provided that a good channel would have delivered at least 50 packets. Counts
are halved from time to time. A good channel is the one at the upper quartile, so nothing is blocked
if three channels in four are equally bad.
"""

from iotsim.policies import option_checks
from iotsim.policies.per_device import ServerPolicy, Uplink
from iotsim.policies.settings import Settings

# Expected deliveries at which a channel is first judged, and at which its counts are halved.
_LEAST_DUE, _MOST_DUE = 50, 200
_UPLINKS_A_REVIEW = 10  # uplinks between reviews, per channel


class Blocklist(ServerPolicy):
    sets = frozenset({"channels"})

    def __init__(self, threshold: float = 0.5) -> None:
        self._threshold = option_checks.number("threshold", threshold, 0, 1)
        channels = self.network.channels
        self._open = Settings(range(channels))
        self._sent, self._heard = [0.0] * channels, [0.0] * channels
        self._counters: dict[int, int] = {}
        self._uplinks = 0

    def on_uplink(self, uplink: Uplink) -> Settings | None:
        mask = uplink.settings.channels or ()
        frames = uplink.counter - self._counters.get(uplink.device, 0)
        if frames > 0:
            self._counters[uplink.device] = uplink.counter
            for channel in mask:
                self._sent[channel] += frames / len(mask)
        self._heard[uplink.channel] += 1
        self._uplinks += 1
        if self._uplinks % (_UPLINKS_A_REVIEW * len(self._sent)) == 0:
            self._review()
        return None if mask == self._open.channels else self._open

    def _review(self) -> None:
        sent, heard = self._sent, self._heard
        share = {k: heard[k] / max(sent[k], 1) for k in self._open.channels or ()}
        ranked = sorted(share, key=share.__getitem__, reverse=True)
        usual = share[ranked[len(ranked) // 4]]
        spared = max(self.network.fewest_channels, 1)
        blocked = {
            k
            for k in ranked[spared:]
            if sent[k] * usual >= _LEAST_DUE and share[k] < self._threshold * usual
        }
        if blocked:
            self._open = Settings(share.keys() - blocked)
        for k in share:
            if sent[k] * usual >= _MOST_DUE:
                sent[k], heard[k] = sent[k] / 2, heard[k] / 2
