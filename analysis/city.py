"""On lora-city, does central allocation beat random hopping and selfish learning, and when?"""

from publish import RESULTS, half_width, interval, publish, save, table

import iotsim

SELFISH = ["selfish-ucb", "selfish-thompson"]


def ahead_from(lead) -> str:
    """The checkpoint from which the lead in messages delivered stays above its 95% interval."""
    behind = lead.index[lead.mean(axis=1) <= lead.apply(half_width, axis=1)]
    later = lead.index[lead.index > behind.max()] if len(behind) else lead.index
    return f"{later[0] / 60:,.0f} min" if len(later) else "never"


if __name__ == "__main__":
    scenario = iotsim.load_scenario("lora-city", {"duration": "24 h", "runs": 4})
    results = iotsim.run(scenario, RESULTS / "city", report=False, overwrite=True)
    delivered = results.series.pivot(
        index="time_s", columns=["policy", "run"], values="messages_delivered"
    )
    rows = []
    for policy, runs in results.runs.groupby("policy", sort=False):
        rivals = [] if policy == "random" else ["random"] + SELFISH * (policy not in SELFISH)
        leads = [ahead_from(delivered[policy] - delivered[rival]) for rival in rivals]
        rows.append(
            [
                f"`{policy}`",
                interval(100 * runs["delivery_ratio"], 2),
                f"{(runs['commands_sent'] + runs['acks_sent']).mean():,.0f}",
                f"{100 * (runs['gateway_busy'] / runs['transmissions']).mean():.1f}",
                f"{runs['energy_j'].mean() / 3000:.2f}",
                *(leads + ["-"] * 3)[:3],
            ]
        )
    headers = ["Policy", "Delivered, %", "Downlinks", "Lost to a busy gateway, %", "J a device"]
    headers += ["Ahead of `random` from", "of `selfish-ucb`", "of `selfish-thompson`"]
    publish("findings.md", "city", table(headers, rows))
    save(results.plot("regret"), "city")
