"""A jammer follows the busiest channel. Run it with: python reactive_jammer.py [RUNS]"""

import sys
from collections import Counter

import iotsim


def jammer(sim, dwell="20 min"):
    """Listen for a while, jam the channel that carried most packets, and listen on."""
    packets, jammed, moves = sim.packets(), None, 0
    while True:
        yield sim.sleep(dwell)
        heard = Counter(packet.channel for packet in packets.items)
        packets.items.clear()
        busiest = max(heard, key=heard.get, default=jammed)
        if busiest != jammed:
            if jammed is not None:
                sim.set_quality(jammed, None)  # back to the scenario's quality
            sim.set_quality(busiest, 0.05)
            jammed, moves = busiest, moves + 1
        sim.record("jammer_moves", moves)


def with_window(name, window="10 min"):
    return {"name": name, "label": f"{name}, {window} window", "window": window}


scenario = iotsim.Scenario(
    name="reactive-jammer",
    description="A jammer moves to the busiest channel every 20 minutes",
    duration="4 h",
    runs=10,
    regret="off",  # the jammer reacts, so each policy meets other channels
    processes=[jammer],
    policies=[
        "cautious-greedy",
        with_window("cautious-greedy"),
        "ucb",
        with_window("ucb"),
        "etc",  # it commits once, so it takes no window
        "random",
    ],
    channels={"quality": [0.9, 0.7, 0.6]},
    devices=[{"count": 24, "traffic": {"kind": "bernoulli", "p": 0.04}}],
)

if __name__ == "__main__":
    results = iotsim.run(scenario, out=True, runs=int(sys.argv[1]) if sys.argv[1:] else None)
    columns = ["policy", "delivery_ratio_mean", "recorded_jammer_moves_mean"]
    print(results.summary[columns].round(3).to_string(index=False))
    print(f"Report: {results.folder / 'report.html'}")
