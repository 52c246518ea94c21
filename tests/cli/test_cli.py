import json
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, SMALL, assert_counts_add_up, run

import iotsim
from iotsim.policies.catalog import BUILT_IN
from iotsim.scenario.loading import bundled
from iotsim.scenario.scenario import points

# Long enough for each script's own policy or process to act.
SHORTENED = {
    "musical_chairs": "1600 slots",
    "own_server_policy": "2 h",
    "reactive_jammer": "41 min",
}


def test_run_prints_a_table_and_where_things_are(here, command, quick_report):
    (here / "s.toml").write_text(SMALL)
    code, out, error = command("run", "s.toml")
    (folder,) = Path("results").iterdir()
    assert (code, error) == (0, "") and folder.name.startswith("s-")
    assert f"{iotsim.load_results(folder).summary['regret_mean'][0]:.1f} ±" in out
    assert str(folder / "figures") in out and (folder / "figures" / "a.pdf").exists()
    (folder / "report.html").unlink()
    assert command("report", folder)[0] == 0 and (folder / "report.html").exists()


def test_with_fixed_devices_the_table_gives_the_managed_ones_share(here, command):
    fixed = '[[devices]]\ncount = 30\nchannel = 0\ntraffic = { kind = "bernoulli", p = 0.1 }\n'
    (here / "s.toml").write_text(SMALL + fixed)
    out = command("run", "s.toml", "--out", "o", "--no-report")[1]
    share = iotsim.load_results("o").summary["managed_success_ratio_mean"][0]
    assert "managed packets" in out and f"{share:.1%}" in out


def test_a_study_of_load_shows_g_and_s_and_every_loss(here, command):
    (here / "s.toml").write_text(SMALL)
    assert "otherwise" not in command("run", "s.toml", "--no-report")[1]
    out = command("run", "s.toml", "--set", "policies=[random]", "--out", "o", "--no-report")[1]
    mean = iotsim.load_results("o").runs.mean(numeric_only=True)
    assert f"{1 - mean['success_ratio'] - mean['collision_rate']:.1%}" in out
    assert " G " in out and " S " in out


def test_json_is_strict_and_the_stored_command_repeats_the_study(here, command):
    settings = ["--set", "duration=50 s", "--set", "sweep.devices.0.count=[3,4]", "--seed", 7]
    _, out, _ = command("run", "paper-left", "--runs", 1, "--no-report", "--json", *settings)
    printed = json.loads(out, parse_constant=pytest.fail)
    assert [row["devices.0.count"] for row in printed["summary"]] == [3, 3, 3, 4, 4, 4]
    words = shlex.split(iotsim.load_results(printed["folder"]).manifest["command"])
    _, again, error = command(*words[1:], "--no-report", "--json")
    assert again == out and "Reusing 6 of 6" in error


def test_check_simulates_and_writes_nothing(here, command):
    assert json.loads(command("check", "paper-left", "--json")[1])["optimal_allocation"] == [26, 4]
    assert "above the largest possible regret" in command("check", "paper-right")[1]
    assert "The network has 3 gateways" in command("check", "trackers")[1]
    assert not any(here.iterdir())


def test_listings(here, command):
    for listing, names in (("policies", BUILT_IN), ("scenarios", bundled())):
        assert set(names) <= set(command(listing)[1].split())
    assert command("scenarios", "jammer")[1] == bundled()["jammer"].read_text("utf-8")
    assert command("scenarios", "jamer")[0] == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(bundled().keys() - {"gauntlet", "ns3"}))  # tested apart
def test_a_bundled_scenario_runs_with_no_warning(name, monkeypatch):
    facts = iotsim.check(name)  # at its full length, as a short run may rightly warn
    monkeypatch.setattr("iotsim.analytic.survey.survey", lambda *_: facts)  # it is slow to repeat
    results = run(iotsim.load_scenario(name, {"duration": "120 s", "warmup": "0 s", "runs": 1}))
    assert (results.manifest["name"], facts["warnings"]) == (name, [])
    assert results.runs["delivered"].sum() > 0
    assert_counts_add_up(results.runs)


def test_the_gauntlet_skips_only_a_policy_that_pins_where_that_is_illegal():
    skipped = {
        point.swept["case"]: list(point.skipped)
        for point in points(iotsim.load_scenario("gauntlet"))
    }
    assert {case: names for case, names in skipped.items() if names} == {"US915": ["ucb"]}


