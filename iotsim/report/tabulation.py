"""The report's tables, as text."""

from collections.abc import Sequence
from dataclasses import dataclass, field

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
from iotsim.report.wording import DASH, count, interval, listed, number, quoted

_MOST_PAIRED = 12
_METRICS = (THROUGHPUT, DELIVERY, COLLISIONS, COMMANDS, LATENCY, FAIRNESS, ENERGY)


@dataclass(frozen=True)
class Table:
    """Columns hold numbers, except the first and those in `words`."""

    title: str
    head: list[str]
    rows: list[list[str]]
    note: str = ""
    words: list[int] = field(default_factory=list)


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


def network_table(point: Point) -> Table:
    facts = point.facts
    best = ", ".join(f"{n:,}" for n in facts["optimal_allocation"][:64])
    rows = [
        ["Devices", f"{facts['devices']:,} ({facts['managed_devices']:,} managed)"],
        ["Channels", f"{facts['channels']:,}, {facts['access']}, {facts['radio']} radio"],
        ["Duration", f"{count(facts['horizon'], 'round')} of {number(facts['round_s'])} s"],
        ["Offered load", f"{number(facts['offered_load'])} of each channel's time"],
        [
            f"Best allocation{' for the mean qualities' * (not facts['steady'])}",
            best + ", …" * (facts["channels"] > 64),
        ],
    ]
    rows += [["Warm-up", f"{number(facts['warmup_s'])} s"]] * bool(facts["warmup_s"])
    return Table("The network", [], rows, words=[1])


def instance_table(point: Point) -> Table | None:
    if not (instance := point.facts["instance"]):
        return None

    def shown(key: str, unit: str = "") -> str:
        return "does not apply" if instance[key] is None else number(instance[key]) + unit

    def upper(key: str) -> str:
        idle = (instance[key] or 0) > instance["largest_regret"]
        return shown(key, " packets" + ": above the largest possible regret, so no guide" * idle)

    holds = "holds" if instance["every_channel_used"] else "does not hold"
    return Table(
        "The paper's quantities and bounds",
        [],
        [
            ["Channels best left empty, nu*", shown("nu_star")],
            ["Gaps Δ(j)", listed([number(gap) for gap in instance["gaps"]]) or "does not apply"],
            ["Gap Δ(nu*)", shown("removal_gap")],
            ["Margin r", shown("margin")],
            ["Sufficient condition for nu* = 0", holds],
            ["Largest possible regret", shown("largest_regret", " packets")],
            ["Upper bound, Cautious Greedy", upper("cautious_greedy_bound")],
            ["Upper bound, UCB", upper("ucb_bound")],
            ["Worst-case lower bound, nu* = 0", shown("constant_lower_bound", " packets")],
            ["Worst-case lower bound, nu* > 0", shown("log_lower_bound", " ln T packets")],
        ],
        "From Richard, Boursier and Perchet. The bounds assume full feedback, "
        "a decision every round, and commands that are instant and certain.",
        words=[1],
    )


def lora_table(point: Point) -> Table | None:
    if not (lora := point.facts["lora"]):
        return None
    return Table(
        f"LoRa, for {lora['payload']} bytes at {number(lora['tx_power_dbm'])} dBm",
        ["Spreading factor", "Devices", "Airtime (ms)", "Range (m)", "RX1 commands an hour"],
        [
            [
                f"SF{row['sf']}",
                number(row["devices"]),
                number(1000 * row["airtime_s"], 4),
                number(row["range_m"]),
                number(row["rx1_commands_per_hour"]),
            ]
            for row in lora["spreading_factors"]
        ],
        f"Each gateway has that downlink budget, and RX2 adds {lora['rx2_commands_per_hour']:,} "
        f"an hour. Gateways: {lora['gateways']:,}. "
        f"Unreachable devices in run 0: {lora['unreachable_devices']:,}.",
    )
