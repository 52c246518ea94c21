"""The true state of the channels, and what each is then worth to each class of devices."""

import numpy as np

from iotsim._types import Floats, Ints
from iotsim.world import channel_dynamics
from iotsim.world.fleet import Fleet
from iotsim.world.spec import SweepPoint


class Conditions:
    """Its owner keeps `qualities` (by set and channel) and the noise up to date."""

    def __init__(self, point: SweepPoint) -> None:
        self._point = point
        self.qualities = np.zeros((len(point.quality_sets), point.channels))
        self.noise_db = np.zeros(point.channels)
        self.own_noise_db: list[dict[int, float]] = [{} for _ in point.qualities]  # by gateway
        links = point.lora.links if point.lora else None
        by_channel = links is not None and bool((links.channels >= 0).any())
        # Whether a channel is worth the same to all classes.
        self.uniform = len(point.quality_sets) == 1 and not (
            by_channel or channel_dynamics.has_noise(point)
        )

    def noise_at_gateways(self, channel: int) -> Floats:
        noise_db = np.full(len(self._point.gateways), self.noise_db[channel])
        own = self.own_noise_db[channel]
        noise_db[list(own)] = list(own.values())
        return noise_db

    def heard(self, fleet: Fleet) -> Floats:
        """By witness and channel: the chance that a lone packet is strong enough."""
        channels = range(self._point.channels)
        if self.uniform:
            return np.repeat(fleet.witnesses.heard[:, None], len(channels), axis=1)
        return np.column_stack([fleet.chance_heard(k, self.noise_at_gateways(k)) for k in channels])

    def worth_by_class(self, fleet: Fleet, present: Ints, heard: Floats | None = None) -> Floats:
        """By managed class and channel: the chance of a packet that meets no managed one."""
        spared = fleet.survival(
            fleet.fixed_plan(present), self.heard(fleet) if heard is None else heard
        )[0]
        worth: Floats = (self.qualities[fleet.quality_row] * spared)[: fleet.managed]
        return worth

    def worth(self, fleet: Fleet, present: Ints, heard: Floats | None = None) -> Floats:
        """What an allocation is made for: by channel where that will do, else by class too."""
        if not self.uniform and fleet.managed:
            return self.worth_by_class(fleet, present, heard)
        qualities: Floats = self.qualities[0].copy()
        if not (fleet.managed and present[fleet.channel >= 0].any()):
            return qualities
        everywhere = np.ones((len(fleet.witnesses.heard), len(qualities)))
        spared = fleet.survival(fleet.fixed_plan(present), everywhere)[0, : fleet.managed]
        sent = (fleet.rate * np.bincount(fleet.of_device, minlength=len(fleet.rate)))[
            : fleet.managed
        ]
        return qualities * (1 - np.average(1 - spared, axis=0, weights=sent))
