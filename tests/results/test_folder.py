"""Nothing finished is removed or replaced by less without --overwrite; a user's file, never."""

import random
import shutil
from pathlib import Path

import pandas as pd
import pytest
from effort import EFFORT, cases
from support import ROOT, SMALL, run, scenario

import iotsim
from iotsim.report import page
from iotsim.results.record import TABLE_FILES
from iotsim.study import plan, work

FORMAT_1 = ROOT / "tests" / "fixtures" / "format-1" / "results"


def small(**keys):
    return scenario(**{"slots": 20, **keys})


def visible(folder):
    names = (path.relative_to(folder) for path in Path(folder).rglob("*") if path.is_file())
    return {
        n.as_posix(): (folder / n).read_bytes() for n in names if "/." not in f"/{n.as_posix()}"
    }


def copy_visible(source, target):
    """As `cp -r source/* target` does."""
    return shutil.copytree(source, target, ignore=shutil.ignore_patterns(".*"))


def interrupt(*_):
    raise KeyboardInterrupt


def test_asking_for_fewer_runs_removes_nothing(here, command, quick_report, performed):
    (here / "s.toml").write_text(SMALL)
    command("run", "s.toml", "--out", "o", "--runs", 10, "--log", "packets")
    before = visible(here / "o")
    code, out, error = command("run", "s.toml", "--out", "o", "--runs", 1, "--no-report")
    after = visible(here / "o")
    assert code == 0 and "holds 10 runs" in error and "mean of 10 runs" in out
    assert "--runs 10" in iotsim.load_results("o").manifest["command"]
    del before["manifest.json"], after["manifest.json"]
    assert after == before and len(after) == 10 + 6 + 3 and len(performed) == 10


def test_overwrite_keeps_only_what_is_asked_for(tmp_path, performed):
    run(small(runs=3, policies=["ucb", "even"]), tmp_path, log="packets")
    assert len(run(small(), tmp_path, overwrite=True).runs) == 1
    assert (len(performed), len(list(tmp_path.glob(".runs/*/*")))) == (6, 1)
    assert visible(tmp_path).keys() == {"manifest.json", *TABLE_FILES.values()}


def test_a_dropped_policy_leaves_the_tables_and_comes_back_with_its_logs(tmp_path, performed):
    both = small(policies=["ucb", "even"])
    run(both, tmp_path, log="packets")
    before = visible(tmp_path)
    assert list(run(small(policies=["even"]), tmp_path).runs["policy"]) == ["even"]
    assert set(pd.read_parquet(tmp_path / "packets")["policy"]) == {"even"}
    run(both, tmp_path)
    assert (visible(tmp_path), len(performed)) == (before, 2)


def test_a_log_of_one_run_repeats_only_that_run_and_may_be_deleted(tmp_path, performed):
    run(small(runs=3), tmp_path)
    run(small(runs=1), tmp_path, log="packets")
    run(small(runs=3), tmp_path)
    assert set(pd.read_parquet(tmp_path / "packets")["run"]) == {0}
    shutil.rmtree(tmp_path / "packets")
    run(small(runs=3), tmp_path)
    assert len(performed) == 4 and not list(tmp_path.rglob("*packets*"))


def test_a_copys_tables_stay_until_newer_ones_replace_them(here, monkeypatch, quick_report):
    whole = run(small(runs=3), "a", log="packets", report=True)
    before = visible(copy_visible(here / "a", here / "b"))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(work, "_perform", interrupt)
        run(small(runs=4), "b")
    with monkeypatch.context() as patch, pytest.raises(iotsim.RunError):
        patch.setattr(work, "simulate", lambda *_: 1 / 0)
        run(small(runs=4), "b")
    with pytest.raises(iotsim.InputError, match="would be lost"):
        run(small(policies=["even"]), "b")
    assert visible(here / "b") == before
    assert run(small(runs=1), "b").runs.equals(whole.runs)
    assert visible(here / "b").keys() == before.keys()


@pytest.mark.parametrize(
    "mine", [".runs/notes.txt", ".runs/0123456789abcdef/data", "manifest.json"]
)
def test_a_users_folder_with_a_runs_folder_of_its_own_is_refused(tmp_path, mine):
    (tmp_path / ".runs").mkdir()
    (tmp_path / mine).parent.mkdir(exist_ok=True)
    (tmp_path / mine).write_text("{}")
    before = set(tmp_path.rglob("*"))
    with pytest.raises(iotsim.InputError, match="holds other files"):
        run(small(), tmp_path, overwrite=True)
    assert set(tmp_path.rglob("*")) == before


def test_overwrite_replaces_a_study_and_spares_the_users_files(tmp_path, quick_report):
    run(small(), tmp_path, log="packets", report=True)
    (point,) = tmp_path.glob(".runs/*/")
    mine = {tmp_path / name for name in ("notes", "figures/b.png", "packets/points", ".runs/x")}
    for path in (mine := mine | {point / "mine-run00000"}):
        path.write_text("mine")
    with pytest.raises(iotsim.InputError, match=r"another study.*--overwrite"):
        run(small(seed=1), tmp_path)
    assert run(small(seed=1), tmp_path, overwrite=True).runs.equals(run(small(seed=1)).runs)
    assert {*tmp_path.glob("[fnp]*/*"), *tmp_path.glob("*.html"), *point.iterdir()} <= mine
    assert all(path.read_text() == "mine" for path in mine)


