"""Trains an agent in plain NumPy, and compares it with other policies on seeds it has not seen.

It needs the extra `rl`. Run it with: python train_agent.py [GENERATIONS]
"""

import sys

import numpy as np

import iotsim
from iotsim.rl import ControllerEnv, as_policy

JAMMED_NOW_AND_THEN = {
    "kind": "bursty",
    "good": 0.9,
    "bad": 0.1,
    "mean_good": "15 min",
    "mean_bad": "15 min",
}
scenario = iotsim.Scenario(
    name="train-agent",
    duration="1 h",
    runs=30,
    seed=1000,  # training uses the seeds from 0
    policies=["ucb", {"name": "scout", "label": "scout, forgetful", "window": "2 min"}, "random"],
    channels={"quality": [JAMMED_NOW_AND_THEN] * 5},
    devices=[{"count": 24, "traffic": {"kind": "bernoulli", "p": 0.03}}],
    control={"updates": "1 min"},
)


def make_agent(weights):
    """Each channel's value is one logistic function of the five numbers that describe it."""

    def agent(observation):
        by_channel = observation[:-2].reshape(5, -1)
        return 1 / (1 + np.exp(-(weights[:5] @ by_channel + weights[5])))

    return agent


def deliveries(env, agent, seed):
    observation, _ = env.reset(seed=seed)
    total, over = 0, False
    while not over:
        observation, reward, over, _, _ = env.step(agent(observation))
        total += reward
    return total


def train(generations, candidates=24, kept=6):
    """The cross-entropy method. All candidates of a generation get the same two seeds."""
    env, rng = ControllerEnv(scenario), np.random.default_rng(0)
    mean, spread = np.zeros(6), np.ones(6)
    for generation in range(generations):
        tried = rng.normal(mean, spread, (candidates, 6))
        seeds = 2 * generation, 2 * generation + 1
        scores = [np.mean([deliveries(env, make_agent(w), s) for s in seeds]) for w in tried]
        best = tried[np.argsort(scores)[-kept:]]
        mean, spread = best.mean(axis=0), best.std(axis=0) + 0.2
        print(f"Generation {generation + 1}: weights {mean.round(2)}")
    return make_agent(mean)


def trained_against_rivals(generations=10, report=True):
    trained = as_policy(train(generations), label="trained")
    study = scenario.updated({"policies": [trained, *scenario.policies]})
    return iotsim.run(study, out=True, report=report)


if __name__ == "__main__":
    results = trained_against_rivals(*map(int, sys.argv[1:]))
    ratios = [f"delivery_ratio_{part}" for part in ("mean", "ci_low", "ci_high")]
    print(results.summary[["policy", *ratios]].round(3).to_string(index=False))
    print(f"Report: {results.folder / 'report.html'}")
