"""What does communication buy? Regret against the messages that each policy sends."""

import pandas as pd
from matplotlib.figure import Figure
from publish import half_width, interval, measure, publish, save, table

# By name: the qualities, the devices, their p, and the runs in the ideal and the realistic setting.
INSTANCES = {
    "paper-left": ([0.8, 0.5], 30, 0.01, (15, 40)),
    "paper-right": ([0.99, 0.01], 3, 0.1, (15, 15)),
    "300 devices": ([0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2], 300, 0.005, (5, 8)),
}
REALISTIC = {  # as in `paper-realistic`
    "access.kind": "unslotted",
    "radio.airtime": "1 s",
    "control.feedback": "deliveries",
    "control.downlink": "after-uplink",
    "control.downlink_loss": 0.3,
    "regret": "measured",
}
CENTRAL, ACCURACIES = ["cautious-greedy", "ucb"], (0.1, 0.2, 0.4)
EVERY_ROUND = [
    *CENTRAL,
    *({"name": "collaborative", "accuracy": a, "label": f"collaborative, {a}"} for a in ACCURACIES),
    *("selfish-ucb", "selfish-kl-ucb", "selfish-thompson", "random"),
]
DOUBLING = [{"name": name, "label": f"{name}, doubling"} for name in CENTRAL]
STYLES = {
    "cautious-greedy": ("#0072B2", "o"),
    "cautious-greedy, doubling": ("#0072B2", "s"),
    "ucb": ("#D55E00", "o"),
    "ucb, doubling": ("#D55E00", "s"),
    **{f"collaborative, {a}": ("#009E73", m) for a, m in zip(ACCURACIES, "^Dv", strict=True)},
    "selfish-ucb": ("#CC79A7", "P"),
    "selfish-kl-ucb": ("#882255", "X"),
    "selfish-thompson": ("#E69F00", "*"),
    "random": ("#808080", ">"),
}


def runs_of(instance: str, setting: str) -> pd.DataFrame:
    quality, devices, p, runs = INSTANCES[instance]
    realistic = setting == "realistic"
    poisson = {"kind": "poisson", "interval": f"{1 / p:g} s"}
    changes = {
        "channels.quality": quality,
        "devices.0.count": devices,
        "devices.0.traffic": poisson if realistic else {"kind": "bernoulli", "p": p},
        "runs": runs[realistic],
        **(REALISTIC if realistic else {}),
    }
    studies = {"policies": EVERY_ROUND}, {"policies": DOUBLING, "control.updates": "doubling"}
    found = pd.concat([measure("communication", changes | study) for study in studies])
    said = found[["commands_sent", "policy_messages_up", "policy_messages_down"]].sum(axis=1)
    return found.assign(said=said.astype(float))


def draw(results: dict[tuple[str, str], pd.DataFrame]) -> Figure:
    figure = Figure(figsize=(11, 7), layout="constrained")
    panels = figure.subplots(2, len(INSTANCES), sharex=True)
    for ax, ((setting, instance), runs) in zip(panels.flat, results.items(), strict=True):
        for label, (colour, marker) in STYLES.items():
            own = runs[runs["policy"] == label]
            said, acks, regret = own["said"].mean(), own["acks_sent"].mean(), own["regret"].mean()
            style = {"color": colour, "marker": marker, "markersize": 7}
            ax.errorbar(said, regret, half_width(own["regret"]), ls="", label=label, **style)
            if acks:
                ax.plot([said, said + acks], [regret] * 2, color=colour, ls=":", lw=0.8)
                ax.plot(said + acks, regret, markerfacecolor="none", **style)
        ax.set_xscale("symlog", linthresh=1, linscale=0.5)
        ax.set_xlim(-0.4, 20_000)
        ax.set_ylim(bottom=min(0, ax.get_ylim()[0]))
        ax.set_title(f"{instance}, {setting}")
        ax.spines[["top", "right"]].set_visible(False)
    for ax in panels[:, 0]:
        ax.set_ylabel("Regret (messages)")
    panels[1, 1].set_xlabel("Commands and policy messages in a run. Hollow: acknowledgements too")
    handles, labels = panels[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=6, frameon=False)
    return figure


def cell(runs: pd.DataFrame) -> str:
    text, acks = f"{interval(runs['regret'], 0)} ({runs['said'].mean():,.0f}", runs["acks_sent"]
    return f"{text} + {acks.mean():,.0f})" if acks.any() else f"{text})"


def saving(runs: pd.DataFrame) -> str:
    """How much less regret a frugal controller has than devices that learn alone, run by run."""
    regret = runs.pivot(index="run", columns="policy", values="regret").astype(float)
    return interval(regret["selfish-kl-ucb"] - regret["cautious-greedy, doubling"], 0)


if __name__ == "__main__":
    results = {}
    for setting in ("ideal", "realistic"):
        studies = [runs_of(instance, setting) for instance in INSTANCES]
        results |= {(setting, name): runs for name, runs in zip(INSTANCES, studies, strict=True)}
        rows = [
            [f"`{label}`", *(cell(runs[runs["policy"] == label]) for runs in studies)]
            for label in STYLES
        ]
        rows.append(["Saving", *map(saving, studies)])
        headers = [setting.capitalize(), *INSTANCES]
        publish(f"communication {setting}", table(headers, rows))
    save(draw(results), "communication")
