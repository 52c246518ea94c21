"""Scales counts to numbers from 0 to 1, in the same way for the controller and for devices."""

import numpy as np

from iotsim._types import Floats


def write_estimate(successes: Floats, samples: Floats, mean: Floats, uncertainty: Floats) -> None:
    """Write the success rate to `mean`, and 1 / sqrt(1 + samples) to `uncertainty`.

    Both are 1 where there is no sample.
    """
    mean[...] = 1
    np.divide(successes, samples, out=mean, where=samples > 0)
    np.power(samples + 1, -0.5, out=uncertainty)