@pytest.mark.slow
@pytest.mark.parametrize(
    "script", sorted((ROOT / "scenarios").glob("*.py")), ids=lambda path: path.name
)
@pytest.mark.filterwarnings("ignore::iotsim.ScenarioWarning")
def test_a_scenario_script_runs(here, script, monkeypatch, quick_report):
    real, full = iotsim.run, iotsim.Scenario
    duration = SHORTENED.get(script.stem, "5 min")
    monkeypatch.setattr(iotsim, "Scenario", lambda **keys: full(**keys | {"duration": duration}))
    monkeypatch.setattr(
        iotsim, "run", lambda study, **keys: real(study, **keys | {"runs": 1, "jobs": 1})
    )
    monkeypatch.setattr(sys, "argv", [str(script), "1"])
    runpy.run_path(str(script), run_name="__main__")
    (folder,) = (here / "results").iterdir()
    assert iotsim.load_results(folder).complete


def test_changes_apply_and_are_recorded_in_order(here, command):
    (here / "s.toml").write_text(SMALL)
    study = iotsim.load_scenario("s.toml", {"devices.0.count": 4, "runs": 1})
    study = study.updated({"sweep.devices.0.count": [2, 3], "sweep.runs": [1, 2]})
    first = run(study.updated({"devices.0.count": 20}))
    assert command(*shlex.split(first.manifest["command"])[1:], "--out", "o", "--no-report")[0] == 0
    assert iotsim.load_results("o").runs.equals(first.runs)
    assert run(study.updated({"warmup": None})).manifest["command"] is None


def test_the_table_ranks_policies_and_shows_messages_and_energy(here, command):
    (here / "s.toml").write_text(SMALL.replace('"ucb"', '"random", "oracle"'))
    out = command("run", "s.toml", "--out", "o", "--no-report")[1]
    share = iotsim.load_results("o").summary["delivery_ratio_mean"][1]
    assert out.index("\noracle ") < out.index(f"{share:.1%}") < out.index("\nrandom ")
    assert "messages" in out and "mJ" not in out
    out = command("run", "s.toml", "--out", "l", "--no-report", "--set", "radio.kind=lora")[1]
    energy_j = iotsim.load_results("l").summary["energy_per_delivery_j_mean"][0]
    assert "mJ" in out and f"{1000 * energy_j:.4g}" in out


def test_many_cases_end_in_one_table_that_a_narrow_terminal_does_not_fold(
    here, command, monkeypatch
):
    cases = "".join(f'[[sweep.case]]\nlabel = "net {n}"\nseed = {n}\n' for n in range(5))
    (here / "s.toml").write_text('regret = "off"' + SMALL.replace("200", "40") + cases)
    words = ["run", "s.toml", "--out", "o", "--no-report"]
    words += [word for name in ("random", "even", "cautious-greedy") for word in ("--policy", name)]
    wide = command(*words)[1]
    row = next(line for line in wide.splitlines() if "net 3" in line)
    shares = iotsim.load_results("o").summary.query("case == 'net 3'")["delivery_ratio_mean"]
    assert sorted(row.split()[-4:]) == sorted(f"{100 * share:.1f}" for share in shares)
    assert wide.count("Network ") == 1 and "Worst case against random" in wide and "Mean of" in wide
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "40")
    rows = [line for line in command(*words)[1].splitlines() if line.startswith("3. net 3")]
    assert len(rows) > 1 and [x for line in rows for x in line.split()[3:]] == row.split()[-4:]


IN_ONE_PROCESS = """
import sys
from iotsim.cli.main import main

for line in sys.argv[1:]:
    sys.argv[1:] = line.split()
    try:
        main()
    except SystemExit as stop:
        print("exit code", stop.code)
"""


@pytest.mark.slow
def test_accented_names_in_an_ascii_locale_work_or_are_explained(here):
    text = SMALL.replace('"ucb"', '{ name = "ucb", label = "größe" }')
    (here / "Zürich.toml").write_text(text, "utf-8")
    (here / "data.toml").write_text(
        text.replace("quality = [0.8, 0.5]", 'trace = "é.csv"'), "utf-8"
    )
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    lines = [
        "run Zürich.toml --no-report",
        "run Zürich.toml --no-report --out é",
        "check data.toml",
    ]
    done = subprocess.run(
        [sys.executable, "-c", IN_ONE_PROCESS, *lines],
        env=ascii_only,
        capture_output=True,
        encoding="utf-8",
    )
    codes = re.findall(r"exit code (\d+)", done.stdout)
    assert codes[:2] == ["0", "0"]
    for folder in (here / "é", *here.glob("results/*")):
        results = iotsim.load_results(folder)
        assert (results.manifest["name"], results.runs["policy"][0]) == ("Zürich", "größe")
    if sys.platform == "linux":  # elsewhere, file names are Unicode in any locale
        assert codes[2] == "2" and "PYTHONUTF8=1" in done.stderr
