"""What `iotsim check` prints."""

from typing import Any

from iotsim.cli.terminal import number, percent, say, table

Facts = dict[str, Any]
_MOST_CHANNELS = 64


def show_facts(facts: Facts) -> None:
    say(f"{facts['name']} is valid.")
    if facts["swept"]:
        first = ", ".join(f"{key} = {value}" for key, value in facts["swept"].items())
        say(
            f"It has {len(facts['points']):,} sweep points; --json shows all. The first is {first}."
        )
    say(
        f"\nDevices   {facts['devices']:,} ({facts['managed_devices']:,} managed), "
        f"{facts['access']} access, {facts['radio']} radio"
    )
    say(f"Time      {facts['horizon']:,} rounds of {number(facts['round_s'])} s")
    say(f"Load      {number(facts['offered_load'], 3)} of each channel's time is on air")
    fast = "; the fast engine applies" if facts["fast_engine_applies"] else ""
    say(
        f"Work      {facts['total_runs']:,} runs of about {facts['messages_per_run']:,.0f} messages: "
        f"roughly {max(1, facts['estimated_seconds']):,.0f} s"
        f" of one core{fast}\n"
    )
    rows = list(
        zip(facts["channel_labels"], facts["qualities"], facts["optimal_allocation"], strict=True)
    )
    table(
        ["channel", "quality" if facts["steady"] else "mean quality", "best allocation"],
        ([label, f"{quality:.3f}", f"{n:,}"] for label, quality, n in rows[:_MOST_CHANNELS]),
    )
    if len(rows) > _MOST_CHANNELS:
        say(f"... and {len(rows) - _MOST_CHANNELS:,} more channels")
    say()
    table(
        ["managed devices, by formula", "messages/s", "delivered"],
        (
            [name, number(facts[key]["throughput_pps"]), percent(facts[key]["delivery_ratio"])]
            for name, key in (("best allocation", "optimal"), ("random hopping", "random_hopping"))
        ),
    )
    if facts["instance"]:
        _show_instance(facts["instance"])
    if facts["lora"]:
        _show_lora(facts["lora"])


def _show_instance(instance: Facts) -> None:
    def upper(key: str) -> str:
        if instance[key] is None:
            return "does not apply"
        idle = instance[key] > instance["largest_regret"]
        return number(instance[key]) + (" (above the largest possible regret)" if idle else "")

    def lower(key: str, unit: str = "") -> str:
        return "does not apply" if instance[key] is None else number(instance[key]) + unit

    say()
    table(
        ["the paper's quantities", ""],
        [
            ["channels best left empty, nu*", instance["nu_star"]],
            ["gaps Delta_(j)", ", ".join(map(number, instance["gaps"][:8])) or "-"],
            ["gap Delta^(nu*)", number(instance["removal_gap"])],
            ["margin r", number(instance["margin"])],
            [
                "sufficient condition for nu* = 0",
                "holds" if instance["every_channel_used"] else "does not hold",
            ],
            ["largest possible regret", number(instance["largest_regret"])],
            ["upper bound, Cautious Greedy", upper("cautious_greedy_bound")],
            ["upper bound, UCB", upper("ucb_bound")],
            ["worst-case lower bound, nu* = 0", lower("constant_lower_bound")],
            ["worst-case lower bound, nu* > 0", lower("log_lower_bound", " ln T")],
        ],
        text_columns=2,
    )


def _show_lora(lora: Facts) -> None:
    say(f"\nLoRa, for {lora['payload']} bytes at {lora['tx_power_dbm']:g} dBm:\n")
    table(
        ["SF", "devices", "airtime (ms)", "range (m)", "downlink budget: RX1 commands an hour"],
        (
            [
                row["sf"],
                f"{row['devices']:,}",
                f"{row['airtime_s'] * 1000:,.1f}",
                f"{row['range_m']:,.0f}",
                f"{row['rx1_commands_per_hour']:,}",
            ]
            for row in lora["spreading_factors"]
        ),
    )
    say(f"\nEach gateway has that budget, and RX2 adds {lora['rx2_commands_per_hour']:,} an hour.")
    say(f"Gateways: {lora['gateways']:,}. Unreachable devices: {lora['unreachable_devices']:,}.")
