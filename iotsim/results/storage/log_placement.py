"""A results folder's logs: each is on show in packets/ or commands/, or shelved beside its run.

One on show is named by its run's place in the folder's manifest. So all are shelved before the
manifest changes, and those of the new tables are put on show after.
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

_SHOWN = re.compile(r"point(\d+)-policy(\d+)-run(\d+)\.parquet")


class LogFiles:
    def __init__(self, folder: Path, manifest: Manifest | None) -> None:
        """`manifest` is the one in the folder."""
        self._folder = folder
        self.shown: dict[tuple[str, str], Path] = {}  # by log and address
        self._copies: list[Path] = []  # of a run that has two places in the tables
        for name, key, path in self._on_show() if manifest else ():
            assert manifest
            try:
                log = name, address(manifest, key)
            except IndexError:
                continue
            if self.shown.setdefault(log, path) != path:
                self._copies.append(path)

    def _on_show(self) -> Iterator[tuple[str, RunKey, Path]]:
        for name in LOG_COLUMNS:
            for path in sorted((self._folder / name).glob("point*")):
                if match := _SHOWN.fullmatch(path.name):
                    yield name, RunKey(*map(int, match.groups())), path

    def shelf(self, name: str, run: str) -> Path:
        return self._folder / RUNS / f"{run}.{name}.parquet"

    def exists(self, name: str, run: str) -> bool:
        """Whether the run at this address has had the log written, whole or not."""
        return (name, run) in self.shown or self.shelf(name, run).exists()

    def whole(self, name: str, run: str) -> Path | None:
        places = self.shelf(name, run), self.shown.get((name, run))
        return next((path for path in places if path and _is_whole(path)), None)

    def copy_in(self, name: str, run: str, source: Path) -> None:
        with replacing(self.shelf(name, run)) as part:
            shutil.copyfile(source, part)

    def shelve(self) -> None:
        for (name, run), path in self.shown.items():
            if self.whole(name, run) == path:
                move(path, self.shelf(name, run))
            else:
                path.unlink()
        for path in self._copies:
            path.unlink()
        self.shown, self._copies = {}, []
        remove_if_empty(*(self._folder / name for name in LOG_COLUMNS))

    def discard_shown(self) -> None:
        """Remove the logs on show, of whatever study."""
        for _, _, path in self._on_show():
            path.unlink()
        self.shown, self._copies = {}, []

    def show(self, manifest: Manifest, keys: Iterable[RunKey]) -> dict[str, int]:
        """Put these runs' logs on show, and count them by name."""
        counts: dict[str, int] = {}
        for key in keys:
            run, columns = address(manifest, key), key_columns(manifest, key)
            for name in LOG_COLUMNS:
                if not (source := self.whole(name, run)):
                    continue
                target = self._folder / name / f"{key.stem}.parquet"
                if (name, run) in self.shown:
                    _copy_as(source, target, name, columns)
                    self._copies.append(target)
                elif _is_named(source, name, columns):
                    move(source, target)
                else:
                    _copy_as(source, target, name, columns)
                    source.unlink()
                self.shown.setdefault((name, run), target)
                counts[name] = counts.get(name, 0) + 1
        return counts


def _is_whole(path: Path) -> bool:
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


def _is_named(path: Path, name: str, keys: Mapping[str, Any]) -> bool:
    """Whether the log's rows start with these columns."""
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        if not file.schema_arrow.equals(_schema(file, name, keys)):
            return False
        first = next(file.iter_batches(1), None)
    return first is None or all(first[key][0].as_py() == value for key, value in keys.items())


def _copy_as(source: Path, target: Path, name: str, keys: Mapping[str, Any]) -> None:
    """Copy a log a block at a time, with these columns in place of those that named its run."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with replacing(target) as part, pq.ParquetFile(source) as file:
        schema = _schema(file, name, keys)
        with pq.ParquetWriter(part, schema, compression="zstd") as writer:
            for batch in file.iter_batches(columns=schema.names[len(keys) :]):
                named = [pa.repeat(value, len(batch)) for value in keys.values()]
                writer.write_batch(pa.record_batch([*named, *batch.columns], schema=schema))
