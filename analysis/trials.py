"""Runs policies on the gauntlet's networks and on generated ones, in paired runs."""

import math
import tomllib

import networks
import numpy as np
import pandas as pd
from publish import DOCS, measure

PAPER = ["cautious-greedy", "ucb", "etc"]
CHANNELS_ONLY = "steward, channels only"
STEWARD_CHANNELS = {"name": "steward", "adapt": False, "label": CHANNELS_ONLY}
TUNED_ADR = [
    {"name": "adr", "margin_db": db, "label": f"adr, {db} dB"} for db in (10, 13, 16, 20, 25)
]
OURS = ["steward", "steward-js"]
ERROR = 0.002

_GAUNTLET = tomllib.loads((DOCS.parent / "scenarios" / "gauntlet.toml").read_text("utf-8"))


def gauntlet(fading: bool) -> list[dict]:
    cases = _GAUNTLET["sweep"]["case"]
    return [case | {"runs": 3} for case in cases if ("radio" in case) == fading]


def generated() -> list[dict]:
    """Each with runs enough for 20,000 messages."""
    cases = [networks.still(seed) for seed in networks.JUDGING]
    return [c | {"runs": math.ceil(20_000 / networks.packets(c))} for c in cases]


def by_run(cases: list[dict], policies: list, regret: str = "off") -> pd.DataFrame:
    """Rows are (case, run), and columns (measure, policy)."""
    runs = measure("gauntlet", {"sweep.case": cases, "policies": policies, "regret": regret})
    runs = runs[runs["run"] < runs["case"].map({case["label"]: case["runs"] for case in cases})]
    measures = {
        "delivered": runs["delivery_ratio"],
        "worst": runs["worst_served_ratio"],
        "mJ": 1000 * runs["energy_per_delivery_j"],
        "packets": runs["transmissions"] / runs["messages"],
        "oracle": runs["delivery_ratio"] + runs["regret"] / runs["messages"],
    }
    wide = (
        pd.DataFrame(measures)
        .astype(float)
        .set_axis(runs.set_index(["case", "run", "policy"]).index)
    )
    return wide.unstack("policy").loc[[case["label"] for case in cases]]


def lead(runs: pd.DataFrame, policy: str, measure: str = "delivered") -> pd.DataFrame:
    """For each case, the policy's mean lead over `random`, and its standard error."""
    paired = runs[measure][policy] - runs[measure]["random"]
    return paired.groupby("case", sort=False).agg(["mean", "sem"])


def topped_up(cases: list[dict], policies: list, steward: str) -> pd.DataFrame:
    """Run, then add runs where a lead's standard error is above 0.002 and a tenth of that lead.

    A network of over 100,000 messages may stay at one run, whose sampling error is below 0.002.
    """
    cases = [c | {"runs": 2} if c["runs"] == 1 and networks.packets(c) < 1e5 else c for c in cases]
    runs = by_run(cases, policies)
    leads = lead(runs, steward)
    excess = (leads["sem"] / (leads["mean"] / 10).clip(lower=ERROR)) ** 2

    def enough(n: int, excess: float) -> int:
        return min(4 * n, math.ceil(1.3 * n * excess)) if excess > 1 else n

    more = [case | {"runs": enough(case["runs"], excess[case["label"]])} for case in cases]
    return runs if more == cases else by_run(more, policies)


def rivals(cases: list[dict]) -> pd.DataFrame:
    """The other policies that set only channels, and the oracle with free commands."""
    return by_run(cases, ["random", *PAPER, "blocklist"], regret="measured")


def channels_only(cases: list[dict]) -> pd.DataFrame:
    return topped_up(cases, ["random", STEWARD_CHANNELS], CHANNELS_ONLY)


def on_gauntlet() -> pd.DataFrame:
    """One run of each network."""
    cases = [case | {"runs": 1} for case in _GAUNTLET["sweep"]["case"]]
    return by_run(cases, ["random", *OURS])


def on_outage() -> pd.DataFrame:
    """Two runs of the network on which steward does worst."""
    cases = [case | {"runs": 2} for case in gauntlet(True) if case["label"] == "outage"]
    return by_run(cases, ["random", "steward"])


def on_gauntlet_changing() -> pd.DataFrame:
    """One run of each of the gauntlet's sparse networks whose links change."""
    cases = [case for case in gauntlet(True) if "slow_fading" in case["radio"]]
    return _against_adr(cases)


def on_generated_changing(seeds: range = networks.JUDGING) -> pd.DataFrame:
    """One run of each network."""
    return _against_adr([networks.changing(seed) for seed in seeds])


def _against_adr(cases: list[dict]) -> pd.DataFrame:
    return by_run([case | {"runs": 1} for case in cases], ["random", *TUNED_ADR, "adr-tts", *OURS])


def loss_and_energy(runs: pd.DataFrame) -> pd.DataFrame:
    """For each policy, its mean share lost, the geometric mean of its energy, and its loss ratio.

    The loss ratio is that share over tuned ADR's at the same energy. ADR's points are joined by
    straight lines on log-log axes, and the curve is level beyond its ends.
    """
    by_case = runs.groupby("case").mean()
    lost, energy = 1 - by_case["delivered"].mean(), np.exp(np.log(by_case["mJ"]).mean())
    tuned = energy[[policy["label"] for policy in TUNED_ADR]].sort_values().index
    curve = np.exp(np.interp(np.log(energy), np.log(energy[tuned]), np.log(lost[tuned])))
    return pd.DataFrame({"lost": lost, "mJ": energy, "ratio": lost / curve})
