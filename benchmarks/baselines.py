"""The two baselines, A and B, that iotsim's speeds are compared with. Neither uses iotsim."""

import random
import time

import numpy as np
import simpy


def bare_simpy(devices: int, packets: int) -> float:
    """Baseline A: return the packets a second of SimPy with one draw and two timeouts a packet."""

    def device():
        while True:
            yield env.timeout(draw(1.0))
            yield env.timeout(airtime)

    started = time.process_time()
    env, draw, airtime = simpy.Environment(), random.Random(0).expovariate, 0.001
    for _ in range(devices):
        env.process(device())
    env.run(until=packets / devices * (1 + airtime))
    return packets / (time.process_time() - started)


def plain_numpy(slots: int) -> float:
    """Baseline B: return the slots a second of NumPy UCB on paper-left, solved anew each slot."""
    quality, devices, p = np.array([0.8, 0.5]), 30, 0.01
    n = np.arange(devices + 1)
    gains = np.diff(n * p * (1 - p) ** (n - 1.0))
    samples, successes = np.zeros(2), np.zeros(2)
    level, rng = np.log(2 * slots**2 * 2**2), np.random.default_rng(0)
    started = time.process_time()
    for _ in range(slots):
        seen = np.maximum(samples, 1e-9)
        upper = np.minimum(1, successes / seen + np.sqrt(level / (2 * seen)))
        counts = np.zeros(2, int)
        for _ in range(devices):
            counts[np.argmax(upper * gains[counts])] += 1
        alone = rng.binomial(counts, p) == 1
        samples += alone
        successes += alone & (rng.random(2) < quality)
    return slots / (time.process_time() - started)
