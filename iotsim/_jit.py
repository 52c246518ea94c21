"""Numba compilation. A function is compiled when it is first needed, and then cached on disk.

Numba notices an edit only in the file of the function that it loads, not in the files of the
functions it calls. So compiled code comes in *families*, and each family's cache folder is named
after all the sources that its code uses.
"""

import multiprocessing
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from iotsim._sources import PACKAGE, source_digest, source_files

Function = TypeVar("Function", bound=Callable[..., Any])
Records: TypeAlias = Any  # a structured array; compiled code reads its fields as attributes
Record: TypeAlias = Any  # one row of it

_SOLVERS = ("_jit.py", "_pointers.py", "allocation/*.py")
_ALLOCATION_POLICIES = (
    *_SOLVERS,
    "policies/allocation/*.py",
    "policies/index_rules/arm.py",
    *(
        f"policies/hosting/{name}.py"
        for name in ("options", "rates", "schedule", "trace", "user_kernel")
    ),
)
_DEVICE_POLICIES = (*_ALLOCATION_POLICIES, "policies/device/*.py")
_SLOTS = ("radio/medium.py", "fast/slotted/slots.py")
_DRAWS = ("_jit.py", "radio/compiled_draws.py", "radio/fading.py", "radio/hashed_draws.py")
# Each family lists the files of its own functions, and of the functions and constants that they
# use. A function belongs to the first family that lists its file.
FAMILIES = {
    "solvers": _SOLVERS,
    "allocation-policies": _ALLOCATION_POLICIES,
    "device-policies": _DEVICE_POLICIES,
    "allocation-loop": (*_ALLOCATION_POLICIES, *_SLOTS, "fast/slotted/allocation_loop.py"),
    "device-loop": (*_DEVICE_POLICIES, *_SLOTS, "fast/slotted/device_loop.py"),
    "link-changes": (*_DRAWS, "radio/changes/drift.py", "radio/changes/waypoints.py"),
    "open-loop": (
        *_DRAWS,
        "fast/open_loop/*.py",
        *(f"radio/{name}.py" for name in ("capture", "lora", "medium", "propagation")),
        "results/metrics.py",
        "world/traffic.py",
    ),
}


@cache
def _files_of(family: str) -> frozenset[Path]:
    return frozenset(source_files(*FAMILIES[family]))


def family_of(file: Path) -> str:
    """Return the family of the compiled functions in one of the package's files."""
    for family in FAMILIES:
        if file in _files_of(family):
            return family
    raise LookupError(f"{file} has compiled code, so one of _jit.FAMILIES must list it")


@cache
def cache_folder(family: str) -> Path | None:
    """Return the first writable folder for a family's compiled code, or None if there is none."""
    sources = source_digest(*FAMILIES[family])
    name = f"iotsim-{family}-{sources}-{sys.implementation.cache_tag}-numba{numba.__version__}"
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


def compiled(function: Function) -> Function:
    """Compile a function that creates no arrays.

    Reference counting is turned off, which halves the cost of such a function.
    """
    return _compile(function, _nrt=False)


def compiled_with_arrays(function: Function) -> Function:
    """Compile a function that creates arrays."""
    return _compile(function, _nrt=True)


def _compile(function: Function, **options: object) -> Function:
    folder = cache_folder(family_of(Path(sys.modules[function.__module__].__file__ or "")))
    configured = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)  # read once, as the function is decorated
    try:
        dispatcher = numba.njit(
            cache=folder is not None, error_model="numpy", no_cfunc_wrapper=True, **options
        )(function)
    finally:
        numba.config.CACHE_DIR = configured
    if folder:
        _take_turns(dispatcher, folder / f"{function.__module__}.{function.__name__}.nbl")
    return cast(Function, dispatcher)


def _take_turns(dispatcher: Any, lock: Path) -> None:
    """Let one process at a time load or compile a function, so that only the first compiles it.

    A caller's lock is always taken before its callees', so processes cannot deadlock.
    """
    load_or_compile = dispatcher.compile

    def in_turn(signature: Any) -> Any:
        if isinstance(signature, tuple):  # or each constant argument would get a copy of its own
            signature = tuple(map(numba.types.unliteral, signature))
            if signature in dispatcher.overloads:
                return load_or_compile(signature)
        with global_compiler_lock, FileLock(lock):
            return load_or_compile(signature)

    dispatcher.compile = in_turn


class _Announcer(event.Listener):  # type: ignore[misc]
    """Explains the wait, the first time that this process compiles any of iotsim's functions."""

    def __init__(self) -> None:
        self._may_speak = True

    def on_start(self, started: Any) -> None:
        module = str(started.data["dispatcher"].py_func.__module__)
        if self._may_speak and module.startswith("iotsim."):
            self._may_speak = False
            if cache_folder("solvers") is None:
                _say("in every process, as no folder can hold the result. Set NUMBA_CACHE_DIR.")
            elif multiprocessing.current_process().name == "MainProcess":
                _say("once for this installation. It can take up to a minute.")

    def on_end(self, ended: Any) -> None:
        pass


def _say(when: str) -> None:
    print(f"Compiling the code that this needs, {when}", file=sys.stderr, flush=True)


event.register("numba:compile", _Announcer())
