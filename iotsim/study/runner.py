"""Does the runs that a study still lacks, stores each as it ends, and writes the tables."""

import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from iotsim.errors import RunError
from iotsim.results.manifest import REFERENCE, RunKey, key_columns, run_keys
from iotsim.results.store import TABLE_FILES, FolderStore, Store, storing, write_file
from iotsim.scenario.scenario import describe_point
from iotsim.study import workers
from iotsim.study.cost import run_seconds
from iotsim.study.plan import Plan, code_digest
from iotsim.study.work import Done, Job

_JOB_S = 0.2  # short runs travel together, up to about this much work
_WORTH_WORKERS_S = 3.0
_WORTH_A_HINT_S = 120.0


def run_study(
    plan: Plan, store: Store, logs: tuple[str, ...], jobs: int | None, client: Any, progress: bool
) -> dict[str, bytes]:
    """Return the table files. If runs failed, write the rest as partial and raise `RunError`."""
    manifest, folder = plan.manifest, store if isinstance(store, FolderStore) else None
    keys = list(run_keys(manifest))
    missing = keys
    if folder:
        logs = tuple(dict.fromkeys([*logs, *folder.logs_kept()]))  # a log covers every run
        missing = [k for k in keys if not folder.has(k, () if k.policy == REFERENCE else logs)]
        folder.write_manifest(manifest)
        folder.clear_tables()
        folder.drop_logs(keep=keys)
        if progress and len(missing) < len(keys):
            _say(f"Reusing {len(keys) - len(missing):,} of {len(keys):,} runs.")
    seconds = sum(run_seconds(plan, key) for key in missing)
    if progress and plan.fast_applies and seconds > _WORTH_A_HINT_S:
        _say("Hint: --engine fast can run this scenario, many times faster.")

    scratch = folder.runs_folder.absolute() if folder and client is None else None
    work = _jobs(plan, missing, logs, scratch)
    if jobs is None:
        jobs = workers.available_cores() if seconds > _WORTH_WORKERS_S else 1
    if client is not None:
        finished = workers.on_cluster(work, client)
    elif min(jobs, len(missing)) > 1:
        finished = workers.on_cores(work, min(jobs, len(missing)))
    else:
        finished = workers.here(work)
    failures = []
    with closing(finished), _bar(manifest["name"], len(missing), progress) as advance:
        for done in finished:
            if done.failure:
                failures.append((done.key, done.failure))
            else:
                _keep(store, done)
            advance()

    from iotsim.results.assembly import assemble

    files, manifest["rows"] = assemble(manifest, store)
    manifest["complete"] = not failures
    if folder:
        for name, content in files.items():
            write_file(folder.folder / TABLE_FILES[name], content)
        folder.write_manifest(manifest)
    if failures:
        kept = f"; the others are kept in {folder.folder}" if folder else ""
        raise RunError(
            f"{_describe(plan, *min(failures))}\n"
            f"{len(failures):,} of {len(keys):,} runs failed{kept}"
        )
    return files


def _jobs(
    plan: Plan, keys: list[RunKey], logs: tuple[str, ...], scratch: Path | None
) -> Iterator[Job]:
    runs, seconds = {}, 0.0
    for key, following in zip(keys, [*keys[1:], None], strict=False):
        runs[key] = key_columns(plan.manifest, key)
        seconds += run_seconds(plan, key)
        point = plan.points[key.point]
        unpredictable = any(policy.plugin for policy in point.policies)
        if following is None or following.point != key.point or seconds > _JOB_S or unpredictable:
            yield Job(point, runs, logs, scratch, code_digest())
            runs, seconds = {}, 0.0


def _keep(store: Store, done: Done) -> None:
    """The logs go first: a run counts as stored once its record is."""
    for name, log in done.logs.items():
        assert isinstance(store, FolderStore)
        path = store.log_path(name, done.key)
        if isinstance(log, bytes):
            write_file(path, log)
        else:
            with storing(path):
                path.parent.mkdir(exist_ok=True)
                log.replace(path)
    store.put(done.key, done.packed)


def _describe(plan: Plan, key: RunKey, failure: str) -> str:
    point = plan.points[key.point]
    policy = "the reference" if key.policy == REFERENCE else repr(point.policies[key.policy].label)
    place = describe_point(point.swept)
    return f"run {key.run} of {policy}{f' at {place}' if place else ''}: {failure}"


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def _bar(name: str, total: int, wanted: bool) -> Iterator[Callable[[], None]]:
    if not (wanted and total and sys.stderr.isatty()):
        yield lambda: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("runs"),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(name, total=total)
        yield lambda: bar.advance(task)
