"""What is known of a network without simulating it, as tables for the page and the terminal."""

from dataclasses import dataclass, field
from typing import Any

from iotsim.report.wording import count, listed, number

Facts = dict[str, Any]


@dataclass(frozen=True)
class Table:
    """Columns hold numbers, except the first and those in `words`."""

    title: str
    head: list[str]
    rows: list[list[str]]
    note: str = ""
    words: list[int] = field(default_factory=list)


def network_table(facts: Facts) -> Table:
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


def instance_table(facts: Facts) -> Table | None:
    if not (instance := facts["instance"]):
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
            [
                "Gaps Delta_(j)",
                listed([number(gap) for gap in instance["gaps"]]) or "does not apply",
            ],
            ["Gap Delta^(nu*)", shown("removal_gap")],
            ["Margin r", shown("margin")],
            ["Sufficient condition for nu* = 0", holds],
            ["Largest possible regret", shown("largest_regret", " packets")],
            ["Upper bound, Cautious Greedy", upper("cautious_greedy_bound")],
            ["Upper bound, UCB", upper("ucb_bound")],
            ["Worst-case lower bound, nu* = 0", shown("constant_lower_bound", " packets")],
            ["Worst-case lower bound, nu* > 0", shown("log_lower_bound", " ln T packets")],
        ],
        "From Richard, Boursier and Perchet. The bounds assume perfect slots, no retries, "
        "full feedback, a decision every round, and commands that are instant and certain.",
        words=[1],
    )


def lora_table(facts: Facts) -> Table | None:
    if not (lora := facts["lora"]):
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
