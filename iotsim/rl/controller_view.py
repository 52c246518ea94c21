"""What an agent at the controller observes, and what its action means.

`ControllerEnv` and `as_policy` both go through this, which is why they deliver the same.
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
    """Call `observe` and then `allocate`, once each for every asking."""

    def __init__(self, problem: Problem) -> None:
        self._problem, channels = problem, problem.channels
        self._values = np.zeros(observation_size(channels))
        rows = self._values[:-_SINGLES].reshape(_ROWS, channels)
        self._means, self._uncertainties, self._shares = rows[0:4:2], rows[1:4:2], rows[4]
        self._counts = np.zeros((2, 2, channels))  # successes and samples; in all and of late

    def observe(self, evidence: Evidence) -> Observation:
        """Five rows by channel, then the load and the time. See the manual for their meaning."""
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
        """The best allocation for these values. A wrong action changes nothing."""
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
