"""What `iotsim run` prints."""

import json
from typing import Any

from iotsim.cli.terminal import percent, say, table
from iotsim.report.wording import DASH, defined, number
from iotsim.results.report_files import OUTDATED, PAGE
from iotsim.results.tables import Tables

_MOST_ROWS = 60


def _regret(row: dict[str, Any]) -> str:
    mean, half = row["regret_mean"], row["regret_ci_high"] - row["regret_mean"]
    if not defined(mean):
        return DASH
    return f"{mean:,.1f}" + (f" ± {half:,.1f}" if defined(half) else "")


def show_results(results: Tables) -> None:
    manifest, summary = results.manifest, results.summary
    swept, counts = manifest["swept"], sorted(set(summary["n_runs"]))
    runs = "one run" if counts == [1] else f"mean of {' or '.join(map(str, counts))} runs"
    facts = [point["facts"] for point in manifest["points"]]
    mixed = any(0 < each["managed_devices"] < each["devices"] for each in facts)
    say(f"\n{manifest['name']}: {runs}, {manifest['engine']} engine\n")
    table(
        [
            *swept,
            "policy",
            "regret",
            "throughput\n(messages/s)",
            "packets\ndelivered",
            *["of managed\ndevices"] * mixed,
            "packets\ncollided",
            "commands\nsent",
        ],
        (
            [
                *(row[key] for key in swept),
                row["policy"],
                _regret(row),
                number(row["throughput_pps_mean"], 4),
                percent(row["success_ratio_mean"]),
                *[percent(row["managed_success_ratio_mean"])] * mixed,
                percent(row["collision_rate_mean"]),
                f"{row['commands_sent_mean']:,.0f}",
            ]
            for row in summary.head(_MOST_ROWS).to_dict("records")
        ),
        text_columns=len(swept) + 1,
    )
    if len(summary) > _MOST_ROWS:
        say(f"... and {len(summary) - _MOST_ROWS:,} more rows in summary.csv")
    if kinds := " or ".join(sorted(set(summary["regret_kind"].dropna()))):
        say(f"\nRegret ({kinds}) counts packets lost against the best allocation; less is better.")
        if swept:
            say("Each sweep point has its own best allocation: compare points by throughput.")
        if counts != [1]:
            say("± is the 95% interval of the mean.")


def show_json(results: Tables) -> None:
    summary = results.summary.astype(object)
    rows = summary.where(summary.notna(), None).to_dict("records")
    print(json.dumps({"folder": str(results.folder), "summary": rows}, indent=1))


def show_places(results: Tables) -> None:
    folder = results.folder
    assert folder
    say(f"\nResults: {folder}")
    if (folder / PAGE).exists():
        say(f"Figures: {folder / 'figures'}")
        say(f"Report:  {folder / PAGE}")
    elif (folder / OUTDATED).exists():
        say(f"The report of the earlier tables is in {OUTDATED}/; iotsim report makes a new one.")
