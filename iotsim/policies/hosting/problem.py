"""The allocation problem, as a user's policy sees it."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from iotsim._jit import Records
from iotsim._types import Floats, Ints
from iotsim.allocation.load import Plan, block_end, make_bids, make_plan, throughput
from iotsim.allocation.solver import solve, spread_surplus
from iotsim.allocation.unequal import has_room

_HUGE = 1e6  # stands for an infinite value


class Problem:
    """Devices to place on channels.

    An allocation is a count for each channel or, where devices differ, one such row for each
    class of alike devices.
    """

    def __init__(self, states: Records, classes: Records, tie_order: Ints) -> None:
        self._states, self._classes, self._channels = states, classes, len(tie_order)
        self._previous = make_plan(classes, self._channels)
        self._unit_bids = make_bids(np.ones(self._channels), tie_order)

    @property
    def devices(self) -> int:
        """The managed devices now on the network."""
        return int(self._classes["count"].sum())

    @property
    def channels(self) -> int:
        return self._channels

    @property
    def horizon(self) -> int:
        """The duration in rounds, or its current guess under `horizon = "unknown"`."""
        return int(self._states["horizon"][0])

    def best(self, values: ArrayLike, required: Iterable[int] | None = None) -> Plan:
        """Return the allocation that delivers most if the channels' qualities are `values`.

        Negative values count as 0. `required` channels, given as numbers or as one boolean for each
        channel, get at least one device. Ties go by an order of the channels drawn for each run.
        """
        bids = self._bids(np.nan_to_num(self._values(values).clip(0), posinf=_HUGE))
        if required is not None:
            bids["first"][self._required(required)] = np.inf
        solve(self._classes, bids, self._previous, bool(self._states["fair"][0]))
        if self._states["spread"][0]:
            spread_surplus(self._classes, bids, self._previous)
        counts = self._previous[:, :-1].copy()
        return counts[0] if len(counts) == 1 else counts

    def value(self, allocation: ArrayLike, values: ArrayLike) -> float:
        """Return the allocation's expected deliveries per round if the qualities are `values`."""
        return throughput(self._classes, self._bids(self._values(values)), self._plan(allocation))

    def _load(self) -> float:
        """Return the managed devices' messages per round and channel."""
        return float(self._classes["count"] @ self._classes["rate"]) / self._channels

    def _bids(self, values: Floats) -> Records:
        bids = self._unit_bids.copy()
        bids["value"] = bids["first"] = values
        return bids

    def _values(self, values: ArrayLike) -> Floats:
        array = np.asarray(values, dtype=float)
        if array.shape != (self._channels,) or np.isnan(array).any():
            raise ValueError(f"values must be {self._channels} numbers, not {values!r}")
        return array

    def _required(self, required: Iterable[int]) -> Plan:
        given = np.array(list(required))
        if given.dtype == bool and given.shape == (self._channels,):
            given = np.flatnonzero(given)
        numbers = given.dtype.kind in "iu" and given.min(initial=0) >= 0
        if given.size and not (numbers and given.max() < self._channels):
            raise ValueError(f"required channels must be 0 to {self._channels - 1}, not {given}")
        if len(np.unique(given)) > self.devices > 0:
            raise ValueError(f"{self.devices} devices cannot fill the required channels {given}")
        return given.astype(np.int64)

    def _plan(self, allocation: ArrayLike) -> Plan:
        """Convert an allocation to a plan. Raise `ValueError` if its shape or counts are wrong."""
        plan = np.zeros_like(self._previous)
        shape = plan[:, :-1].shape
        counts = np.asarray(allocation)
        if counts.shape != shape and not (shape[0] == 1 and counts.shape == shape[1:]):
            raise ValueError(
                f"an allocation is a count for each of the {self._channels} channels"
                if shape[0] == 1
                else "these devices are not alike, so return what self.problem.best returns"
            )
        if counts.dtype.kind not in "iuf" or not ((counts >= 0) & (counts < 2**40)).all():
            raise ValueError("counts must be numbers from 0 to the number of devices")
        plan[:, :-1] = counts
        if (plan[:, :-1] != counts).any():
            raise ValueError("counts must be whole numbers")
        return plan

    def _checked_plan(self, allocation: ArrayLike) -> Plan:
        """Convert a policy's answer to a plan. It may omit devices only if no channel has room."""
        plan, classes = self._plan(allocation), self._classes
        bids = self._unit_bids
        for c in np.flatnonzero(plan.sum(axis=1) != classes["count"]):
            placed, count = plan[c].sum(), classes["count"][c]
            start = int(np.argmax(classes["block"] == classes["block"][c]))
            block = slice(start, block_end(classes, start))
            if placed > count or has_room(classes[block], bids, plan[block], int(c) - start):
                raise ValueError(f"it places {placed} devices, and there are {count}")
        if self._states["spread"][0]:
            spread_surplus(classes, bids, plan)
        return plan
