"""The decentralised baselines, against figures from their authors' own programs.

Exits with 1 if a figure that was measured with their code does not match. Those that were only read
from a published plot are shown with their verdicts; docs/validation.md discusses the difference.
"""

import math
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from publish import interval, measure, publish, study, table
from scipy import stats

import iotsim


class Figure(NamedTuple):
    """A mean regret from SMPyBandits' classes, on the bundled scenario `decentralised`."""

    policy: str
    sensing: bool
    runs: int
    regret: float
    half_width: float
    collided: int

    @property
    def standard_error(self) -> float:
        return self.half_width / stats.t.ppf(0.975, self.runs - 1)


FIGURES = (
    Figure("mctopm", True, 30, 334, 24, 338),
    Figure("mctopm", False, 30, 478, 30, 543),
    Figure("rho-rand", True, 29, 2287, 164, 3145),
    Figure("selfish-kl-ucb", False, 32, 696, 46, 965),
)
# Read from Besson and Kaufmann's figure, for 500 instances with qualities uniform on [0, 1].
DRAWN, INSTANCES = {"mctopm": 515, "selfish-kl-ucb": 930, "rho-rand": 3520}, 500
RUNS = 30

# Dakdouk's instance, and the means of 12 runs of a separate program with the same stopping rule.
BASE_RATE, TRIAL_RUNS = 10 * (1 - 0.85 ** (1 / 1279)), 12
TRIAL = {"Slots": 260_744, "Packets": 3290, "Rate messages": 21.3, "Estimate messages": 18.9}
THEIR_SLOTS, THEIR_SUCCESS_RATIO = 1_238_972, 0.852


def verdict(agrees: bool) -> str:
    return "yes" if agrees else "NO"


def fixed_instance() -> list[list[object]]:
    rows = []
    for figure in FIGURES:
        changes = {"policies": [figure.policy], "control.sensing": figure.sensing, "runs": RUNS}
        runs = measure("decentralised", changes)
        error = math.hypot(runs["regret"].sem(), figure.standard_error)
        rows.append(
            [
                f"`{figure.policy}`",
                "yes" if figure.sensing else "no",
                f"{interval(runs['regret'], 0)} ({figure.regret:,} ± {figure.half_width})",
                f"{interval(runs['collided'].astype(float), 0)} ({figure.collided:,})",
                verdict(abs(runs["regret"].mean() - figure.regret) <= 4 * error),
            ]
        )
    return rows


def regret_at_mean_qualities(channels: pd.DataFrame, devices: int, slots: int) -> pd.Series:
    """Return regret by policy and instance, as SMPyBandits counts it over drawn instances.

    It values each instance's k-th best channel at the mean of all instances' k-th best qualities.
    """
    runs = [channels["policy"], channels["case"]]
    ranks = channels["quality"].groupby(runs).rank()
    values = channels["quality"].groupby(ranks).mean()
    earned = (channels["transmissions"] - channels["collided"]) * ranks.map(values)
    return slots * values.nlargest(devices).sum() - earned.groupby(runs).sum()


def drawn_instances() -> list[list[object]]:
    """Run each policy once on each instance, whose number is its seed."""
    cases = [
        {"label": f"instance {seed}", "seed": seed, "channels.quality": qualities.tolist()}
        for seed in range(INSTANCES)
        for qualities in [np.random.default_rng(seed).random(9)]
    ]
    results = study("decentralised", {"sweep.case": cases, "runs": 1, "engine": "fast"})
    their_way = regret_at_mean_qualities(results.channels, devices=6, slots=5000)
    rows = []
    for policy, published in DRAWN.items():
        regret, theirs = results.runs.query("policy == @policy")["regret"], their_way[policy]
        agrees = abs(theirs.mean() - published) <= 4 * math.sqrt(2) * theirs.sem()
        beside = f"{interval(theirs, 0)} ({published:,})"
        rows.append([f"`{policy}`", interval(regret, 0), beside, verdict(agrees)])
    return rows


def dakdouk(slots: int, runs: int) -> iotsim.Scenario:
    rates = np.linspace(BASE_RATE / 4, 7 * BASE_RATE / 4, 10).tolist()
    return iotsim.Scenario(
        duration=f"{slots} slots",
        runs=runs,
        policies=["collaborative"],
        channels={"quality": [0.09444 * k for k in range(1, 11)]},
        devices=[{"count": 1, "traffic": {"kind": "bernoulli", "p": p}} for p in rates],
    )


def explorations(scenario: iotsim.Scenario, **options) -> pd.DataFrame:
    """Return, by run, the figures of `TRIAL` and the success ratio, as the packet log shows them.

    The exploration ends with the first packet after which a device leaves its turn of channels.
    """
    with tempfile.TemporaryDirectory() as folder:
        runs = iotsim.run(scenario, folder, log="packets", report=False, **options).runs
        log = pd.read_parquet(Path(folder) / "packets").sort_values("start_ns")
    rows = []
    for run, packets in log.groupby("run"):
        step = packets.groupby("device")["channel"].shift(-1) - packets["channel"]
        end_ns = packets.loc[step.notna() & (step % 10 != 1), "end_ns"].min()
        tries = packets.groupby("device").cumcount() + 1
        rate_messages = tries[packets["outcome"] == "delivered"].groupby(packets["device"]).min()
        totals = runs[runs["run"] == run].iloc[0]
        rows.append(
            {
                "Slots": end_ns / 1e9,
                "Packets": (packets["end_ns"] <= end_ns).sum(),
                "Rate messages": rate_messages.sum(),
                "Estimate messages": totals["policy_messages_up"] - rate_messages.sum(),
                "Success ratio": totals["success_ratio"],
            }
        )
    return pd.DataFrame(rows).astype(float)


def matches_the_trial(name: str, values: pd.Series) -> bool:
    """Messages within four standard errors of the difference; slots and packets within 5%."""
    sampling = 4 * values.std() * math.sqrt(1 / len(values) + 1 / TRIAL_RUNS)
    return abs(values.mean() - TRIAL[name]) <= (
        sampling if "messages" in name else TRIAL[name] / 20
    )


def collaborative() -> list[list[object]]:
    ours = explorations(dakdouk(THEIR_SLOTS, RUNS))
    rows: list[list[object]] = [
        [
            name,
            f"{interval(ours[name], int('messages' in name))} ({theirs:,})",
            verdict(matches_the_trial(name, ours[name])),
        ]
        for name, theirs in TRIAL.items()
    ]
    ratio = f"{interval(ours['Success ratio'], 3)} ({THEIR_SUCCESS_RATIO})"
    return [*rows, [f"Success ratio over {THEIR_SLOTS:,} slots", ratio, "not comparable"]]


if __name__ == "__main__":
    checks = {
        "collaborative": (["Of the exploration", "Ours (theirs)"], collaborative),
        "besson": (["Policy", "Sensing", "Regret", "Collided packets"], fixed_instance),
        "besson drawn": (["Policy", "Regret", "At the mean qualities"], drawn_instances),
    }
    verdicts = []
    for name, (headers, check) in checks.items():
        rows = check()
        publish(name, table([*headers, "Matches"], rows))
        if check is not drawn_instances:
            verdicts += [row[-1] for row in rows]
    sys.exit(verdict(False) in verdicts)
