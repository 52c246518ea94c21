"""Compiles every kernel, once for each installation, before any worker needs one."""

import hashlib
import os
import sys
from functools import cache

from iotsim._jit import KERNEL_SOURCES, cache_folder
from iotsim._sources import PACKAGE, source_files
from iotsim.study.warm_up import exercise


@cache
def ensure_compiled() -> None:
    """Fill Numba's disk cache, unless it is already complete for these source files."""
    folder = cache_folder()
    if folder is None:
        _say(
            "Compiling as needed in every process, as no folder can hold the result. "
            "Set NUMBA_CACHE_DIR."
        )
        return
    # Numba's cache is valid only for the same source paths and modification times.
    done = folder / f"complete-{hashlib.sha256(os.fsencode(PACKAGE)).hexdigest()[:16]}"
    stamp = " ".join(str(path.stat().st_mtime_ns) for path in source_files(*KERNEL_SOURCES))

    def is_done() -> bool:
        return done.exists() and done.read_text() == stamp

    if is_done():
        return
    from filelock import FileLock

    with FileLock(folder / "lock"):
        if not is_done():
            _say("Compiling the policies and solvers. This happens once and takes about a minute.")
            exercise()
            done.write_text(stamp)


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
