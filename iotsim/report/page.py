"""report.html with its figure files, and the summary that a notebook shows."""

import base64
import pprint
import re
from dataclasses import dataclass, field
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from iotsim._text import count
from iotsim.report.data import explanations
from iotsim.report.data.cases import CaseComparison, why_not_compared
from iotsim.report.data.idle_keys import idle_key_warnings
from iotsim.report.data.measures import REGRET
from iotsim.report.data.ranking import Ranking, ranking_changes
from iotsim.report.data.study_view import (
    MAX_DRAWN,
    SMALL_SWEEP,
    PointView,
    StudyView,
    regret_kinds,
)
from iotsim.report.formatting import run_count, stated_time
from iotsim.report.plots.common import Plot
from iotsim.report.plots.registry import PLOTS, applicable, obstacle, render
from iotsim.report.plots.style.theme import file_content
from iotsim.report.tables import policy_results
from iotsim.report.tables.networks_by_policies import case_table, case_verdict
from iotsim.report.tables.scenario_facts import (
    cases_table,
    instance_table,
    lora_table,
    network_table,
)
from iotsim.report.tables.text_table import TextTable
from iotsim.results.outcome_warnings import outcome_warnings
from iotsim.results.result_set import ResultSet

_MAX_CASES_WITH_DETAIL = 8  # with more cases, no single network gets its own figures
_MAX_ROWS, _MAX_NOTEBOOK_ROWS = 500, 12
_MAX_EMBEDDED_BYTES = 6_000_000  # base64 adds a third, so the page stays under 10 MB
_MAX_SCENARIO_CHARACTERS = 100_000
_TEMPLATES = Environment(
    loader=PackageLoader("iotsim.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def _unbroken(text: str) -> str:
    """Prevent line breaks within "1.5 ± 0.2", and move its padding to the end as figure spaces."""
    return re.sub(
        r"(?<=\d) ± ( *)([\d,.]+)", lambda m: f"\u00a0±\u00a0{m[2]}" + "\u2007" * len(m[1]), text
    )


# As a filter, this would have to exist in every environment that imports parts.html.
_TEMPLATES.globals["unbroken"] = _unbroken


@dataclass
class _Section:
    """One kind of figure: its images, and the reason for each sweep point that has none."""

    plot: Plot
    remarks: list[str] = field(default_factory=list)
    images: list[dict[str, Any]] = field(default_factory=list)
    absent: list[tuple[str, str]] = field(default_factory=list)


def report_files(tables: ResultSet) -> dict[str, bytes]:
    """Return the page, and each figure as PNG and PDF, by path within the results folder.

    The first point shown has figures/<name>.png, and any other figures/<name>-point<n>.png.
    """
    study = StudyView(tables)
    shown = _shown(study)
    files: dict[str, bytes] = {}
    sections = [
        _section(plot, study.finished[:1] if plot.whole_study else shown, files)
        for plot in PLOTS.values()
    ]
    described = shown if study.finished else study.points[:1]
    scenario = pprint.pformat(study.manifest["scenario"], width=90, compact=True, sort_dicts=False)
    page = _TEMPLATES.get_template("report.html").render(
        **_summary(study, _MAX_ROWS),
        duration=_duration(study),
        shown=shown,
        networks=None
        if why_not_compared(study)
        else cases_table([(p.text("case"), p.facts) for p in study.points[:_MAX_ROWS]]),
        most_drawn=MAX_DRAWN * (len(study.names) > MAX_DRAWN),
        metrics=[policy_results.metrics_tables(point) for point in shown],
        sections=[section for section in sections if section.images],
        facts=_facts(described),
        scenario=scenario[:_MAX_SCENARIO_CHARACTERS],
        scenario_cut=len(scenario) > _MAX_SCENARIO_CHARACTERS,
    )
    return files | {"report.html": page.encode()}


def notebook_html(tables: ResultSet) -> str:
    """Return an HTML fragment with the warnings, the ranking and the names of the figures."""
    study = StudyView(tables)
    return _TEMPLATES.get_template("notebook.html").render(
        **_summary(study, _MAX_NOTEBOOK_ROWS), names=applicable(study.points[0])
    )


def _shown(study: StudyView) -> list[PointView]:
    """Return the sweep points that get tables and figures of their own."""
    if len(study.points) <= SMALL_SWEEP:
        return study.finished
    if len(study.points) > _MAX_CASES_WITH_DETAIL and not why_not_compared(study):
        return []
    return study.finished[:1]


def _duration(study: StudyView) -> str:
    """Return the length of a run, or its range over the sweep points."""
    in_slots = "slot" in str(study.manifest["scenario"]["duration"])
    if in_slots and all(point.facts["access"] == "slotted" for point in study.points):
        slots = sorted({point.facts["horizon"] for point in study.points})
        return f"{slots[0]:,} to " * (len(slots) > 1) + count(slots[-1], "slot")
    seconds = [point.facts["duration_s"] for point in study.points]
    return " to ".join(dict.fromkeys(map(stated_time, (min(seconds), max(seconds)))))


def _facts(points: list[PointView]) -> list[tuple[str, list[TextTable]]]:
    """Return each point's name and tables of facts, or one unnamed entry if all are the same."""

    def tables_of(point: PointView) -> list[TextTable]:
        built_in = {spec["name"] for spec in point.specs.values()}
        bounds = instance_table(point.facts, built_in) if regret_kinds([point]) else None
        return list(filter(None, [network_table(point.facts), bounds, lora_table(point.facts)]))

    facts = [(point.name, tables_of(point)) for point in points]
    if len(facts) > 1 and all(tables == facts[0][1] for _, tables in facts):
        return [("", facts[0][1])]
    return facts


def _section(plot: Plot, shown: list[PointView], files: dict[str, bytes]) -> _Section:
    """Draw one kind of figure, and add its files to `files`."""
    section = _Section(plot)
    for point in shown:
        where = "" if plot.whole_study else point.name
        if reason := obstacle(plot, point) or plot.unhelpful(point):
            section.absent.append((where, reason))
            continue
        figure = render(plot, point)
        section.remarks += [new for new in plot.remarks(point) if new not in section.remarks]
        stem = f"figures/{plot.name}" + f"-point{point.index}" * (point is not shown[0])
        files |= {f"{stem}.{kind}": file_content(figure, kind) for kind in ("png", "pdf")}
        source = f"{stem}.png"
        if sum(len(files[path]) for path in files if path.endswith(".png")) <= _MAX_EMBEDDED_BYTES:
            source = f"data:image/png;base64,{base64.b64encode(files[source]).decode()}"
        size = [round(100 * inches) for inches in figure.get_size_inches()]
        section.images.append({"stem": stem, "source": source, "where": where, "size": size})
    return section


def _summary(study: StudyView, most_rows: int) -> dict[str, Any]:
    """Return the template variables that the page and the notebook share."""
    counts = [n for point in study.finished for n in point.run_counts]
    basis = [
        *explanations.ranking_basis(study),
        *explanations.managed_meaning(study),
        *explanations.regret_meaning(study.points if study.measure is REGRET else []),
        explanations.oracle_note(study),
        policy_results.missing_note(study.points, [study.measure]),
    ]
    return {
        "manifest": study.manifest,
        "runs": run_count(counts) if counts else "",
        "partial": _partial(study),
        "warnings": _warnings(study),
        "compared": len(study.names) > 1,
        "basis": " ".join(filter(None, basis)),
        "intervals": " ".join(explanations.interval_meaning(study)),
        "descriptions": policy_results.descriptions_table(study),
        "small": len(study.points) <= SMALL_SWEEP,
        **_rankings(study, most_rows),
    }


def _rankings(study: StudyView, most_rows: int) -> dict[str, Any]:
    """Return the template variables of the ranking section.

    A sweep of labelled cases gets one table of networks by policies. Otherwise a small sweep gets a
    table for each point, and a large sweep gets one table with a row for each point.
    """
    parts: dict[str, Any] = {"changes": [], "rankings": [], "sweep": None, "cases": None}
    if not why_not_compared(study):
        comparison = CaseComparison(study)
        return parts | {
            "changes": case_verdict(comparison),
            "cases": case_table(comparison),
            "reference": comparison.reference,
        }
    rankings = [Ranking(point) for point in study.points]
    if len(rankings) > SMALL_SWEEP:
        parts["sweep"] = policy_results.sweep_table(rankings, most_rows)
    else:
        parts["rankings"] = [
            (
                r.point.name,
                r.verdict(),
                policy_results.ranking_table(r),
                policy_results.pairs_table(r),
            )
            for r in rankings
        ]
    return parts | {"changes": ranking_changes(rankings, tally=bool(parts["sweep"]))}


def _warnings(study: StudyView) -> list[str]:
    """Return the study's warnings, except those on skips that the table of networks explains."""
    reasons = {reason for point in study.points for reason in point.skipped.values()}
    tabled = () if why_not_compared(study) else tuple(reasons)
    planned = [warning for warning in study.manifest["warnings"] if not warning.endswith(tabled)]
    return planned + idle_key_warnings(study) + outcome_warnings(study.tables)


def _partial(study: StudyView) -> str:
    if study.tables.complete:
        return ""
    planned = sum(study.manifest["points"][p.index]["runs"] * len(p.specs) for p in study.points)
    return (
        f"These results are partial: they hold {len(study.tables.runs):,} of "
        f"{count(planned, 'run')}. Run the study again into the same folder to finish it."
    )
