"""The draws of `hashed_draws` and `fading`, in the form that compiled code can call.

Keys and indices must be `np.uint64` there, so that the arithmetic wraps around.
"""

import numpy as np
from numba.extending import register_jitable

from iotsim._types import Floats
from iotsim.radio import fading, hashed_draws

mix, uniform = register_jitable(hashed_draws.mix), register_jitable(hashed_draws.uniform)
start_rank = register_jitable(hashed_draws.start_rank)
table_walk = register_jitable(fading.table_walk)


@register_jitable  # type: ignore[untyped-decorator]
def normal(normals: Floats, key: np.uint64, index: np.uint64) -> float:
    """`hashed_draws.normal`, given its table."""
    return float(normals[mix(key, index) % np.uint64(len(normals))])
