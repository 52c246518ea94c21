"""Measures the time and peak memory of a command. It needs Linux or macOS.

A child's peak memory starts from its parent's. So `measure` runs this file as a small process,
which in turn runs the command. This file must therefore import nothing large.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

_SCRIPT = Path(__file__).resolve()


class Usage(NamedTuple):
    wall_seconds: float
    cpu_seconds: float
    peak_bytes: float


def measure(
    *command: str, folder: str | None = None, one_blas_thread: bool = False, quiet: bool = False
) -> Usage:
    """Run a command in `folder`, or else in a new temporary folder, and return what it used.

    The command's standard output is discarded. With `quiet`, so is its standard error.
    """
    with tempfile.TemporaryDirectory() as new:
        printed = subprocess.check_output(
            [sys.executable, _SCRIPT, *command],
            cwd=folder or new,
            env=os.environ | ({"OPENBLAS_NUM_THREADS": "1"} if one_blas_thread else {}),
            stderr=subprocess.DEVNULL if quiet else None,
        )
    return Usage(*map(float, printed.split()))


if __name__ == "__main__":
    started = time.perf_counter()
    subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
    wall_seconds = time.perf_counter() - started
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak_bytes = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(wall_seconds, used.ru_utime + used.ru_stime, peak_bytes)
