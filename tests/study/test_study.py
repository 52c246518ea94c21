"""Runs are reproducible, and a study survives whatever stops it."""

import errno
import os
import pkgutil
import signal
import subprocess
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest
import support
from effort import cases
from support import COMMAND, SMALL, run

import iotsim
from iotsim.study import work

posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
RUNS = 8
STUDY = ["run", "s.toml", "--runs", str(RUNS), "--no-report", "--out"]
# Sleeping leaves time in which to interrupt a study, and costs no CPU.
DAWDLE = """
import os, time
def dawdle(sim):
    print("dawdling", flush=True)
    time.sleep(float(os.environ.get("DAWDLE_S", 0)))
    yield from ()
"""


def scenario(**keys):
    return support.scenario(**{"slots": 200, **keys})


def simulate(**keys):
    return run(scenario(**keys))


@pytest.fixture
def undisturbed(here):
    """Writes the study's files, and gives its runs.csv."""
    (here / "p.py").write_text(DAWDLE)
    (here / "s.toml").write_text('processes = ["p.py:dawdle"]' + SMALL.replace("200", "40"))
    return (run("s.toml", "calm", runs=RUNS).folder / "runs.csv").read_bytes()


def test_a_policys_rows_do_not_depend_on_the_others_and_runs_differ():
    alone = simulate(policies=["thompson"], runs=3).runs
    among = simulate(policies=["selfish-ucb", "scout", "thompson"], runs=3).runs
    assert among.iloc[6:].reset_index(drop=True).equals(alone)
    assert alone["regret"].nunique() == 3
    assert (among.groupby("run")["messages"].nunique() == 1).all()
    assert (
        not simulate(policies=["thompson"], runs=3, seed=1)
        .runs["regret"]
        .isin(alone["regret"])
        .any()
    )


def test_raising_runs_keeps_those_done(tmp_path, performed):
    run(scenario(runs=2), tmp_path, log="packets")
    grown = run(scenario(runs=3), tmp_path, log="packets")
    assert [key.run for key in performed] == [0, 1, 2]
    assert grown.runs.equals(simulate(runs=3).runs)


@pytest.mark.parametrize(
    ("pattern", "repeated"),
    [
        (".runs/*/*run00001", 1),
        ("packets/*run00001*", 1),
        ("runs.csv", 0),
        ("series.parquet", 0),
        ("manifest.json", 0),
    ],
)
def test_a_truncated_file_is_noticed_and_made_again(tmp_path, performed, pattern, repeated):
    whole = run(scenario(runs=3), tmp_path, log="packets")
    (path,) = tmp_path.glob(pattern)
    size = path.stat().st_size
    os.truncate(path, size - 9)
    if not repeated:
        with pytest.raises(iotsim.InputError, match=f"{path.name} is missing, cut short"):
            iotsim.load_results(tmp_path)
    run(scenario(runs=3), tmp_path, log="packets")
    assert (len(performed), path.stat().st_size) == (3 + repeated, size)
    assert iotsim.load_results(tmp_path).runs.equals(whole.runs)


def test_a_full_disk_loses_no_finished_run(tmp_path, monkeypatch, performed):
    real = Path.write_bytes

    def full(path, content):
        if "run00002" in path.name:
            real(path, content[:50])
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, content)

    with monkeypatch.context() as patch, pytest.raises(iotsim.RunError, match="No space left"):
        patch.setattr(Path, "write_bytes", full)
        run(scenario(runs=4), tmp_path)
    performed.clear()
    resumed = run(scenario(runs=4), tmp_path)
    assert [key.run for key in performed] == [2, 3]
    assert resumed.runs.equals(simulate(runs=4).runs)


