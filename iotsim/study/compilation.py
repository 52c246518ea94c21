"""Compiles every kernel, once for each installation, before any worker needs one."""

import sys
from functools import cache

from iotsim._jit import cache_folder
from iotsim.study.warm_up import exercise


@cache
def ensure_compiled() -> None:
    folder = cache_folder()
    if folder is None:
        _say(
            "Compiling as needed in every process, as no folder can hold the result. "
            "Set NUMBA_CACHE_DIR."
        )
        return
    done = folder / "complete"
    if done.exists():
        return
    from filelock import FileLock

    with FileLock(folder / "lock"):
        if not done.exists():
            _say("Compiling the policies and solvers. This happens once and takes about 30 s.")
            exercise()
            done.touch()


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
