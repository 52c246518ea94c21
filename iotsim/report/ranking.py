"""Which policy is best at a sweep point, and how sure that is."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

from iotsim.report.study import Point, floats, mean_and_half
from iotsim.report.wording import count, interval, listed, quoted

_ROUNDING = 1e-9  # sums of expected regret differ by less than this share when they are equal


class Estimate(NamedTuple):
    mean: float
    half: float  # of the 95% interval; NaN for fewer than two runs
    runs: int


class Ranking:
    """The policies that have a value of the study's measure, best mean first."""

    def __init__(self, point: Point) -> None:
        self.point, self.measure = point, point.study.measure
        self._sign = 1 if self.measure.less_is_better else -1
        numbers = {policy: floats(rows["run"]).astype(int) for policy, rows in point.runs.items()}
        runs = max((run.max() + 1 for run in numbers.values()), default=0)
        self._by_run = {}
        for policy, run in numbers.items():
            by_run = np.full(runs, np.nan)
            by_run[run] = point.values(self.measure, policy)
            if np.isfinite(by_run).any():
                self._by_run[policy] = by_run
        self.order = sorted(self._by_run, key=lambda p: self._sign * np.nanmean(self._by_run[p]))

    @cached_property
    def contenders(self) -> list[str]:
        """The order without `oracle`, which no network can run, unless nothing else is left."""
        return [p for p in self.order if self.point.specs[p]["name"] != "oracle"] or self.order

    def difference(self, policy: str, other: str) -> Estimate:
        """`policy` less `other`, paired over the runs that both have."""
        a, b = self._by_run[policy], self._by_run[other]
        gaps = np.where(np.isclose(a, b, rtol=_ROUNDING, atol=_ROUNDING), 0.0, a - b)
        mean, half = mean_and_half(gaps)
        return Estimate(float(mean), float(half), int(np.isfinite(gaps).sum()))

    def beats(self, policy: str, other: str) -> bool:
        """Whether the paired difference's whole interval is in favour of `policy`."""
        mean, half, _ = self.difference(other, policy)
        return self._sign * mean > half

    @cached_property
    def rivals(self) -> list[str]:
        """The contenders that the first does not beat."""
        return [p for p in self.contenders[1:] if not self.beats(self.contenders[0], p)]

    def verdict(self) -> str:
        measure = self.measure
        if not self.point.policies:
            return "No run has finished."
        if not self.order:
            return f"There is nothing to rank: no run defines the {measure.name}."
        best, *others = self.contenders
        if not others:
            value = interval(*map(float, mean_and_half(self._by_run[best])))
            unit = measure.unit if measure.unit == "%" else f" {measure.unit}"
            return f"{best} is the only policy to rank. Its {measure.name} is {value}{unit}."
        extreme = "lowest" if measure.less_is_better else "highest"
        leads = f"{quoted(best)} has the {extreme} {measure.name}"
        gaps = [self.difference(other, best) for other in others]
        if all(gap.mean == 0 and not gap.half > 0 for gap in gaps):
            return f"The policies cannot be told apart: each run gave them the same {measure.name}."
        if all(gap.runs < 2 for gap in gaps):
            return f"{leads}, but with a single run to compare, the policies cannot be told apart."
        if self.rivals:
            beaten = [other for other in others if other not in self.rivals]
            return (
                f"{leads} on average, but cannot be told apart from "
                f"{listed(self.rivals, last='or')} in {self.point.run_count}."
            ) + f" It beats {listed(beaten)}." * bool(beaten)
        margin = interval(abs(gaps[0].mean), gaps[0].half)
        return (
            f"{leads}. It beats the next, {quoted(others[0])}, "
            f"by {margin} {measure.difference_unit}."
        )


def ranking_changes(rankings: Sequence[Ranking], *, tally: bool = False) -> list[str]:
    """Sentences on how the ranking differs between sweep points. Nothing is pooled.

    `tally` adds how often each policy leads.
    """
    rankings = [ranking for ranking in rankings if len(ranking.contenders) > 1]
    if len(rankings) < 2:
        return []
    wins: dict[tuple[str, str], list[Point]] = defaultdict(list)
    leads: dict[str, list[bool]] = defaultdict(list)
    ahead = set()
    for ranking in rankings:
        leads[ranking.contenders[0]].append(not ranking.rivals)
        for (i, a), (j, b) in permutations(enumerate(ranking.contenders), 2):
            if i < j:
                ahead.add((a, b))
                if ranking.beats(a, b):
                    wins[a, b].append(ranking.point)

    def where(points: list[Point]) -> str:
        more = f" (and {count(len(points) - 1, 'more point')})" * (len(points) > 1)
        return f"at {points[0].name}{more}"

    if any((b, a) in wins for a, b in wins):
        opening = "The ranking changes across the sweep."
    elif any((b, a) in ahead for a, b in ahead):
        opening = (
            "The order of the means changes across the sweep, but chance could explain it: "
            "no policy beats another at one point and loses to it at another."
        )
    else:
        opening = "The order of the means is the same at every sweep point."
    leaders = [
        f"{policy} leads at {len(clear):,} of {len(rankings):,} points, "
        f"and beats every other policy at {f'{sum(clear):,}' if any(clear) else 'none'} of them."
        for policy, clear in sorted(leads.items(), key=lambda item: -len(item[1]))
    ]
    reversals = [
        f"{quoted(a)} beats {quoted(b)} {where(wins[a, b])}, but loses to it {where(wins[b, a])}."
        for a, b in wins
        if a < b and (b, a) in wins
    ]
    return [opening, *_first(leaders * tally, "leader"), *_first(reversals, "reversal")]


def _first(sentences: list[str], noun: str, most: int = 6) -> list[str]:
    more = len(sentences) - most
    return sentences[:most] + [f"And {count(more, f'more {noun}')}."] * (more > 0)