def test_overwriting_a_copy_with_no_hidden_files_leaves_nothing_stale(tmp_path, quick_report):
    copy = copy_visible(FORMAT_1, tmp_path / "copy")
    iotsim.load_results(copy).write_report()
    (copy / ".written").unlink()
    (copy / "figures" / "mine.png").write_text("mine")
    with pytest.raises(iotsim.InputError, match="another version of iotsim"):
        run(small(), copy)
    run(small(), copy, overwrite=True)
    assert visible(copy).keys() == {"manifest.json", "figures/mine.png", *TABLE_FILES.values()}


def test_a_folder_of_other_code_is_refused_and_lends_no_run(here, monkeypatch, performed):
    folder = run(small(), True).folder
    monkeypatch.setattr(plan, "code_versions", lambda: {"NumPy": "0.1"})
    with pytest.raises(iotsim.InputError, match="another version"):
        run(small(), folder)
    assert run(small(), True).folder != folder and len(performed) == 2


def test_a_report_of_earlier_tables_is_set_aside_until_there_is_a_new_one(tmp_path, quick_report):
    run(small(), tmp_path, report=True)
    for runs in (2, 3):
        run(small(runs=runs), tmp_path)
        kept = {name for name in visible(tmp_path) if "report" in name or "figures" in name}
        assert kept == {f"outdated-report/{name}" for name in quick_report}
    iotsim.load_results(tmp_path).write_report()
    assert not (tmp_path / "outdated-report").exists() and (tmp_path / "report.html").exists()


def test_a_failed_report_hides_no_results(here, command, monkeypatch):
    monkeypatch.setattr(page, "report_files", lambda tables: bytes(2**60))
    (here / "s.toml").write_text(SMALL)
    code, out, error = command("run", "s.toml", "--out", "o")
    assert code == 0 and "ucb" in out and "Results: o" in out
    assert error.startswith("warning: the report failed (out of memory)")
    assert len(run("s.toml", "o", report=True).runs) == 2


def test_a_users_report_is_not_written_over(tmp_path, quick_report):
    run(small(), tmp_path)
    (tmp_path / "report.html").write_text("mine")
    run(small(runs=2), tmp_path, report=True)
    assert (tmp_path / "report.html").read_text() == "mine"


POLICIES, COUNTS = ["ucb", "even", "random"], [3, 5]


def sweeping(policies, counts, runs):
    sweep = {"devices.0.count": counts}
    return small(policies=policies, runs=runs, sweep=sweep, regret="measured", slots=20)


def rows_of(table):
    """The text of each run's rows."""
    lines = table.to_csv(index=False, header=False).splitlines()
    places = table.groupby(["devices.0.count", "policy", "run"]).indices
    return {key: (list(table), [lines[i] for i in rows]) for key, rows in places.items()}


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    results = run(sweeping(POLICIES, COUNTS, 3), tmp_path_factory.mktemp("all"), log="packets")
    return rows_of(results.runs), rows_of(pd.read_parquet(results.folder / "packets"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*partial results")
@pytest.mark.parametrize("seed", cases(range(2), range(2, 4 * EFFORT)))
def test_no_sequence_of_commands_loses_or_repeats_a_run(tmp_path, monkeypatch, truth, seed):
    """An interruption strikes at any of the renamings, by which every file is written or moved."""
    rng, folder = random.Random(seed), tmp_path / "0"
    stored, logged, tabled, fuse = set(), set(), set(), [0]
    real_replace, real_perform = Path.replace, work._perform
    running = {}

    def replace(source, target):
        fuse[0] -= 1
        if fuse[0] == 0:
            raise KeyboardInterrupt
        real_replace(source, target)
        if (run_id := running.get(target.name, {}).get(target.parent.name)) is not None:
            stored.add(run_id)

    def perform(job, key, task):
        run_id = job.point.devices, task.policy and task.policy.label, key.run
        assert run_id not in stored or (task.logs and run_id not in logged), "repeated"
        point = manifest["points"][key.point]
        name = point["policies"][key.policy]["identity"] if task.policy else "reference"
        running.setdefault(f"{name}-run{key.run:05}", {})[point["identity"]] = run_id
        return real_perform(job, key, task)

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(work, "_perform", perform)
    for step in range(1, 11):
        policies = rng.sample(POLICIES, rng.randint(1, 3))
        counts, runs = rng.sample(COUNTS, rng.randint(1, 2)), rng.randint(1, 3)
        study, log = sweeping(policies, counts, runs), rng.choice(["", "", "packets"])
        manifest = plan.make_plan(study).manifest
        if tabled and rng.random() < 0.15:
            folder, stored = copy_visible(folder, tmp_path / str(step)), set()
            logged &= tabled
        ours = {r for r in stored | tabled if r[0] in counts and r[1] in policies}
        asked = {(c, p, r) for c in counts for p in policies for r in range(runs)}
        fuse[0] = rng.choice([0, 0, rng.randint(1, 12), rng.randint(1, 40)])
        try:
            run(study, folder, log=log)
            stopped = False
        except KeyboardInterrupt:
            stopped = True
        except iotsim.InputError as error:
            assert "would be lost" in str(error) and tabled - ours
            continue
        fuse[0] = 0
        if not (folder / "manifest.json").exists():
            continue
        results = iotsim.load_results(folder)
        shown = rows_of(results.runs)
        assert shown.items() <= truth[0].items()
        assert tabled <= stored | shown.keys(), "lost"
        tabled = set(shown) if "rows" in results.manifest else set()
        if not stopped:
            assert tabled == asked | {r for r in ours if (r[0], None, r[2]) in stored}
            logs = (
                rows_of(pd.read_parquet(folder / "packets"))
                if (folder / "packets").exists()
                else {}
            )
            assert logs.items() <= truth[1].items() and logs.keys() <= tabled
            assert ((logged & tabled) | (asked if log else set())) & truth[1].keys() <= logs.keys()
            logged |= logs.keys()
