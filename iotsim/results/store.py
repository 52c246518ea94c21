"""Where finished runs are kept: in memory, or in a folder that one process at a time may write."""

import json
import shutil
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from iotsim.errors import InputError, RunError
from iotsim.results.logs import LOG_COLUMNS
from iotsim.results.manifest import NAME, DamagedError, Manifest, RunKey, read_manifest
from iotsim.results.record import TABLES, RunRecord, unpack

TABLE_FILES = {"runs": "runs.csv", "summary": "summary.csv"} | {t: f"{t}.parquet" for t in TABLES}
_RUNS, _LOCK, _EXTRAS = ".runs", ".lock", ".written"
_LOG_FILES = "point*-run*.parquet"
_HARMLESS = {_LOCK, ".DS_Store", "Thumbs.db", "desktop.ini"}


class MemoryStore:
    def __init__(self) -> None:
        self._runs: dict[RunKey, bytes] = {}

    def get(self, key: RunKey) -> RunRecord | None:
        return unpack(self._runs[key]) if key in self._runs else None

    def put(self, key: RunKey, packed: bytes) -> None:
        self._runs[key] = packed


class FolderStore:
    def __init__(self, folder: Path, digest: str) -> None:
        self.folder, self._digest = folder, digest
        self.runs_folder = folder / _RUNS / digest[:16]

    def get(self, key: RunKey) -> RunRecord | None:
        try:
            return unpack((self.runs_folder / key.stem).read_bytes())
        except FileNotFoundError:
            return None

    def put(self, key: RunKey, packed: bytes) -> None:
        write_file(self.runs_folder / key.stem, packed)

    def log_path(self, name: str, key: RunKey) -> Path:
        return self.folder / name / f"{key.stem}.parquet"

    def has(self, key: RunKey, logs: Collection[str]) -> bool:
        """Whether the run is stored whole, with these logs."""
        record = self.get(key)
        paths = {name: self.log_path(name, key) for name in logs}
        return record is not None and all(
            path.is_file() and path.stat().st_size == record.log_bytes.get(name)
            for name, path in paths.items()
        )

    def write_manifest(self, manifest: Manifest) -> None:
        text = json.dumps(manifest, indent=1, ensure_ascii=False, allow_nan=False)
        write_file(self.folder / NAME, text.encode())

    def clear_tables(self) -> None:
        """Remove what is derived from the runs, so that nothing stale is taken for the result."""
        for name in TABLE_FILES.values():
            (self.folder / name).unlink(missing_ok=True)
        clear_extras(self.folder)

    def logs_kept(self) -> list[str]:
        return [name for name in LOG_COLUMNS if any((self.folder / name).glob(_LOG_FILES))]

    def drop_logs(self, keep: Collection[RunKey]) -> None:
        """Remove the logs of other runs, so that a log folder always agrees with the tables."""
        for name in LOG_COLUMNS:
            if logged := set((self.folder / name).glob(_LOG_FILES)):
                for path in logged - {self.log_path(name, key) for key in keep}:
                    path.unlink()

    @contextmanager
    def claimed(self, overwrite: bool) -> Iterator[None]:
        """Hold the folder for this study. Files that iotsim did not write are never removed."""
        self._holds_another(overwrite)
        with locked(self.folder):
            if self._holds_another(overwrite):
                self.clear_tables()
                self.drop_logs(keep=())
                shutil.rmtree(self.folder / _RUNS, ignore_errors=True)
                (self.folder / NAME).unlink(missing_ok=True)
            with storing(self.runs_folder):
                self.runs_folder.mkdir(parents=True, exist_ok=True)
            for path in self.runs_folder.glob(".*.part"):
                path.unlink(missing_ok=True)
            yield

    def _holds_another(self, overwrite: bool) -> bool:
        folder = self.folder
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; results need a folder")
        if not folder.exists() or all(path.name in _HARMLESS for path in folder.iterdir()):
            return False
        another = None
        if (folder / NAME).is_file():
            with suppress(DamagedError):
                another = read_manifest(folder)["digest"] != self._digest
        if another is None:
            if not (folder / _RUNS).is_dir():
                raise InputError(f"{folder} holds other files; choose a new or empty folder")
            another = any(path != self.runs_folder for path in (folder / _RUNS).iterdir())
        if another and not overwrite:
            raise InputError(
                f"{folder} holds another study: its settings, files or iotsim version differ. "
                "Choose another folder, or replace it with --overwrite"
            )
        return another


Store = MemoryStore | FolderStore


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(folder / _LOCK, timeout=0))
        except Timeout:
            raise InputError(f"another iotsim process is writing to {folder}") from None
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror}") from None
        yield


@contextmanager
def storing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"cannot write {path}: {error.strerror or error}. "
            "Finished runs are kept; run the same command again to go on"
        ) from None


def write_file(path: Path, content: bytes) -> None:
    """Write it whole or not at all."""
    part = path.with_name(f".{path.name}.part")
    with storing(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            part.write_bytes(content)
            part.replace(path)
        finally:
            part.unlink(missing_ok=True)


def _extras(folder: Path) -> list[str]:
    listing = folder / _EXTRAS
    return listing.read_text("utf-8").splitlines() if listing.is_file() else []


def write_extras(folder: Path, files: dict[str, bytes]) -> None:
    """Write files such as figures, and list them so that a later study can clear just these."""
    write_file(folder / _EXTRAS, "\n".join(dict.fromkeys([*_extras(folder), *files])).encode())
    for name, content in files.items():
        write_file(folder / name, content)


def clear_extras(folder: Path) -> None:
    for name in [*_extras(folder), _EXTRAS]:
        path = (folder / name).resolve()
        if path.is_relative_to(folder.resolve()) and path.is_file():
            path.unlink()
