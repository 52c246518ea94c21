"""What an agent at the controller observes, and what its action means.

`ControllerEnv` and `as_policy` both use this module, so an agent behaves the same in each.
"""

import reprlib

import numpy as np
from numpy.typing import NDArray

from iotsim._types import Floats
from iotsim.allocation.load import Plan
from iotsim.errors import InputError
from iotsim.policies.base import Evidence
from iotsim.policies.hosting.problem import Problem
from iotsim.rl.scaling import write_estimate

Observation = NDArray[np.float32]
_ROWS, _SINGLES = 5, 2


def observation_size(channels: int) -> int:
    return _ROWS * channels + _SINGLES


class ControllerView:
    """Converts evidence to observations, and actions to allocations.

    Call `observe` and then `allocate`, once each for every policy update.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, channels = problem, problem.channels
        self._values = np.zeros(observation_size(channels))
        rows = self._values[:-_SINGLES].reshape(_ROWS, channels)
        self._means, self._uncertainties, self._shares = rows[0:4:2], rows[1:4:2], rows[4]
        # axes: (successes, samples), (total, since the last update), channel.
        self._counts = np.zeros((2, 2, channels))

    def observe(self, evidence: Evidence) -> Observation:
        """Return five rows of values by channel, then the load and the time, as one vector.

        The rows are the mean and uncertainty over all evidence, the same two since the last update,
        and each channel's share of the devices.
        """
        counts, problem = self._counts, self._problem
        counts[:, 1] = counts[:, 0]
        counts[0, 0], counts[1, 0] = evidence.successes, evidence.samples
        np.maximum(counts[:, 0] - counts[:, 1], 0, out=counts[:, 1])  # expected samples can fall
        write_estimate(counts[0], counts[1], self._means, self._uncertainties)
        load = problem._load()
        self._values[-2] = load / (1 + load)
        self._values[-1] = (evidence.round - 1) / problem.horizon
        observation: Observation = np.minimum(self._values, 1).astype(np.float32)
        return observation

    def allocate(self, action: object) -> Plan:
        """Return the best allocation for the action's values. A wrong action changes nothing."""
        problem = self._problem
        allocation = problem.best(_values_in(action, problem.channels))
        by_channel = allocation if allocation.ndim == 1 else allocation.sum(axis=0)
        np.divide(by_channel, max(1, problem.devices), out=self._shares)
        return allocation


def _values_in(action: object, channels: int) -> Floats:
    try:
        values = np.asarray(action)
    except (ValueError, TypeError, RuntimeError) as error:
        fault = f"is not an array ({error})"
    else:
        if values.dtype.kind not in "biuf":
            fault = "is not made of numbers"
        elif values.shape != (channels,):
            fault = f"has the shape {values.shape}"
        elif np.isnan(values).any():
            fault = "holds NaN"
        else:
            return values
    raise InputError(
        f"an action is {channels} numbers, a value from 0 to 1 for each channel, "
        f"and {reprlib.repr(action)} {fault}"
    )
