"""A job: a few runs at one sweep point, with everything that a worker needs to do them."""

import tempfile
import traceback
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from uuid import uuid4

from iotsim.errors import RunError
from iotsim.results.logs import Log
from iotsim.results.manifest import REFERENCE, RunKey
from iotsim.study.compilation import ensure_compiled
from iotsim.study.one_run import reference, simulate
from iotsim.study.plan import code_digest
from iotsim.world.spec import Point


@dataclass(frozen=True)
class Job:
    point: Point
    runs: dict[RunKey, dict[str, Any]]  # each with the columns that name it in a log
    logs: tuple[str, ...]
    scratch: Path | None  # where logs are left; None if they must be sent back
    code: str


@dataclass
class Done:
    key: RunKey
    packed: bytes = b""
    logs: dict[str, Path | bytes] = field(default_factory=dict)
    failure: str | None = None


def perform(job: Job) -> list[Done]:
    """Do each run. One that fails is reported, and the rest go on."""
    if job.code != code_digest():
        raise RunError("a worker has another version of iotsim; install the same one everywhere")
    ensure_compiled()
    results = []
    for key, columns in job.runs.items():
        try:
            results.append(_perform(job, key, columns))
        except RunError as error:
            results.append(Done(key, failure=str(error)))
        except (OSError, MemoryError) as error:
            results.append(Done(key, failure=f"{type(error).__name__}: {error}"))
        except Exception:
            results.append(Done(key, failure=f"iotsim has a fault:\n{traceback.format_exc()}"))
    return results


def _perform(job: Job, key: RunKey, columns: dict[str, Any]) -> Done:
    if key.policy == REFERENCE:
        return Done(key, reference(job.point, key.run).pack())
    with ExitStack() as cleanup:
        scratch = job.scratch
        if job.logs and scratch is None:
            scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        paths = {name: scratch / f".{uuid4().hex}.part" for name in job.logs if scratch}
        with ExitStack() as writing:
            logs = {n: writing.enter_context(closing(Log(p, n, columns))) for n, p in paths.items()}
            record = simulate(job.point, job.point.policies[key.policy], key.run, logs)
        record.log_bytes = {name: path.stat().st_size for name, path in paths.items()}
        return Done(
            key, record.pack(), {n: p if job.scratch else p.read_bytes() for n, p in paths.items()}
        )
