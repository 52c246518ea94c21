"""Is Cautious Greedy's regret constant on paper-left and logarithmic on paper-right?"""

import numpy as np
from publish import RESULTS, interval, publish, table

import iotsim

EXPONENTS, POLICIES, RUNS = range(3, 8), ["cautious-greedy", "ucb"], 100

if __name__ == "__main__":
    rows = []
    for name in ("paper-left", "paper-right"):
        changes = {"policies": POLICIES, "sweep.duration": [f"1e{e} slots" for e in EXPONENTS]}
        scenario = iotsim.load_scenario(name, changes | {"engine": "fast", "runs": RUNS})
        runs = iotsim.run(scenario, RESULTS / f"growth-{name}", report=False, overwrite=True).runs
        for policy in POLICIES:
            regret = runs[runs["policy"] == policy].pivot(
                index="run", columns="duration", values="regret"
            )
            tenfold = np.diff(regret, axis=1)[:, -1]  # runs of one number share their traffic
            cells = [interval(regret[duration]) for duration in regret]
            rows.append([name, f"`{policy}`", *cells, interval(tenfold, sign="+")])
    headers = ["Scenario", "Policy", *(f"T = 10^{e}" for e in EXPONENTS), "Last tenfold adds"]
    publish("findings.md", "growth", table(headers, rows))