def under_way(folder):
    """Start the study, and return once it has stored a run."""
    process = subprocess.Popen(
        [*COMMAND, *STUDY, folder, "--jobs", "2", "--json"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=os.environ | {"DAWDLE_S": "1"},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    while not any(folder.glob(".runs/*/*run?????")):
        assert process.poll() is None
        time.sleep(0.01)
    return process, psutil.Process(process.pid).children(recursive=True)


def assert_gone(processes):
    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    for _ in range(300):
        if not any(map(alive, processes)):
            return
        time.sleep(0.1)
    pytest.fail("a worker outlived the study")


@pytest.mark.slow
@posix
@pytest.mark.parametrize("how", cases(["ctrl-c"], ["kill"]))
def test_an_interrupted_study_leaves_no_worker_and_resumes(here, undisturbed, command, how):
    process, workers = under_way(here / "out")
    if how == "kill":
        process.kill()
    else:
        os.killpg(process.pid, signal.SIGINT)
    assert process.wait() == (-9 if how == "kill" else 130)
    assert len(workers) >= 2
    assert_gone(workers)
    out, error = process.communicate()
    assert b"dawdling" in error and not out  # under --json, even a worker prints to stderr
    with pytest.warns(iotsim.ScenarioWarning, match="partial"):
        partial = iotsim.load_results("out")
    assert not partial.complete and 0 < len(partial.runs) < RUNS
    code, _, error = command(*STUDY, "out", "--jobs", 1)
    assert code == 0 and "Reusing" in error
    assert (here / "out" / "runs.csv").read_bytes() == undisturbed


def test_a_second_study_is_kept_out_of_a_folder(tmp_path, monkeypatch):
    real, refused = work._perform, []

    def perform(*arguments):
        with pytest.raises(iotsim.InputError, match="another iotsim process") as refusal:
            run(scenario(slots=20), tmp_path)
        refused.append(refusal)
        return real(*arguments)

    monkeypatch.setattr(work, "_perform", perform)
    assert run(scenario(slots=20), tmp_path).complete and refused


DYING = """
import os, time, iotsim

class Once(iotsim.Policy):
    def allocate(self, evidence):
        if not os.path.isdir("died"):
            os.mkdir("died")
            os._exit(3)
        return [5, 5]

class Fatal(iotsim.Policy):
    def allocate(self, evidence):
        while not os.path.isdir("died"):  # or Once might first die when it is tried again
            time.sleep(0.01)
        os._exit(3)
"""


@pytest.mark.slow
def test_a_dead_worker_is_replaced_and_a_run_that_always_kills_it_fails_alone(here):
    (here / "p.py").write_text(DYING)
    with pytest.raises(iotsim.RunError, match=r"'Fatal'.*died.*\n1 of 3 runs"):
        run(scenario(policies=["p.py:Once", "p.py:Fatal", "ucb"], slots=20), "out", jobs=2)
    calm = run(scenario(policies=["p.py:Once", "ucb"], slots=20), "calm").folder
    assert (here / "out" / "runs.csv").read_bytes() == (calm / "runs.csv").read_bytes()


def test_a_stored_log_is_kept_up_when_runs_are_added(tmp_path):
    run(scenario(slots=200), tmp_path, log="packets")
    runs = run(scenario(slots=200, runs=3), tmp_path).runs
    assert len(pd.read_parquet(tmp_path / "packets")) == runs["transmissions"].sum()


@pytest.mark.parametrize(
    "where", ["iotsim.study.work.simulate", "iotsim.results.storage.write_tables.assemble"]
)
def test_running_out_of_memory_is_one_line_and_keeps_finished_runs(
    here, command, monkeypatch, performed, where
):
    (here / "s.toml").write_text(SMALL)
    real = pkgutil.resolve_name(where)
    with monkeypatch.context() as patch:
        patch.setattr(where, lambda *a, **k: bytes(2**60) if len(performed) > 1 else real(*a, **k))
        code, _, error = command("run", "s.toml", "--out", "o", "--no-report")
    assert (code, error.count("\n")) == (1, 1) and "out of memory" in error and "kept in o" in error
    performed.clear()
    assert run("s.toml", "o").complete and 0 not in [key.run for key in performed]
