"""How the benchmarks time a run."""

import time
import warnings
from collections.abc import Callable, Iterable

import iotsim

# What was measured, and its value. A limit may follow: ">=" or "<=", and a number.
Row = tuple[str, float] | tuple[str, float, str, float]

warnings.simplefilter("ignore", iotsim.ScenarioWarning)  # timed runs are often too short to judge


def in_turns(best: Callable, *measures: Callable[[], float], turns: int = 3) -> list[float]:
    """Call the measures in rotation, and return the `best` value of each."""
    values = [[measure() for measure in measures] for _ in range(turns)]
    return [best(column) for column in zip(*values, strict=True)]


def timed(scenario: iotsim.Scenario) -> tuple[float, iotsim.Results]:
    """Run the scenario once, and return the CPU seconds and the results."""
    started = time.process_time()
    results = iotsim.run(scenario, runs=1, jobs=1, progress=False)
    return time.process_time() - started, results


def packet_rate(scenario: iotsim.Scenario) -> float:
    seconds, results = timed(scenario)
    return results.runs["transmissions"].sum() / seconds


def show(rows: Iterable[Row]) -> list[tuple[str, str]]:
    """Print each measurement, and whether it keeps to its limit. Return them as text."""
    shown = []
    for what, value, *limit in rows:
        text, verdict = f"{float(f'{value:.3g}'):,g}", ""
        if limit:
            sense, bound = limit
            met = value >= bound if sense == ">=" else value <= bound
            verdict = f"{sense} {bound:<5g}{'met' if met else 'MISSED'}"
        print(f"{what:<84}{text:>9}  {verdict}", flush=True)
        shown.append((what, text))
    return shown
