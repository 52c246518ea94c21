"""The ADR back-off: what a device does when it has received no downlink for many frames.

ADR_ACK_CNT counts a device's frames since its last downlink. From ADR_ACK_LIMIT frames on, the
device sets ADRACKReq to ask for a reply. If none comes, it undoes its commands step by step. In a
scenario, ADR_ACK_LIMIT is `control.fallback_after`.

The device takes those steps (`step`), and the server guesses at them from the uplinks that it
sees (`infer`). Both are here so that they stay in agreement. A server can notice only a slower
spreading factor, or a channel outside the device's mask.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from iotsim.network.messages import HOPPING
from iotsim.policies.catalog import PolicySpec
from iotsim.policies.settings import Settings, applied
from iotsim.radio.lora import POWERS_DBM
from iotsim.world.spec import Group, SweepPoint


class BackoffStep(NamedTuple):
    """What a device does for its next frame. None leaves its settings or assignment as they are."""

    adr_ack_req: bool
    changes: Settings | None = None
    assignment: int | None = None


class AdrBackoff(Protocol):
    def step(self, settings: Settings, assignment: int, adr_ack_cnt: int) -> BackoffStep:
        """Return the step for a new frame, once ADR_ACK_CNT has reached ADR_ACK_LIMIT."""

    def infer(self, known: Settings, sf: int, stray_channel: int | None) -> Settings:
        """Return the settings that a server can deduce from an uplink at this spreading factor.

        `stray_channel` is the uplink's channel, if that is outside the `known` mask.
        """


@dataclass(frozen=True)
class StepwiseBackoff:
    """LoRaMac-node's back-off (LoRaMacAdr.c), for a device whose data rate a server sets.

    A step is taken every ADR_ACK_DELAY frames, which is half of ADR_ACK_LIMIT. With the usual limit
    of 64, the device takes full power at frame 96. At frame 128, and every 32 after, it goes one
    data rate slower. At the slowest rate, it adds the default channels and sets NbTrans to 1.
    """

    adr_ack_limit: int
    full_power_dbm: float
    spreading_factors: tuple[int, ...]  # those that can carry the device's payload
    default_channels: tuple[int, ...]

    def step(self, settings: Settings, assignment: int, adr_ack_cnt: int) -> BackoffStep:
        adr_ack_delay = max(1, self.adr_ack_limit // 2)
        step_index, frames_into_step = divmod(adr_ack_cnt - self.adr_ack_limit, adr_ack_delay)
        if step_index == 0 or frames_into_step:
            changes = None
        elif step_index == 1:
            changes = self._full_power(settings)
        else:
            changes = self._slower_rate(settings) or self._restore_channels_and_nb_trans(settings)
        return BackoffStep(True, changes)

    def infer(self, known: Settings, sf: int, stray_channel: int | None) -> Settings:
        if sf != known.sf:  # the rate is slowed only after the power has been raised
            known = replace(applied(self._full_power(known), known), sf=sf)
        if stray_channel is not None:
            known = replace(known, channels=(*(known.channels or ()), stray_channel))
            known = applied(self._restore_channels_and_nb_trans(known), known)
        return known

    def _full_power(self, settings: Settings) -> Settings:
        present_dbm = min(settings.tx_power_dbm or 0, POWERS_DBM[-1])
        return Settings(tx_power_dbm=max(self.full_power_dbm, present_dbm))

    def _slower_rate(self, settings: Settings) -> Settings | None:
        slower = [sf for sf in self.spreading_factors if sf > (settings.sf or 0)]
        return Settings(sf=slower[0]) if slower else None

    def _restore_channels_and_nb_trans(self, settings: Settings) -> Settings:
        return Settings({*(settings.channels or ()), *self.default_channels}, nb_trans=1)


@dataclass(frozen=True)
class ResetBackoff:
    """The back-off of a device whose data rate no server sets.

    A device that has been kept off some of its starting channels, or turned down in power, sets
    ADRACKReq. At twice ADR_ACK_LIMIT frames it takes its starting channels and power again.
    """

    adr_ack_limit: int
    channel_count: int
    starting_mask: tuple[int, ...] | None  # None for all channels
    tx_power_dbm: float | None  # None with the ideal radio

    def step(self, settings: Settings, assignment: int, adr_ack_cnt: int) -> BackoffStep:
        mask = settings.channels or ()
        if self.starting_mask:
            masked = bool(mask) and not {*self.starting_mask} <= {*mask}
        else:
            masked = assignment >= 0 or 0 < len(mask) < self.channel_count
        turned_down = (settings.tx_power_dbm or 0) < (self.tx_power_dbm or 0)
        if adr_ack_cnt < 2 * self.adr_ack_limit:
            return BackoffStep(adr_ack_req=masked or turned_down)
        power_dbm = self.tx_power_dbm if turned_down else None
        if masked and self.starting_mask:
            return BackoffStep(False, Settings(self.starting_mask, tx_power_dbm=power_dbm))
        return BackoffStep(False, Settings(tx_power_dbm=power_dbm), HOPPING if masked else None)

    def infer(self, known: Settings, sf: int, stray_channel: int | None) -> Settings:
        if stray_channel is None:
            return known
        starting_mask = self.starting_mask or range(self.channel_count)
        return replace(known, channels=(*starting_mask, stray_channel))


def backoff_for(point: SweepPoint, policy: PolicySpec, group: Group) -> AdrBackoff:
    """Return the back-off that a group's devices use under this policy."""
    lora, limit = point.lora, point.control.fallback_after
    if lora and any("sf" in server.sets for server in policy.servers):
        return StepwiseBackoff(
            limit, lora.region.highest_dbm, group.usable_sfs, lora.default_channels
        )
    power_dbm = group.tx_power_dbm if lora else None
    return ResetBackoff(limit, point.channels, group.starting_mask(policy), power_dbm)
