"""Whole studies on the open loop: published figures, and `check`'s advice."""

import ns3
import numpy as np
import pytest
from effort import cases
from peers import LORASIM
from support import poisson, run, scenario

import iotsim
from iotsim.fast.open_loop.runner import OpenLoopRun
from iotsim.scenario.scenario import points
from iotsim.study import cost

LONG = ["--set", "runs=400", "--set", "sweep={}"]


@pytest.mark.slow
def test_lorasims_measured_success_ratios():
    """The tolerance is that of the SimPy engine's test, which has fewer packets."""
    counts = cases([1000], [50, 100, 200, 500])
    changes = {"sweep": {"radio.capture": list(LORASIM), "devices.0.count": counts}}
    summary = run(iotsim.load_scenario("lorasim", changes), engine="fast").summary
    places = [(50, 100, 200, 500, 1000).index(count) for count in counts]
    theirs = [ratios[place] for ratios in LORASIM.values() for place in places]
    assert list(summary["success_ratio_mean"]) == pytest.approx(theirs, abs=0.015)


@pytest.mark.slow
def test_ns3s_unconfirmed_networks():
    cases = iotsim.load_scenario("ns3").sweep["case"]
    unconfirmed = [case for case in cases if case["label"] in ns3.UNCONFIRMED]
    study = iotsim.load_scenario("ns3", {"sweep": {"case": unconfirmed}})
    each = [ns3.shares(one) for _, one in run(study, runs=3, engine="fast").runs.groupby("run")]
    for case, theirs in ns3.UNCONFIRMED.items():
        ours = np.array([one[case] for one in each], float)
        error = ours.std(axis=0, ddof=1) / np.sqrt(len(ours))
        assert (abs(ours.mean(axis=0) - theirs) <= ns3.tolerances(case) + 2 * error).all(), case


def test_the_arrays_that_can_grow_do_not_grow_with_the_duration():
    """The devices are overloaded, and keep an hour's history. Arrays grow by doubling."""

    def sizes(hours):
        keys = {"radio": {"kind": "lora", "duty_cycle": "hourly"}, "duration": f"{hours} h"}
        point = next(points(scenario(devices=poisson(9, "2 s", sf=8), policies=["random"], **keys)))
        engine = OpenLoopRun(point, point.policies[0], 0)
        engine.finish()
        return np.array([engine._state.pool.size, engine._state.medium.recent.size])

    assert (sizes(40) <= 2 * sizes(4)).all()


def test_check_suggests_the_fast_engine_only_for_a_long_study_that_it_could_run(command):
    assert "Hint: --engine fast" in (
        out := command("check", "lorasim", *LONG, "--set", "duration=9 days")[1]
    )
    assert "regret" not in out.partition("Hint")[2]
    words = "check", "lorasim", *LONG, "--set"
    assert "would leave regret empty" in command(*words, "regret=auto")[1]
    assert "Hint" not in command(*words, "duration=1 h")[1]
    for other in ("engine=fast", "devices.0.confirmed=true"):
        assert "Hint" not in command(*words, "duration=900 days", "--set", other)[1]


def test_run_gives_the_hint_before_it_starts(here, command, monkeypatch):
    monkeypatch.setattr(cost, "_WORTH_A_HINT_S", 0)
    words = (
        "run",
        "lorasim",
        "--set",
        "sweep={}",
        "--set",
        "duration=1 h",
        "--runs=1",
        "--no-report",
    )
    assert "Hint: --engine fast" in command(*words)[2]
    assert "Hint" not in command(*words, "--engine=fast")[2]


def test_the_forecast_knows_that_the_open_loop_is_quicker_and_smaller():
    study = iotsim.load_scenario("lorasim", {"sweep": {}, "devices.0.count": 20_000})
    simpy, fast = (iotsim.check(study.updated({"engine": name})) for name in ("simpy", "fast"))
    assert (
        simpy["estimated_seconds"] / 100
        < fast["estimated_seconds"]
        < simpy["estimated_seconds"] / 10
    )
    assert cost.START_BYTES < fast["estimated_bytes"] < simpy["estimated_bytes"]
