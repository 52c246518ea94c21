"""Small scenarios, and tolerances that follow from the sample size."""

import math
import os
import subprocess
import sys
import warnings
from pathlib import Path

import pandas as pd
import pytest

import iotsim

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("IOTSIM_TEST_DATA", "")).resolve()
real_data = pytest.mark.skipif(
    not os.environ.get("IOTSIM_TEST_DATA"),
    reason="IOTSIM_TEST_DATA does not name the public data sets: see docs/validation.md",
)
COMMAND = [sys.executable, "-m", "iotsim"]
SMALL = """
duration = "200 slots"
runs = 2
policies = ["ucb"]

[channels]
quality = [0.8, 0.5]

[[devices]]
count = 10
traffic = { kind = "bernoulli", p = 0.05 }
"""


def bernoulli(count, p, **keys):
    return {"count": count, "traffic": {"kind": "bernoulli", "p": p}, **keys}


def poisson(count, interval, **keys):
    return {"count": count, "traffic": {"kind": "poisson", "interval": interval}, **keys}


def scenario(quality=(0.8, 0.5), devices=None, policies=("ucb",), slots=1000, runs=1, **keys):
    devices = devices or bernoulli(10, 0.05)
    return iotsim.Scenario(
        channels={"quality": quality},
        devices=[devices] if isinstance(devices, dict) else devices,
        policies=policies,
        runs=runs,
        **{"duration": f"{slots} slots", **keys},
    )


def run(study, out=None, **options):
    """Run in this process, with no report and no warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", iotsim.ScenarioWarning)
        return iotsim.run(study, out, **{"jobs": 1, "report": False, "progress": False, **options})


def simulate(*args, **keys):
    return run(scenario(*args, **keys))


def logged(study, folder):
    """(results, packet log, command log)."""
    results = run(study, folder, log="packets,commands")
    return results, pd.read_parquet(folder / "packets"), pd.read_parquet(folder / "commands")


def cli(*words, **options):
    return subprocess.run(
        [*COMMAND, *map(str, words)], capture_output=True, encoding="utf-8", **options
    )


def share(expected, trials, together=1):
    """Four standard errors of a proportion whose trials fail `together` at a time."""
    return pytest.approx(expected, abs=4 * math.sqrt(together * expected * (1 - expected) / trials))


def mean_of(values, expected):
    """Whether the mean is within four standard errors of `expected`."""
    return abs(values.mean() - expected) <= 4 * values.std() / math.sqrt(len(values)) + 1e-9


def assert_counts_add_up(runs):
    outcomes = ["delivered", "faded", "collided", "gateway_busy", "unheard"]
    fates = ["messages_delivered", "messages_lost", "messages_dropped", "messages_pending"]
    assert list(runs["transmissions"]) == list(runs[outcomes].sum(axis=1))
    assert list(runs["messages"]) == list(runs[fates].sum(axis=1))
    assert (runs["commands_applied"] <= runs["commands_sent"]).all()
