"""The agent that scenarios/train_agent.py trains, against its rivals."""

import sys

from publish import DOCS, publish, table

sys.path.append(str(DOCS.parent / "scenarios"))
from train_agent import trained_against_rivals

if __name__ == "__main__":
    summary = trained_against_rivals(report=False).summary.set_index("policy")
    ratios = summary[[f"delivery_ratio_{part}" for part in ("mean", "ci_low", "ci_high")]]
    rows = [
        [f"`{policy}`", f"{mean:.3f}", f"{low:.3f} to {high:.3f}"]
        for policy, (mean, low, high) in ratios.iterrows()
    ]
    publish("agent", table(["Policy", "Delivery ratio", "95% interval"], rows))
