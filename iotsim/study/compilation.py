"""Compiles every kernel, once for each installation, before any worker needs one."""

import sys
from functools import cache

from iotsim._jit import cache_folder


@cache
def ensure_compiled() -> None:
    folder = cache_folder()
    if folder is None:
        _say(
            "Compiling as needed in every process, as no folder can hold the result. "
            "Set NUMBA_CACHE_DIR."
        )
        return
    done = folder / "complete"
    if done.exists():
        return
    from filelock import FileLock

    with FileLock(folder / "lock"):
        if not done.exists():
            _say("Compiling the policies and solvers. This happens once and takes about 30 s.")
            _exercise()
            done.touch()


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _exercise() -> None:
    """Call all the compiled code that Python calls, through a very small study."""
    import numpy as np

    from iotsim.allocation.instance import analyse
    from iotsim.allocation.load import make_classes
    from iotsim.fast import engine as fast
    from iotsim.network import engine as network
    from iotsim.policies.catalog import BUILT_IN, PolicySpec
    from iotsim.policies.planner import Planner
    from iotsim.policies.problem import Problem
    from iotsim.scenario.scenario import Scenario, points

    central = [name for name, entry in BUILT_IN.items() if entry.central]
    scenario = Scenario(
        duration="60 slots",
        policies=[*central, "random", {"name": "ucb", "label": "options", "rates": "estimated"}],
        channels={"quality": [0.9, 0.5]},
        devices=[{"count": 3, "traffic": {"kind": "bernoulli", "p": 0.3}}],
    )
    point = next(points(scenario))
    for policy in point.policies:
        network.simulate(point, policy, 0, {})
        fast.simulate(point, policy, 0)
    analyse(np.array([0.9, 0.5]), 3, 0.3, 3)
    crowd = make_classes([(3, 1.0, 0.0, 0)])
    planner = Planner(PolicySpec("ucb", ""), crowd, 2, 3, np.random.default_rng(0), spread=True)
    Problem(planner.states, crowd, 2)._checked_plan([1, 1])
