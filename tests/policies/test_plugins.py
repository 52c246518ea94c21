import subprocess
import sys

import pytest
from support import SMALL, bernoulli, simulate

import iotsim

PLUGIN = """
import iotsim

class Mine(iotsim.Policy):
    def allocate(self, evidence):
        {}
"""


@pytest.mark.parametrize("engine", ["simpy", "fast"])
@pytest.mark.parametrize(
    ("body", "says"),
    [
        ("return [5, 5] if evidence.round < 7 else 1 / 0", "round 7: ZeroDivisionError"),
        ("raise SystemExit(0)", "round 1: SystemExit"),
        ("return [5, 4]", "places 9 devices, and there are 10"),
        ("return [10]", "a count for each of the 2 channels"),
        ("return [11, -1]", "from 0"),
        ("return [4.5, 5.5]", "whole numbers"),
        ("return None", "wrong allocation in round 1, None"),
        ("return self.problem.best([float('nan'), 1])", "values must be 2 numbers"),
        ("return self.problem.best([1, 1], required=[2])", "must be 0 to 1"),
    ],
)
def test_a_faulty_plugin_is_named_and_the_other_runs_are_kept(here, command, engine, body, says):
    (here / "mine.py").write_text(PLUGIN.format(body))
    (here / "s.toml").write_text(SMALL.replace('"ucb"', '"ucb", "mine.py:Mine"'))
    code, _, error = command("run", "s.toml", "--out", "out", "--engine", engine, "--jobs", 1)
    assert code == 1 and "policy 'Mine'" in error and says in error and "Traceback" not in error
    with pytest.warns(iotsim.ScenarioWarning, match="partial"):
        partial = iotsim.load_results("out")
    assert (partial.complete, list(partial.runs["policy"])) == (False, ["ucb", "ucb"])


class Curious(iotsim.Policy):
    def __init__(self, devices):
        assert (self.problem.devices, self.problem.channels, self.problem.horizon) == (
            devices,
            2,
            1000,
        )

    def allocate(self, evidence):
        evidence.samples[:] = -1  # a copy, so this harms nothing
        return self.problem.best([float("inf"), -1], required=[False, True])


def test_a_plugin_gets_its_problem_and_options():
    results = simulate(policies=[{"name": Curious, "devices": 10}])
    assert list(results.channels["allocation"]) == [9, 1]
    assert (results.channels["samples"] > 0).all()


def test_a_plugin_may_mute_only_the_surplus():
    results = simulate(devices=bernoulli(7, 0.5), policies=[{"name": Curious, "devices": 7}])
    assert (list(results.channels["allocation"]), results.runs["muted_devices"][0]) == ([2, 2], 3)


def test_a_plugins_module_state_does_not_leak_between_runs(here):
    body = "SEEN.append(1); assert len(SEEN) == evidence.round; return [5, 5]"
    (here / "mine.py").write_text(PLUGIN.format(body) + "SEEN = []")
    assert len(simulate(policies=["mine.py:Mine"], runs=3, slots=20).runs) == 3


SCRIPT = """
import sys, iotsim
FIRST = int(sys.argv[1])

def counts(rng):
    first = FIRST + rng.integers(2)
    return [first, 30 - first]

class Mine(iotsim.Policy):
    def allocate(self, evidence):
        return counts(self.rng)

scenario = iotsim.load_scenario("paper-left", {"policies": [Mine], "duration": "50 s", "runs": 4})
results = iotsim.run(scenario, jobs=int(sys.argv[2]))
print(results.manifest["digest"], list(results.runs["regret"]))
"""


@pytest.mark.slow
def test_a_class_in_a_script_with_no_main_guard_runs_in_workers_and_has_a_stable_digest(here):
    (here / "script.py").write_text(SCRIPT)
    serial, parallel, edited = (
        subprocess.check_output([sys.executable, "script.py", *words], text=True)
        for words in (["3", "1"], ["3", "2"], ["4", "1"])
    )
    assert serial == parallel
    assert serial.split()[0] != edited.split()[0]
