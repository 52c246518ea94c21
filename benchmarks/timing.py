"""How the benchmarks time a run."""

import time
from collections.abc import Callable

import iotsim

Row = tuple[str, float, str, float]  # what, measured, ">=" or "<=", target


def in_turns(best: Callable, *measures: Callable[[], float]) -> list[float]:
    return [
        best(column) for column in zip(*[[m() for m in measures] for _ in range(3)], strict=True)
    ]


def timed(scenario: iotsim.Scenario) -> tuple[float, iotsim.Results]:
    started = time.process_time()
    results = iotsim.run(scenario, runs=1, jobs=1, progress=False)
    return time.process_time() - started, results
