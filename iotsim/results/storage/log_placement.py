"""Moves a results folder's log files between the run cache and their published location.

A published log is in packets/ or commands/, and is named by its run's indices in the folder's
manifest. Those indices can change with the manifest. So all logs move to the cache before the
manifest changes, and the logs of the new tables are published afterwards.
"""

import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from iotsim.results.storage.atomic_write import move, remove_if_empty, replacing
from iotsim.results.storage.log_writer import LOG_COLUMNS
from iotsim.results.storage.manifest import Manifest, RunKey, address, key_columns
from iotsim.results.storage.run_cache import RUNS

_PUBLISHED_NAME = re.compile(r"point(\d+)-policy(\d+)-run(\d+)\.parquet")


class LogFiles:
    """The logs of one results folder, whose present manifest is `manifest`.

    In the methods, `name` is the kind of log, such as "packets", and `run` is a run's address.
    """

    def __init__(self, folder: Path, manifest: Manifest | None) -> None:
        self._folder = folder
        self._published: dict[tuple[str, str], Path] = {}  # by log and address
        self._copies: list[Path] = []  # further logs of a run that the tables hold twice
        for name, key, path in self._published_files() if manifest else ():
            assert manifest
            try:
                log = name, address(manifest, key)
            except IndexError:
                continue
            if self._published.setdefault(log, path) != path:
                self._copies.append(path)

    def _published_files(self) -> Iterator[tuple[str, RunKey, Path]]:
        for name in LOG_COLUMNS:
            for path in sorted((self._folder / name).glob("point*")):
                if match := _PUBLISHED_NAME.fullmatch(path.name):
                    yield name, RunKey(*map(int, match.groups())), path

    def cache_path(self, name: str, run: str) -> Path:
        return self._folder / RUNS / f"{run}.{name}.parquet"

    def exists(self, name: str, run: str) -> bool:
        """Return whether the run has a file for this log, even a damaged one."""
        return (name, run) in self._published or self.cache_path(name, run).exists()

    def find_intact(self, name: str, run: str) -> Path | None:
        """Return the path of an undamaged copy of the log, or None."""
        paths = self.cache_path(name, run), self._published.get((name, run))
        return next((path for path in paths if path and _is_intact(path)), None)

    def copy_in(self, name: str, run: str, source: Path) -> None:
        with replacing(self.cache_path(name, run)) as part:
            shutil.copyfile(source, part)

    def move_to_cache(self) -> None:
        """Move the published logs to the cache, and delete damaged ones and duplicates."""
        for (name, run), path in self._published.items():
            if self.find_intact(name, run) == path:
                move(path, self.cache_path(name, run))
            else:
                path.unlink()
        for path in self._copies:
            path.unlink()
        self._published, self._copies = {}, []
        remove_if_empty(*(self._folder / name for name in LOG_COLUMNS))

    def discard_published(self) -> None:
        """Delete all published logs, whichever study they belong to."""
        for _, _, path in self._published_files():
            path.unlink()
        self._published, self._copies = {}, []

    def publish(self, manifest: Manifest, keys: Iterable[RunKey]) -> dict[str, int]:
        """Publish the logs of these runs, and return the number of files of each kind."""
        counts: dict[str, int] = {}
        for key in keys:
            run, columns = address(manifest, key), key_columns(manifest, key)
            for name in LOG_COLUMNS:
                if not (source := self.find_intact(name, run)):
                    continue
                target = self._folder / name / f"{key.stem}.parquet"
                if (name, run) in self._published:
                    _copy_with_keys(source, target, name, columns)
                    self._copies.append(target)
                elif _has_key_columns(source, name, columns):
                    move(source, target)
                else:
                    _copy_with_keys(source, target, name, columns)
                    source.unlink()
                self._published.setdefault((name, run), target)
                counts[name] = counts.get(name, 0) + 1
        return counts


def _is_intact(path: Path) -> bool:
    if not path.is_file():
        return False
    import pyarrow.parquet as pq

    try:
        pq.read_metadata(path)
    except (OSError, ValueError):
        return False
    return True


def _schema(file: Any, name: str, keys: Mapping[str, Any]) -> Any:
    import pyarrow as pa

    own = [field for field in file.schema_arrow if field.name in LOG_COLUMNS[name]]
    return pa.schema([*((key, pa.scalar(value).type) for key, value in keys.items()), *own])


def _has_key_columns(path: Path, name: str, keys: Mapping[str, Any]) -> bool:
    """Return whether the log's leading columns already have the names and values in `keys`."""
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        if not file.schema_arrow.equals(_schema(file, name, keys)):
            return False
        first = next(file.iter_batches(1), None)
    return first is None or all(first[key][0].as_py() == value for key, value in keys.items())


def _copy_with_keys(source: Path, target: Path, name: str, keys: Mapping[str, Any]) -> None:
    """Copy a log in batches, replacing the columns that identify its run with `keys`."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with replacing(target) as part, pq.ParquetFile(source) as file:
        schema = _schema(file, name, keys)
        with pq.ParquetWriter(part, schema, compression="zstd") as writer:
            for batch in file.iter_batches(columns=schema.names[len(keys) :]):
                named = [pa.repeat(value, len(batch)) for value in keys.values()]
                writer.write_batch(pa.record_batch([*named, *batch.columns], schema=schema))
