"""What `check` counts, and the runs that are refused. benchmarks/estimates.py tests the prices."""

import pytest
from support import SMALL, bernoulli, run, scenario

import iotsim
from iotsim import _api
from iotsim.results.storage.manifest import RunKey
from iotsim.study import capacity
from iotsim.study.plan import make_plan

FLICKER = {"kind": "bursty", "good": 1, "bad": 0, "mean_good": "1 ms", "mean_bad": "3 ms"}


def counts(study):
    return make_plan(study).cost(RunKey(0, 0, 0)).counts


def test_the_estimate_counts_channel_changes_gateways_and_commands():
    assert counts(scenario([FLICKER, 0.5]))["channel changes"] == pytest.approx(500_000, abs=2)
    assert counts(scenario(gateways=[{}] * 5))["receptions"] == pytest.approx(4 * 500)
    for policy in ("ucb", "thompson"):
        study = scenario(devices=bernoulli(100, 0.005), policies=[policy], runs=3)
        sent = run(study).runs["commands_sent"].mean()
        assert sent / 10 < counts(study)["commands"] < sent * 10


def test_a_run_of_over_a_year_is_refused_and_check_says_so(here, command):
    (here / "s.toml").write_text(SMALL.replace("200 slots", "3000 days"))
    flicker = '{kind="bursty", good=1, bad=0, mean_good="1 us", mean_bad="1 us"}'
    words = ["s.toml", "--set", f"sweep.channels.quality.0=[0.5, {flicker}]"]
    code, _, error = command("run", *words)
    assert code == 2 and not (here / "results").exists()
    assert all(part in error for part in ("s.toml: sweep point", "years", "channel changes"))
    code, out, error = command("check", *words)
    assert code == 0 and "years of one core" in out and "iotsim run refuses this" in error


def test_a_run_that_cannot_fit_in_memory_is_refused(here, monkeypatch):
    crowd = scenario(devices=bernoulli(2_000_000, 1e-7))
    assert iotsim.check(crowd)["estimated_bytes"] > 2e9
    monkeypatch.setattr(_api, "memory_bytes", lambda: 1e9)
    with pytest.raises(iotsim.InputError, match=r"GB of memory, mostly for its 2e\+06 devices"):
        run(crowd, "out")
    assert not any(here.iterdir()) and run(crowd, engine="fast").complete


def test_a_containers_limit_is_the_machines_memory(tmp_path, monkeypatch):
    files = [tmp_path / name for name in ("absent", "none", "limit")]
    files[1].write_text("max\n")
    files[2].write_text("12345\n")
    monkeypatch.setattr(capacity, "_CONTAINER_LIMITS", files)
    assert capacity.memory_bytes() == 12345
