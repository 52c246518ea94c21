"""How the benchmarks time a run."""

import time
from collections.abc import Callable, Iterable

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


def show(rows: Iterable[Row]) -> None:
    for what, value, sense, target in rows:
        met = value >= target if sense == ">=" else value <= target
        print(
            f"{what:<64}{value:>9.3g}  {sense} {target:<5}{'met' if met else 'MISSED'}", flush=True
        )
