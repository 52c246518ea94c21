"""Steward against its rivals, on the gauntlet and on generated networks."""

from itertools import product

import numpy as np
import pandas as pd
import trials
from publish import publish, table
from trials import CHANNELS_ONLY, PAPER, lead

MAX_BEHIND = {"delivered": 0.006, "worst": 0.03}
DEVICES = {"delivered": "all", "worst": "worst-served"}


def means(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.groupby("case", sort=False).mean()


def channel_shares(rivals: pd.DataFrame, own: pd.DataFrame) -> pd.DataFrame:
    """Delivered shares by network. Steward's is `random`'s plus its lead, in its own runs."""
    shares = means(rivals)["delivered"].copy()
    shares["reference"] = means(rivals)["oracle"]["random"].clip(lower=shares["random"])
    shares[CHANNELS_ONLY] = shares["random"] + lead(own, CHANNELS_ONLY)["mean"]
    return shares


def shortfall_row(name: str, shares: pd.DataFrame) -> list[str]:
    policies = ["random", *PAPER, "blocklist", CHANNELS_ONLY]
    short = shares[policies].rsub(shares["reference"], axis=0).sum()
    pinned = shares[PAPER].max(axis=1) - shares[CHANNELS_ONLY]
    print(pinned.nlargest(6).round(3).to_string())
    ratio = short[CHANNELS_ONLY] / short[PAPER].min()
    return [name, *(f"{s:.3f}" for s in short), f"{ratio:.2f}", f"{(pinned > 0.01).sum()}"]


def safety_row(name: str, runs: pd.DataFrame) -> list[str]:
    row = [name]
    for measure, bound in MAX_BEHIND.items():
        leads = lead(runs, CHANNELS_ONLY, measure).sort_values("mean")
        print(leads.head(4).round(4).to_string())
        least, error = leads.iloc[0]
        row += [f"{least:+.3f} ± {error:.3f} ({leads.index[0]})", (leads["mean"] < -bound).sum()]
    return row


def ratio_table(runs: pd.DataFrame) -> str:
    found = trials.loss_and_energy(runs).assign(packets=runs["packets"].mean())
    policies = [
        "random",
        *(policy["label"] for policy in trials.TUNED_ADR),
        "adr-tts",
        *trials.OURS,
    ]
    rows = [
        [
            f"`{policy}`",
            f"{100 * lost:.1f}",
            f"{energy:.0f}",
            f"{ratio:.2f}",
            f"{packets:.1f}",
        ]
        for policy, (lost, energy, ratio, packets) in found.loc[policies].iterrows()
    ]
    return table(["Policy", "Lost, %", "mJ a delivery", "Loss ratio", "Packets a message"], rows)


def by_network_table(runs: pd.DataFrame, policies: list[str]) -> str:
    rows = [
        [case, *(f"{100 * (1 - row['delivered', p]):.1f} ({row['mJ', p]:.0f})" for p in policies)]
        for case, row in means(runs).iterrows()
    ]
    return table(["Network", *(f"`{policy}`" for policy in policies)], rows)


def behind_rows(name: str, runs: pd.DataFrame) -> list[list[str]]:
    """Too far behind doing nothing is by 0.01, or by 0.03 at under half the energy."""
    rows, energy = [], means(runs)["mJ"]
    for policy, (measure, devices) in product(trials.OURS, DEVICES.items()):
        leads = lead(runs, policy, measure)["mean"].dropna()
        frugal = (energy[policy] < energy["random"] / 2)[leads.index]
        behind = leads[leads < -np.where(frugal, 0.03, 0.01)]
        print(name, policy, measure, leads.nsmallest(8).round(3).to_string(), sep="\n")
        least = f"{leads.min():+.3f} ({leads.idxmin()})"
        rows.append([name, f"`{policy}`", devices, f"{len(behind)} of {len(leads)}", least])
    return rows


def rates() -> None:
    """The policies that set rates, against ADR and against doing nothing."""
    drawn, sparse = trials.on_generated_changing(), trials.on_gauntlet_changing()
    publish("ratio", ratio_table(drawn))
    publish("ratio, gauntlet", ratio_table(sparse))
    policies = ["random", "adr, 10 dB", "adr, 20 dB", "adr-tts", *trials.OURS]
    publish("changing", by_network_table(sparse, policies))
    rows = behind_rows("generated", drawn) + behind_rows("gauntlet", trials.on_gauntlet())
    headers = ["Networks", "Policy", "Devices", "Too far behind", "Least lead"]
    publish("safety", table(headers, rows))
    print("On outage, over two runs:", lead(trials.on_outage(), "steward").round(3), sep="\n")


def channels() -> None:
    """The policies that set only channels."""
    own = trials.channels_only(trials.gauntlet(False) + trials.gauntlet(True))
    plain = trials.channels_only(trials.generated())
    shares = channel_shares(trials.rivals(trials.gauntlet(False)), own)
    drawn = channel_shares(trials.rivals(trials.generated()), plain)

    columns = ["reference", "random", *PAPER, "blocklist", CHANNELS_ONLY]
    rows = [[case, *(f"{s:.3f}" for s in row)] for case, row in shares[columns].iterrows()]
    names = [f"`{policy}`" for policy in columns[1:]]
    publish("pinning", table(["Network", "Reference", *names], rows))

    rows = [shortfall_row("gauntlet", shares), shortfall_row("generated", drawn)]
    headers = ["Networks", *names, "Over the paper's best", "Networks where pinning wins"]
    publish("shortfall", table(headers, rows))

    rows = [safety_row("gauntlet", own), safety_row("generated", plain)]
    headers = ["Networks", "Least lead", "Below -0.006", "Least lead, worst-served", "Below -0.03"]
    publish("safety, channels", table(headers, rows))


if __name__ == "__main__":
    rates()
    channels()
