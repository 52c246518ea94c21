"""Runs policies on the gauntlet's networks and on generated ones, in paired runs."""

import math
import tomllib

import networks
import pandas as pd
from publish import DOCS, measure

PAPER = ["cautious-greedy", "ucb", "etc"]
CHANNELS_ONLY = "steward, channels only"
STEWARD_CHANNELS = {"name": "steward", "adapt": False, "label": CHANNELS_ONLY}
SEEDS = range(1000, 1040)
ERROR = 0.002

_GAUNTLET = tomllib.loads((DOCS.parent / "scenarios" / "gauntlet.toml").read_text("utf-8"))


def gauntlet(fading: bool) -> list[dict]:
    cases = _GAUNTLET["sweep"]["case"]
    return [case | {"runs": 3} for case in cases if ("radio" in case) == fading]


def generated(fading: bool) -> list[dict]:
    """Each with runs enough for 20,000 messages."""
    cases = [networks.network(seed, fading) for seed in SEEDS]
    return [c | {"runs": math.ceil(20_000 / networks.packets(c))} for c in cases]


def by_run(cases: list[dict], policies: list, regret: str = "off") -> pd.DataFrame:
    """Rows are (case, run), and columns (measure, policy)."""
    runs = measure("gauntlet", {"sweep.case": cases, "policies": policies, "regret": regret})
    runs = runs[runs["run"] < runs["case"].map({case["label"]: case["runs"] for case in cases})]
    measures = {
        "delivered": runs["delivery_ratio"],
        "worst": runs["worst_served_ratio"],
        "mJ": 1000 * runs["energy_per_delivery_j"],
        "commands": runs["commands_sent"],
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


def topped_up(cases: list[dict], policies: list, stewards: list[str]) -> pd.DataFrame:
    """Run, then add runs where a lead's standard error is above 0.002 and a tenth of that lead.

    A network of over 100,000 messages may stay at one run, whose sampling error is below 0.002.
    """
    cases = [c | {"runs": 2} if c["runs"] == 1 and networks.packets(c) < 1e5 else c for c in cases]
    runs = by_run(cases, policies)
    leads = pd.concat(lead(runs, steward) for steward in stewards)
    excess = (leads["sem"] / (leads["mean"] / 10).clip(lower=ERROR)).groupby("case").max() ** 2

    def enough(n: int, excess: float) -> int:
        return min(4 * n, math.ceil(1.3 * n * excess)) if excess > 1 else n

    more = [case | {"runs": enough(case["runs"], excess[case["label"]])} for case in cases]
    return runs if more == cases else by_run(more, policies)


def rivals(cases: list[dict]) -> pd.DataFrame:
    """The other policies that set only channels, and the oracle with free commands."""
    return by_run(cases, ["random", *PAPER, "blocklist"], regret="measured")


def on_gauntlet() -> pd.DataFrame:
    policies = ["random", STEWARD_CHANNELS, "steward"]
    return topped_up(gauntlet(False) + gauntlet(True), policies, [CHANNELS_ONLY, "steward"])


def on_gauntlet_fading() -> pd.DataFrame:
    return by_run(gauntlet(True), ["adr", "steward"])


def on_generated() -> pd.DataFrame:
    return topped_up(generated(False), ["random", STEWARD_CHANNELS], [CHANNELS_ONLY])


def on_generated_fading() -> pd.DataFrame:
    return topped_up(generated(True), ["random", "adr", "steward"], ["steward"])
