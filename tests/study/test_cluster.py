"""A real Dask scheduler and workers, on the loopback interface."""

import json
import socket
import subprocess
import sys
import time

import pandas as pd
import pytest
from support import COMMAND, cli, run

pytest.importorskip("distributed")

SCENARIO = """
duration = "4000 slots"
runs = 5
policies = ["ucb", "mine.py:Mine"]
channels.trace = "quality.csv"
devices = [{ count = 10, traffic = { kind = "bernoulli", p = 0.05 } }]
sweep."devices.0.count" = [6, 12]
"""
PLUGIN = """
import iotsim

class Mine(iotsim.Policy):
    def allocate(self, evidence):
        return self.problem.best(evidence.mean + self.rng.random(2) / (1 + evidence.samples))
"""


def wait_for(condition):
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("timed out")


@pytest.fixture
def cluster(tmp_path_factory):
    folder, started = tmp_path_factory.mktemp("elsewhere"), []

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        quiet = subprocess.DEVNULL
        started.append(subprocess.Popen(command, cwd=folder, stdout=quiet, stderr=quiet))

    try:
        file = folder / "scheduler.json"
        start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        yield address, started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_a_study_survives_a_dead_worker_and_equals_a_local_one(here, cluster):
    from distributed import Client

    address, workers = cluster
    files = {
        "s.toml": SCENARIO,
        "mine.py": PLUGIN,
        "quality.csv": "channel,quality\n0,0.9\n1,0.4\n",
    }
    for name, text in files.items():
        (here / name).write_text(text)
    local = run("s.toml", "local", log="packets")
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        assert run("s.toml", runs=1, cluster=client).runs["regret"][0] == local.runs["regret"][0]

    words = [
        "run",
        "s.toml",
        "--cluster",
        address,
        "--out",
        "remote",
        "--no-report",
        "--log",
        "packets",
    ]
    with subprocess.Popen([*COMMAND, *words], stdout=subprocess.DEVNULL) as study:
        wait_for(lambda: any(here.glob("remote/.runs/*/*run?????")))
        workers[0].kill()
        for name in files:  # they have travelled with the work
            (here / name).unlink()
        assert len(list(here.glob("remote/.runs/*/*run?????"))) < 20
    assert study.returncode == 0
    assert (here / "remote/runs.csv").read_bytes() == (here / "local/runs.csv").read_bytes()
    assert pd.read_parquet("remote/packets").equals(pd.read_parquet("local/packets"))


def test_an_unreachable_scheduler_is_a_clear_error(here):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))  # held but not listening, so connections are refused
        done = cli("run", "paper-left", "--cluster", f"127.0.0.1:{unused.getsockname()[1]}")
    assert done.returncode == 2 and "cannot reach a Dask scheduler" in done.stderr
    assert "Traceback" not in done.stderr and not any(here.iterdir())
