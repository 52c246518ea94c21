"""Steward against its rivals, on the gauntlet and on generated networks."""

import pandas as pd
import trials
from publish import publish, table
from trials import CHANNELS_ONLY, PAPER, lead

PAGE = "choosing-a-policy.md"
MOST_BEHIND = {"delivered": 0.006, "worst": 0.03}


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


def safety_row(name: str, runs: pd.DataFrame, policy: str) -> list[str]:
    row = [name, f"`{policy}`"]
    for measure, bound in MOST_BEHIND.items():
        leads = lead(runs, policy, measure).sort_values("mean")
        print(leads.head(4).round(4).to_string())
        least, error = leads.iloc[0]
        row += [f"{least:+.3f} ± {error:.3f} ({leads.index[0]})", (leads["mean"] < -bound).sum()]
    return row


def rate_row(name: str, runs: pd.DataFrame) -> list[str]:
    lost, energy = 1 - means(runs)["delivered"], means(runs)["mJ"]
    each = energy["steward"] / energy["adr"]
    return [
        name,
        f"{lost['steward'].sum() / lost['adr'].sum():.2f}",
        (lost["steward"] > lost["adr"]).sum(),
        f"{energy['steward'].sum() / energy['adr'].sum():.2f}",
        f"{each.min():.2f} to {each.max():.2f}",
    ]


def main() -> None:
    own, plain, fading = trials.on_gauntlet(), trials.on_generated(), trials.on_generated_fading()
    shares = channel_shares(trials.rivals(trials.gauntlet(False)), own)
    drawn = channel_shares(trials.rivals(trials.generated(False)), plain)

    columns = ["reference", "random", *PAPER, "blocklist", CHANNELS_ONLY]
    rows = [[case, *(f"{s:.3f}" for s in row)] for case, row in shares[columns].iterrows()]
    names = [f"`{policy}`" for policy in columns[1:]]
    publish("findings.md", "pinning", table(["Network", "Reference", *names], rows))

    rows = [shortfall_row("gauntlet", shares), shortfall_row("generated", drawn)]
    headers = ["Networks", *names, "Over the paper's best", "Networks where pinning wins"]
    publish(PAGE, "shortfall", table(headers, rows))

    rows = [
        safety_row("gauntlet", own, CHANNELS_ONLY),
        safety_row("gauntlet", own, "steward"),
        safety_row("generated", plain, CHANNELS_ONLY),
        safety_row("generated, fading", fading, "steward"),
    ]
    headers = ["Networks", "Policy", "Least lead", "Below -0.006"]
    publish(PAGE, "safety", table([*headers, "Least lead, worst-served", "Below -0.03"], rows))

    free = trials.on_gauntlet_fading()
    rows = [rate_row("gauntlet, fading", free), rate_row("generated, fading", fading)]
    headers = ["Networks", "Losses over `adr`'s", "Networks where `adr` delivers more"]
    publish(PAGE, "rates", table([*headers, "Energy over `adr`'s", "On each network"], rows))


if __name__ == "__main__":
    main()
