"""Where jobs are done: in this process, on this machine's cores, or on a Dask cluster."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from iotsim.errors import InputError, RunError
from iotsim.study.versions import code_versions
from iotsim.study.work import Done, Job, perform

_CONNECT_S = 5


def available_cores() -> int:
    from loky import cpu_count

    return int(cpu_count())


def _lost(job: Job, reason: str) -> list[Done]:
    return [Done(key, failure=reason) for key in job.runs]


def _in_parallel(
    jobs: Iterator[Job], submit: Callable[[Job], Future[list[Done]]], width: Callable[[], int]
) -> Iterator[tuple[Job, Future[list[Done]]]]:
    """Keep `width` jobs under way, and yield each as it ends."""
    running: dict[Future[list[Done]], Job] = {}
    while True:
        running |= {submit(job): job for job in islice(jobs, max(0, width() - len(running)))}
        if not running:
            return
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future


def here(jobs: Iterator[Job]) -> Generator[Done, None, None]:
    for job in jobs:
        yield from perform(job, code_versions())


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the main process, and never outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class _Pool:
    """Worker processes. A death breaks every job under way, so the next job gets new workers."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._executor: Any = None

    def submit(self, job: Job) -> Future[list[Done]]:
        from loky import ProcessPoolExecutor

        while True:
            self._executor = self._executor or ProcessPoolExecutor(
                self._size,
                initializer=_serve,
                initargs=(os.getpid(),),
                env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            )
            try:
                future: Future[list[Done]] = self._executor.submit(perform, job, code_versions())
                return future
            except BrokenExecutor:
                self.close()

    def close(self) -> None:
        if self._executor:
            self._executor.shutdown(kill_workers=True)
        self._executor = None


def on_cores(jobs: Iterator[Job], cores: int) -> Generator[Done, None, None]:
    pool, suspects = _Pool(cores), []
    try:
        for job, future in _in_parallel(jobs, pool.submit, lambda: 2 * cores):
            if isinstance(future.exception(), BrokenExecutor):
                suspects.append(job)
            else:
                yield from future.result()
        for job in suspects:  # one run at a time, so that only a run that kills its worker fails
            for key, task in job.runs.items():
                alone = replace(job, runs={key: task})
                try:
                    yield from pool.submit(alone).result()
                except BrokenExecutor:
                    yield from _lost(alone, "its worker process died twice; was it out of memory?")
    finally:
        pool.close()


def connect(cluster: Any, cleanup: ExitStack) -> Any:
    """A Dask client for an address, or the client that was given."""
    if not isinstance(cluster, str):
        if not hasattr(cluster, "get_executor"):
            raise InputError(f"cluster must be an address or a distributed.Client, not {cluster!r}")
        return cluster
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--cluster needs Dask. In a clone of iotsim: pip install ".[cluster]"'
        ) from None
    try:
        return cleanup.enter_context(Client(cluster, timeout=_CONNECT_S, set_as_default=False))
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {cluster} ({error}). Start one with: dask scheduler"
        ) from None


def on_cluster(jobs: Iterator[Job], client: Any) -> Generator[Done, None, None]:
    """Dask itself hands a dead worker's jobs to another."""
    from distributed import KilledWorker

    def width() -> int:
        return 2 * max(1, sum(client.nthreads().values()))

    executor = client.get_executor(pure=False)
    try:
        if not client.nthreads():
            print("Waiting for Dask workers to join.", file=sys.stderr, flush=True)
        for job, future in _in_parallel(
            jobs, lambda job: executor.submit(perform, job, code_versions()), width
        ):
            try:
                yield from future.result()
            except KilledWorker:
                yield from _lost(job, "every worker that tried it died; were they out of memory?")
    except RunError:
        raise
    except Exception as error:
        raise RunError(
            f"the Dask cluster failed: {type(error).__name__}: {error}. Finished runs are kept"
        ) from error
    finally:
        with suppress(Exception):  # the scheduler may be gone
            executor.shutdown(wait=False)
