"""A study's tables, seen one sweep point at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from iotsim.report.policy_styles import assign_looks
from iotsim.report.wording import distinct_texts, run_count
from iotsim.results.statistics import half_width
from iotsim.results.tables import Tables

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Measure:
    """A column of runs.csv, as it is shown."""

    column: str
    name: str
    unit: str
    less_is_better: bool = False

    @property
    def label(self) -> str:
        return f"{self.name[0].upper()}{self.name[1:]} ({self.unit})"

    @property
    def difference_unit(self) -> str:
        return "percentage points" if self.unit == "%" else self.unit


REGRET = Measure("regret", "regret", "packets", less_is_better=True)
DELIVERY = Measure("delivery_ratio", "share of messages delivered", "%")
MANAGED = Measure("managed_success_ratio", "share of managed packets delivered", "%")
THROUGHPUT = Measure("throughput_pps", "throughput", "messages/s")
COLLISIONS = Measure("collision_rate", "packets collided", "%")
COMMANDS = Measure("commands_sent", "commands sent", "downlinks")
LATENCY = Measure("latency_mean_s", "mean latency", "s")
LATENCY_P95 = Measure("latency_p95_s", "95th percentile of latency", "s")
FAIRNESS = Measure("fairness", "fairness", "Jain's index")
ENERGY = Measure("energy_j", "energy of all devices", "J")


def floats(column: Any) -> Floats:
    values: Floats = column.to_numpy(dtype=float, na_value=np.nan)
    return values


def mean_and_half(values: Floats) -> tuple[Any, Any]:
    """The mean over axis 0 and half its 95% interval, of the values that are defined."""
    n = np.isfinite(values).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(values, axis=0) / n
        return mean, half_width(np.sqrt(np.nansum((values - mean) ** 2, axis=0) / (n - 1)), n)


class Study:
    def __init__(self, tables: Tables) -> None:
        self.tables, self.manifest = tables, tables.manifest
        self.swept: list[str] = self.manifest["swept"]
        self.points = [Point(self, i) for i in range(len(self.manifest["points"]))]
        names = {label: p["name"] for point in self.points for label, p in point.specs.items()}
        self.looks = assign_looks(names)
        self.value_texts = {
            key: distinct_texts(point.swept[key] for point in self.points) for key in self.swept
        }
        self._positions: dict[str, dict[Any, Any]] = {}

    def rows(self, table: str, point: "Point", policy: str) -> pd.DataFrame:
        frame, keys = getattr(self.tables, table), [*self.swept, "policy"]
        if table not in self._positions:
            self._positions[table] = frame.groupby(keys if self.swept else "policy").indices
        key = (*(point.swept[k] for k in self.swept), policy) if self.swept else policy
        return frame.iloc[self._positions[table].get(key, [])]

    @cached_property
    def finished(self) -> list["Point"]:
        """The points that have at least one run."""
        return [point for point in self.points if point.policies]

    @cached_property
    def measure(self) -> Measure:
        """What policies are ranked by.

        Without regret, fixed devices would dilute the overall share, so the managed devices'
        own is used. That one does not count muted devices, so it gives way when there are any.
        """
        if any(point.regret_kinds for point in self.points):
            return REGRET
        managed = [(p.facts["managed_devices"], p.facts["devices"]) for p in self.points]
        mixed = all(n for n, _ in managed) and any(n < total for n, total in managed)
        muted = (floats(self.tables.runs["muted_devices"]) > 0).any()
        return MANAGED if mixed and not muted else DELIVERY


class Point:
    """One sweep point. A study with no sweep has one."""

    def __init__(self, study: Study, index: int) -> None:
        self.study, self.index = study, index
        entry = study.manifest["points"][index]
        self.swept: dict[str, Any] = entry["swept"]
        self.numbers: dict[str, Any] = entry["numbers"]
        self.facts: dict[str, Any] = entry["facts"]
        self.specs: dict[str, Any] = {policy["label"]: policy for policy in entry["policies"]}

    def text(self, key: str) -> str:
        return self.study.value_texts[key][self.swept[key]]

    def describe(self, keys: list[str]) -> str:
        return ", ".join(f"{key} = {self.text(key)}" for key in keys)

    @property
    def name(self) -> str:
        """The swept values; empty with no sweep."""
        return self.describe(self.study.swept)

    @cached_property
    def runs(self) -> dict[str, pd.DataFrame]:
        """The rows of runs.csv, for each policy that has any."""
        rows = {policy: self.study.rows("runs", self, policy) for policy in self.specs}
        return {policy: frame for policy, frame in rows.items() if len(frame)}

    @property
    def policies(self) -> list[str]:
        return list(self.runs)

    @property
    def regret_kinds(self) -> list[str]:
        return sorted({spec["regret_kind"] for spec in self.specs.values()} - {None})

    @property
    def run_counts(self) -> Iterator[int]:
        return map(len, self.runs.values())

    @property
    def run_count(self) -> str:
        return run_count(self.run_counts)

    def rows(self, table: str, policy: str) -> pd.DataFrame:
        return self.study.rows(table, self, policy)

    def first_run(self, table: str, policy: str) -> pd.DataFrame:
        rows = self.rows(table, policy)
        return rows[rows["run"] == rows["run"].min()]

    def values(self, measure: Measure, policy: str) -> Floats:
        """One value for each run, in the measure's unit."""
        values = floats(self.runs[policy][measure.column])
        return 100.0 * values if measure.unit == "%" else values

    def pooled(self, column: str) -> Floats:
        """The defined values of a column, of all policies and runs."""
        return floats(pd.concat([rows[column] for rows in self.runs.values()]).dropna())

    @cached_property
    def _series(self) -> dict[str, pd.DataFrame]:
        return {policy: self.rows("series", policy) for policy in self.policies}

    @cached_property
    def times_s(self) -> Floats:
        """The checkpoints, which all runs of a point share."""
        return floats(self.first_run("series", self.policies[0])["time_s"])

    def has_series(self, column: str, policy: str) -> bool:
        return bool(self._series[policy][column].notna().any())

    def series(self, column: str, policy: str) -> Floats:
        """By run and checkpoint, and then by channel if the column holds lists."""
        cells, shape = self._series[policy][column], (-1, len(self.times_s))
        values: Floats
        if cells.dtype == object and self.has_series(column, policy):
            values = np.concatenate(cells.tolist()).reshape(*shape, self.facts["channels"])
        else:
            values = floats(cells).reshape(shape)
        return values.astype(float)
