"""A real Dask scheduler and workers, on the loopback interface."""

import json
import re
import socket
import subprocess
import sys
import time
from unittest import mock

import pandas as pd
import pytest
from effort import EFFORT
from support import COMMAND, poisson, run, scenario

import iotsim
from iotsim.study import runner
from iotsim.study.versions import code_versions

pytest.importorskip("distributed")

SCENARIO = """
duration = "200 slots"
runs = 3
policies = ["ucb", "mine.py:Mine"]
processes = ["mine.py:dip"]
channels.trace = "quality.csv"
devices = [{ count = 10, traffic = { kind = "bernoulli", p = 0.05 } }]
sweep."devices.0.count" = [6, 12]
"""
PLUGIN = """
import iotsim

class Mine(iotsim.Policy):
    def allocate(self, evidence):
        from bonus import draw

        return self.problem.best(evidence.mean + draw(self.rng) / (1 + evidence.samples))

def dip(sim):
    yield sim.sleep(100 * sim.rng.random())
    sim.set_quality(0, 0.2)

@iotsim.index_policy
def rule(arm):
    return arm.mean + 1 / (1 + arm.samples)

class Erratic(iotsim.ServerPolicy):
    def on_uplink(self, uplink):
        return iotsim.Settings(sf=self.rng.integers(7, 13))
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text)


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
        yield address, started[0], started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


def assert_a_log_is_sent_once(here, client):
    messages = 20_000
    (here / "log.csv").write_text("time_s\n" + "\n".join(map(str, range(messages))))
    devices = {"count": 5, "traffic": {"kind": "trace", "file": "log.csv"}}
    study = scenario(devices=devices, slots=500, policies=["even"], regret="off")
    study = study.updated({"sweep.seed": [1, 2, 3]})
    sent, real = [], client.submit

    def submit(*args, **options):
        sent.extend(len(arg) for arg in args if isinstance(arg, bytes))
        return real(*args, **options)

    with mock.patch.object(client, "submit", submit):
        assert run(study, cluster=client).runs.equals(run(study).runs)
    assert len(sent) == 1 + 3 and 8 * messages < sum(sent) < 1.2 * 8 * messages


HEARD = []


class Counting(iotsim.ServerPolicy):
    """Workers cannot import this module, so the class and its global must travel."""

    def on_uplink(self, uplink):
        HEARD.append(uplink)
        self.record("heard", len(HEARD))


def assert_server_and_device_policies_agree(client):
    policies = [{"name": "ucb", "adr": "mine.py:Erratic"}, "steward", "selfish-thompson", Counting]
    radio = {"kind": "lora", "fading": "rayleigh"}
    study = scenario(
        devices=poisson(6, "5 min"), policies=policies, slots=1200, runs=2, radio=radio
    )
    assert run(study, cluster=client).runs.equals(run(study).runs)


def assert_index_rules_agree(client):
    selfish = {"name": "mine.py:rule", "selfish": True, "label": "selfish"}
    policies = ["mine.py:rule", selfish]
    study = scenario(policies=policies, slots=200)
    assert run(study, cluster=client).runs.equals(run(study).runs)


def assert_other_versions_are_refused(client):
    def claim(name, version):
        from iotsim.study.versions import code_versions

        code_versions()[name] = version

    for name in ("NumPy", "Numba"):
        client.run(claim, name, "0.1")
        with pytest.raises(iotsim.RunError, match=f"another version of {name} .0.1, where"):
            run("s.toml", runs=1, cluster=client)
        client.run(claim, name, code_versions()[name])


@pytest.mark.slow
def test_a_study_on_a_cluster_whose_parts_fail_in_turn(here, cluster):
    """One test, as a cluster is slow to start."""
    from distributed import Client

    address, scheduler, workers = cluster
    files = {
        "s.toml": SCENARIO,
        "mine.py": PLUGIN,
        "bonus.py": "def draw(rng): return rng.random(2)",
        "quality.csv": "channel,quality\n0,0.9\n1,0.4\n",
    }
    write(here, files)
    local = run("s.toml", "local", log="packets")
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)

        def keep(*arguments, real=runner._keep):
            """As the first run ends, a worker dies and the files go. They travel with the work."""
            workers[0].kill()
            for name in files:
                (here / name).unlink(missing_ok=True)
            real(*arguments)

        with mock.patch.object(runner, "_keep", keep):
            run("s.toml", "remote", cluster=client, log="packets")
        assert (here / "remote/runs.csv").read_bytes() == (local.folder / "runs.csv").read_bytes()
        assert pd.read_parquet("remote/packets").equals(pd.read_parquet("local/packets"))

        write(here, files)
        assert_a_log_is_sent_once(here, client)
        assert_server_and_device_policies_agree(client)
        if EFFORT > 1:  # each process must compile the rules
            assert_index_rules_agree(client)
        assert_other_versions_are_refused(client)

    words = ["run", "s.toml", "--runs", "500", "--cluster", address, "--out", "cut"]
    with subprocess.Popen([*COMMAND, *words], stderr=subprocess.PIPE, text=True) as study:
        wait_for(lambda: any(here.glob("cut/.runs/*/*run?????")))
        scheduler.kill()
        error = re.sub(r"(Compiling|Hint:).*\n", "", study.communicate(timeout=100)[1])
    assert study.returncode == 1 and error.count("\n") == 1, error
    assert error.startswith("error: the Dask cluster failed")
    with pytest.warns(iotsim.ScenarioWarning, match="partial"):
        assert len(iotsim.load_results("cut").runs) > 0


def test_an_unreachable_scheduler_is_a_clear_error(here, command, monkeypatch):
    monkeypatch.setattr("iotsim.study.cluster._CONNECT_S", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))  # held but not listening, so connections are refused
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        code, _, error = command("run", "paper-left", "--cluster", address)
    assert code == 2 and "cannot reach a Dask scheduler" in error
    assert "Traceback" not in error and not any(here.iterdir())
