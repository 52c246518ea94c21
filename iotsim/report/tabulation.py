"""The report's tables, as text."""

from collections.abc import Sequence

from iotsim.report.network_tables import Table
from iotsim.report.ranking import Ranking
from iotsim.report.study import (
    COLLISIONS,
    COMMANDS,
    DELIVERY,
    ENERGY,
    FAIRNESS,
    LATENCY,
    THROUGHPUT,
    Measure,
    Point,
    mean_and_half,
)
from iotsim.report.wording import DASH, count, interval, listed, quoted

_MOST_PAIRED = 12
_METRICS = (THROUGHPUT, DELIVERY, COLLISIONS, COMMANDS, LATENCY, FAIRNESS, ENERGY)


def _mean(point: Point, measure: Measure, policy: str) -> str:
    return interval(*map(float, mean_and_half(point.values(measure, policy))))


def _against(ranking: Ranking, policy: str, other: str) -> tuple[str, str]:
    """The paired difference, and what it says of `policy`."""
    mean, half, runs = ranking.difference(policy, other)
    if ranking.beats(other, policy):
        reading = "worse"
    elif ranking.beats(policy, other):
        reading = "better"
    else:
        reading = "cannot be told apart"
    if runs != len(ranking.point.runs[policy]):
        reading += f" ({count(runs, 'shared run')})"
    return interval(mean, half, signed=True), reading


def ranking_table(ranking: Ranking) -> Table | None:
    """Best first, each policy against the first that a network could run."""
    if not ranking.order:
        return None
    point, measure, best = ranking.point, ranking.measure, ranking.contenders[0]
    head, rows = ["Policy", measure.label], [[p, _mean(point, measure, p)] for p in ranking.order]
    if len(rows) > 1:
        head += [f"Difference from {best} ({measure.difference_unit})", "Reading"]
        for row in rows:
            row += ["", "leads"] if row[0] == best else _against(ranking, row[0], best)
    if len(point.regret_kinds) > 1:
        head.append("Kind of regret")
        for row in rows:
            row.append(point.specs[row[0]]["regret_kind"])
    words = list(range(3, len(head)))
    if point.study.swept:  # unlike regret, it can be compared between points
        head.append(THROUGHPUT.label)
        for row in rows:
            row.append(_mean(point, THROUGHPUT, row[0]))
    if len({n for p in point.study.finished for n in p.run_counts}) > 1:
        head.append("Runs")
        for row in rows:
            row.append(f"{len(point.runs[row[0]]):,}")
    oracles = [policy for policy in ranking.order if policy not in ranking.contenders]
    missing = [policy for policy in point.specs if policy not in ranking.order]
    note = f"Told the true qualities, and so only a yardstick: {listed(oracles)}. " * bool(oracles)
    note += f"No result to rank: {listed(missing)}." * bool(missing)
    return Table("", head, rows, note, words)


def pairs_table(ranking: Ranking) -> Table | None:
    order = ranking.order[:_MOST_PAIRED]
    if len(order) < 3:
        return None
    return Table(
        f"Every pair of {'the leading ' * (order != ranking.order)}policies",
        ["Policy", "Against", f"Difference ({ranking.measure.difference_unit})", "Reading"],
        [[b, a, *_against(ranking, b, a)] for i, a in enumerate(order) for b in order[i + 1 :]],
        words=[1, 3],
    )


def metrics_table(point: Point) -> Table:
    measures = [measure for measure in _METRICS if len(point.pooled(measure.column))]
    return Table(
        f"Over the whole run{', after the warm-up' * bool(point.facts['warmup_s'])}",
        ["Policy", *(measure.label for measure in measures)],
        [[p, *(_mean(point, measure, p) for measure in measures)] for p in point.policies],
    )


def _lead(ranking: Ranking) -> tuple[str, str]:
    """The leader's paired lead over the next, and whether it beats all the others."""
    if len(ranking.contenders) < 2:
        return DASH, DASH
    mean, half, _ = ranking.difference(*ranking.contenders[:2])
    lead = interval(-mean if ranking.measure.less_is_better else mean, half)
    if ranking.rivals:
        return lead, f"cannot be told apart from {listed(ranking.rivals, 3, 'or')}"
    return lead, "beats all"


def sweep_table(rankings: Sequence[Ranking], most: int) -> Table:
    """A row for each of the first `most` sweep points."""
    study, measure = rankings[0].point.study, rankings[0].measure
    compared = any(len(ranking.contenders) > 1 for ranking in rankings)
    rows, before = [], None
    for ranking in rankings[:most]:
        point, order = ranking.point, ranking.contenders
        row = [str(point.index), *(point.text(key) for key in study.swept)]
        row += [order[0], _mean(point, measure, order[0])] if order else ["no result", DASH]
        if compared:
            rest = ", ".join(map(quoted, order[1:])) or DASH
            row += [*_lead(ranking), rest + " (new order)" * (before not in (None, order))]
            before = order
        rows.append(row)
    head = ["Point", *study.swept, "Leader" if compared else "Policy", measure.label]
    numeric = len(head) - 1, len(head)
    head += [f"Lead ({measure.difference_unit})", "Reading", "Then, in order"] * compared
    more = len(rankings) - most
    note = f"summary.csv has these and {count(more, 'more point')}." * (more > 0)
    return Table("", head, rows, note, words=[i for i in range(len(head)) if i not in numeric])
