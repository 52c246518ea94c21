"""Numba compilation, cached on disk.

Numba notices an edit only in the file of the function that it loads, not in the files of the
functions it calls. The cache folder is therefore named after all the compiled sources.
"""

import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba

from iotsim._sources import PACKAGE, source_digest

Function = TypeVar("Function", bound=Callable[..., Any])
Records: TypeAlias = Any  # a structured array; compiled code reads its fields as attributes
Record: TypeAlias = Any  # one row of it

KERNEL_SOURCES = (
    "_jit.py",
    "allocation/*.py",
    "policies/allocation/*.py",
    "policies/device/selfish_thompson.py",
    *(f"policies/hosting/{name}.py" for name in ("options", "rates", "schedule", "trace")),
    "fast/slotted/loop.py",
    "fast/slotted/linking.py",
)


@cache
def cache_folder() -> Path | None:
    """Return the first writable folder for compiled code, or None if there is none."""
    sources = source_digest(*KERNEL_SOURCES)
    name = f"iotsim-{sources}-{sys.implementation.cache_tag}-numba{numba.__version__}"
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    for root in (os.environ.get("NUMBA_CACHE_DIR"), PACKAGE / "__pycache__", user):
        if root:
            try:
                folder = Path(root).expanduser() / name
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except (OSError, RuntimeError):  # RuntimeError: the user has no home folder
                continue
            return folder
    return None


def _compile(function: Function, **options: object) -> Function:
    folder = cache_folder()
    configured = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)  # read once, as the function is decorated
    try:
        jit = numba.njit(cache=folder is not None, error_model="numpy", **options)
        return cast(Function, jit(function))
    finally:
        numba.config.CACHE_DIR = configured


def compiled(function: Function) -> Function:
    """Compile a function that creates no arrays.

    Reference counting is turned off, which halves the cost of such a function.
    """
    return _compile(function, _nrt=False)


def compiled_with_arrays(function: Function) -> Function:
    """Compile a function that creates arrays."""
    return _compile(function, _nrt=True)
