"""Atomic file writes, and the lock that lets only one process at a time write to a folder."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from iotsim.errors import InputError, RunError, locale_fault

LOCK = ".lock"


def refuse_unnamable(folder: Path, with_logs: bool) -> None:
    """Refuse a path that the locale cannot encode. With logs, it must also be valid UTF-8."""
    try:
        os.fsencode(folder)
        if with_logs:
            str(folder.absolute()).encode()
    except UnicodeError as error:
        raise InputError(locale_fault(error)) from None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder and hold its lock. Raise `InputError` if another process holds it."""
    from filelock import FileLock, Timeout

    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(folder / LOCK, timeout=0))
        except Timeout:
            raise InputError(f"another iotsim process is writing to {folder}") from None
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror}") from None
        yield


@contextmanager
def storing(path: Path) -> Iterator[None]:
    """Turn an `OSError` into a `RunError` that names `path` and says how to resume."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"cannot write {path}: {error.strerror or error}. "
            "Finished runs are kept; run the same command again to go on"
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write, and rename it to `path` if the block succeeds."""
    part = path.with_name(f".{path.name}.part")
    with storing(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            yield part
            part.replace(path)
        finally:
            part.unlink(missing_ok=True)


def scratch_file(folder: Path) -> Path:
    """Return a new temporary file name. The next study removes any such files that are left."""
    return folder / f".{uuid4().hex}.part"


def clear_scratch(folder: Path) -> None:
    for path in folder.glob(f".{'[0-9a-f]' * 32}.part"):
        path.unlink(missing_ok=True)


def write_file(path: Path, content: bytes) -> None:
    with replacing(path) as part:
        part.write_bytes(content)


def put_file(path: Path, content: bytes | Path) -> None:
    """Write `content` to `path` or, if `content` is itself a path, move that file there."""
    if isinstance(content, bytes):
        write_file(path, content)
    else:
        move(content, path)


def move(source: Path, target: Path) -> None:
    with storing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        source.replace(target)


def remove_if_empty(*folders: Path) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
