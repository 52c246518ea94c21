"""An example of writing an allocation policy. Run it with: python own_policy.py [RUNS]"""

import sys

import iotsim


class Optimist(iotsim.Policy):
    """Adds to each estimate a bonus that fades as samples come in."""

    def __init__(self, bonus=1.0):
        self.bonus = bonus

    def allocate(self, evidence):
        return self.problem.best(evidence.mean + self.bonus / (1 + evidence.samples))


scenario = iotsim.Scenario(
    name="own-policy",
    duration="5000 slots",
    runs=20,
    policies=[Optimist, {"name": Optimist, "label": "Bold", "bonus": 20}, "ucb"],
    channels={"quality": [0.9, 0.6, 0.1]},
    devices=[{"count": 12, "traffic": {"kind": "bernoulli", "p": 0.05}}],
)

if __name__ == "__main__":
    results = iotsim.run(scenario, out=True, runs=int(sys.argv[1]) if sys.argv[1:] else None)
    columns = ["policy", "regret_mean", "regret_ci_low", "regret_ci_high"]
    print(results.summary[columns].round(3).to_string(index=False))
    print(f"Report: {results.folder / 'report.html'}")
