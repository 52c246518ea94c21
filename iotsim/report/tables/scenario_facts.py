"""What is known of a network without simulating it, as tables for the page and the terminal."""

from collections.abc import Collection, Sequence
from typing import Any

from iotsim._text import count, listed
from iotsim.report.formatting import DASH, number, stated_time
from iotsim.report.tables.text_table import TextTable, exact, table_of

Facts = dict[str, Any]
_MAX_CHANNELS = 64


def _which_run(facts: Facts) -> str:
    return " in run 0" * bool(facts.get("qualities_drawn"))  # formats 1 and 2 do not say


def network_rows(facts: Facts) -> dict[str, str]:
    """Return the network's main facts by heading, for both the page and `iotsim check`."""
    devices, managed = facts["devices"], facts["managed_devices"]
    radio = "LoRa" if facts["radio"] == "lora" else facts["radio"]
    duration = stated_time(facts["duration_s"])
    if facts["access"] == "slotted":
        duration = f"{count(facts['horizon'], 'slot')} of {number(facts['round_s'])} s"
    rows = {
        "Devices": f"{devices:,}"
        + f", of which the policy controls {managed:,}" * (managed < devices),
        "Channels": f"{facts['channels']:,}, with {facts['access']} access and the {radio} radio",
        "Duration": duration,
        "Warm-up": f"The first {stated_time(facts['warmup_s'])}" * bool(facts["warmup_s"]),
        "Load": f"{number(facts['offered_load'])} s of airtime per second on the average channel, "
        "at one packet per message",
        "Qualities": "Drawn anew for each run" * bool(_which_run(facts)),
        # Formats 1 and 2 do not say what changes.
        "Changes during a run": listed(facts.get("changes", ())).capitalize(),
    }
    return {heading: text for heading, text in rows.items() if text}


def approximation_note(facts: Facts) -> str:
    reason = facts.get("optimum_approximate_because")  # formats 1 and 2 do not say
    return f"The best allocation is approximate: {reason}." if reason else ""


def network_table(facts: Facts) -> TextTable:
    rows = list(map(list, network_rows(facts).items()))
    if facts["channels"] == 1 or not facts["managed_devices"]:
        return TextTable("The network", [], rows, words=[1])
    heading = f"Best allocation{' for the mean qualities' * (not facts['steady'])}"
    best = listed([f"{n}" for n in facts["optimal_allocation"]], _MAX_CHANNELS)
    rows.append([heading + _which_run(facts), f"Devices on each channel: {best}"])
    return TextTable("The network", [], rows, approximation_note(facts), words=[1])


def cases_table(cases: Sequence[tuple[str, Facts]]) -> TextTable:
    """Return a table with a row of facts for each labelled case."""
    each = [facts for _, facts in cases]
    columns = [
        ("Network", [f"{n}. {label}" for n, (label, _) in enumerate(cases)]),
        ("Devices", exact([facts["devices"] for facts in each])),
        ("Channels", exact([facts["channels"] for facts in each])),
        ("Gateways", exact([(facts["lora"] or {}).get("gateways") for facts in each])),
        ("Duration (h)", exact([facts["duration_s"] / 3600 for facts in each])),
        ("Load (%)", exact([100 * facts["offered_load"] for facts in each], 2)),
        ("Changes during a run", [listed(facts.get("changes", ())) or DASH for facts in each]),
    ]
    head, rows = table_of([(name, cells) for name, cells in columns if set(cells) != {DASH}])
    return TextTable(
        "The networks",
        head,
        rows,
        "Load is the airtime sent on the average channel, as a share of the time. It assumes the "
        "starting settings, and one packet per message.",
        words=[len(head) - 1] * (head[-1] == columns[-1][0]),
    )


def instance_table(facts: Facts, policies: Collection[str | None]) -> TextTable | None:
    """Return those of the paper's quantities and regret bounds that apply.

    An upper bound is given only if its policy is among the built-in `policies`.
    """
    if not (instance := facts["instance"]) or facts["channels"] == 1:
        return None

    def shown(key: str, unit: str = "") -> str:
        return "" if instance[key] is None else number(instance[key]) + unit

    def upper(key: str, policy: str) -> str:
        idle = (instance[key] or 0) > instance["largest_regret"]
        unit = " messages" + ", which is above the largest possible regret" * idle
        return shown(key, unit) * (policy in policies)

    rows = {
        "Channels that the best allocation leaves empty (nu*)": shown("nu_star"),
        "How far their qualities are below the worst channel in use (Delta_(j))": listed(
            [number(gap) for gap in instance["gaps"]]
        ),
        "Cost of using one more channel (Delta^(nu*))": shown("removal_gap", " messages per slot"),
        "Least change in the qualities that changes the best allocation (r)": shown("margin"),
        "Sufficient condition for using every channel": "Holds" * instance["every_channel_used"],
        "Largest possible regret": shown("largest_regret", " messages"),
        "Upper bound on Cautious Greedy's regret": upper(
            "cautious_greedy_bound", "cautious-greedy"
        ),
        "Upper bound on UCB's regret": upper("ucb_bound", "ucb"),
        "Lower bound on regret, in the worst case": shown("constant_lower_bound", " messages"),
        "Lower bound on regret, as the number of slots T grows without limit": shown(
            "log_lower_bound", " ln T messages"
        ),
    }
    return TextTable(
        f"How hard the problem is{_which_run(facts)}",
        [],
        [[heading, text] for heading, text in rows.items() if text],
        "These come from Richard, Boursier and Perchet, “Constant or logarithmic regret in "
        "asynchronous multiplayer bandits”. They assume perfect slots, one packet per message, and "
        "a controller that sees every collision and can move devices at once in every slot.",
        words=[1],
    )


def lora_table(facts: Facts) -> TextTable | None:
    if not (lora := facts["lora"]):
        return None
    rows = lora["spreading_factors"]
    unreachable = lora["unreachable_devices"]
    columns = [
        ("Spreading factor", [f"SF{row['sf']}" for row in rows]),
        ("Devices at the start", exact([row["devices"] for row in rows])),
        ("Airtime (ms)", exact([1000 * row["airtime_s"] for row in rows], 1)),
        ("Range (m)", exact([row["range_m"] for row in rows], 0)),
        ("Most commands per hour in RX1", exact([row["rx1_commands_per_hour"] for row in rows])),
    ]
    return TextTable(
        f"LoRa, for a payload of {lora['payload']} bytes at {number(lora['tx_power_dbm'])} dBm",
        *table_of([(name, cells) for name, cells in columns if set(cells) != {DASH}]),
        f"The network has {count(lora['gateways'], 'gateway')}. The last column is what one "
        "gateway can send in a device's first receive window, RX1. The second window adds "
        f"{lora['rx2_commands_per_hour']:,} commands per hour."
        + f" The table leaves out {count(unreachable, 'device')} that no gateway can hear at the "
        "start of run 0." * bool(unreachable),
    )
