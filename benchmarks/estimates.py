"""`iotsim check`'s time and memory against measurements, for every bundled scenario.

Usage: python benchmarks/estimates.py [SCENARIO ...]

Each runs in a new process on one core, with no report, and is timed in CPU seconds. One that
would take long is cut to fewer runs. The prices behind the estimates are in iotsim/study/cost.py.
"""

import sys
from collections.abc import Iterator
from statistics import median

from baselines import bare_simpy
from measure import measure
from timing import Row, show

import iotsim
from iotsim.scenario.loading import bundled

_ENOUGH_S = 8
_ASSUMED_S = 3e-6  # that bare SimPy takes for a packet, on the machine that the prices are for


def estimates(*names: str) -> Iterator[Row]:
    errors, slowness = [], []
    for name in names or bundled():
        scenario = iotsim.load_scenario(name)
        share = _ENOUGH_S / iotsim.check(scenario)["estimated_seconds"]
        runs = max(1, min(scenario.runs, int(scenario.runs * share)))
        facts = iotsim.check(scenario.updated({"runs": runs}))
        words = "run", name, f"--runs={runs}", "--jobs=1", "--no-report"
        _, seconds, peak = measure(sys.executable, "-m", "iotsim", *words, one_blas_thread=True)
        guess = facts["estimated_seconds"]
        print(
            f"  ({name}, {runs} of {scenario.runs} runs: {guess:.1f} s and "
            f"{facts['estimated_bytes'] / 1e6:.0f} MB estimated; "
            f"{seconds:.1f} s and {peak / 1e6:.0f} MB measured)"
        )
        errors.append(seconds / guess)
        slowness.append(1 / bare_simpy(1000, 50_000) / _ASSUMED_S)
    yield "The bundled scenarios' time over `check`'s estimate: the least", min(errors), ">=", 0.33
    yield "The median", median(errors)
    yield "The greatest", max(errors), "<=", 3
    yield "Bare SimPy's time here, over the 3 µs that the estimate assumes", median(slowness)


if __name__ == "__main__":
    show(estimates(*sys.argv[1:]))
