"""Runs jobs on a Dask cluster, whose workers need not share a disk with this process."""

import hashlib
import io
import logging
import pickle
import sys
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from typing import Any
from uuid import uuid4

import cloudpickle
import numpy as np

from iotsim.errors import InputError, RunError, one_line
from iotsim.study.versions import code_versions
from iotsim.study.work import Done, Job, perform, require_versions
from iotsim.study.workers import in_parallel, lost

_CONNECT_S = 5
_LARGE_BYTES, _LARGE_ITEMS = 32_000, 1_000


def connect(cluster: Any, cleanup: ExitStack) -> Any:
    """Return a Dask client for an address, or the client that was given."""
    if not isinstance(cluster, str):
        if not hasattr(cluster, "get_executor"):
            raise InputError(f"cluster must be an address or a distributed.Client, not {cluster!r}")
        return cluster
    try:
        from distributed import Client
        from distributed.versions import VersionMismatchWarning
    except ImportError:
        raise InputError(
            '--cluster needs Dask. In a clone of iotsim: pip install ".[cluster]"'
        ) from None
    cleanup.enter_context(_quiet_logs())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # each job checks what matters
            client = Client(cluster, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {cluster} ({error}). Start one with: dask scheduler"
        ) from None

    def close() -> None:
        with suppress(Exception):  # the scheduler may be gone
            client.close()

    cleanup.callback(close)
    return client


@contextmanager
def _quiet_logs() -> Iterator[None]:
    """Silence logging. Dask logs a traceback for each fault that iotsim reports anyway."""
    before = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(before)


class JobSerializer:
    """Packs jobs so that each large part, such as a replayed log, is sent just once."""

    def __init__(self, client: Any) -> None:
        self._client, self._prefix = client, f"iotsim-data-{uuid4().hex}"
        # Keyed by id(part). The part is kept too, so that its id cannot be reused.
        self._digests: dict[int, tuple[object, str]] = {}
        self._sent: dict[str, Any] = {}

    def pack(self, job: Job) -> tuple[bytes, list[Any]]:
        """Return the job pickled without its large parts, and a Dask future for each such part."""
        parts: dict[str, int] = {}

        def number(item: object) -> int | None:
            return parts.setdefault(self._send(item), len(parts)) if _is_large(item) else None

        class Packer(cloudpickle.Pickler):  # type: ignore[misc]
            persistent_id = staticmethod(number)

        file = io.BytesIO()
        Packer(file).dump(job)
        return file.getvalue(), [self._sent[digest] for digest in parts]

    def _send(self, item: object) -> str:
        if id(item) not in self._digests:
            packed = cloudpickle.dumps(item)
            digest = hashlib.sha256(packed).hexdigest()
            self._digests[id(item)] = item, digest
            if digest not in self._sent:
                # Dask can recompute a task if its worker dies, but not scattered data.
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    key = f"{self._prefix}-{digest[:16]}"
                    self._sent[digest] = self._client.submit(bytes, packed, key=key)
        return self._digests[id(item)][1]


def _is_large(item: object) -> bool:
    if isinstance(item, np.ndarray):
        return item.nbytes > _LARGE_BYTES
    if type(item) in (bytes, str):
        return sys.getsizeof(item) > _LARGE_BYTES
    return type(item) is tuple and len(item) > _LARGE_ITEMS


def _perform_packed(versions: dict[str, str], packed: bytes, *parts: bytes) -> list[Done]:
    require_versions(versions)

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, number: int) -> object:
            return pickle.loads(parts[number])

    return perform(Unpacker(io.BytesIO(packed)).load(), versions)


def on_cluster(jobs: Iterator[Job], client: Any) -> Generator[Done, None, None]:
    """Run the jobs on the cluster and yield each run's result.

    Dask itself gives a dead worker's jobs to another worker.
    """
    from distributed import KilledWorker

    serializer, executor, idle = JobSerializer(client), client.get_executor(pure=False), False
    versions = code_versions()

    def width() -> int:
        nonlocal idle
        if client.status != "running":
            raise ConnectionError("its scheduler is gone")
        threads = sum(client.nthreads().values())
        if not threads and not idle:
            print("Waiting for Dask workers to join.", file=sys.stderr, flush=True)
        idle = not threads
        return 2 * max(1, int(threads))

    def submit(job: Job) -> Future[list[Done]]:
        packed, parts = serializer.pack(job)
        future: Future[list[Done]] = executor.submit(_perform_packed, versions, packed, *parts)
        return future

    try:
        for job, future in in_parallel(jobs, submit, width):
            try:
                yield from future.result()
            except KilledWorker:
                yield from lost(job, "every worker that tried it died; were they out of memory?")
    except RunError:
        raise
    except Exception as error:
        raise RunError(
            f"the Dask cluster failed ({one_line(error)}). Finished runs are kept; "
            "run the same command again to go on"
        ) from None
    finally:
        with suppress(Exception):  # the scheduler may be gone
            executor.shutdown(wait=False)
