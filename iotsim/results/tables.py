"""A study's results, as tables."""

import io
from functools import cached_property
from pathlib import Path
from typing import Self

import pandas as pd
import pyarrow.parquet as pq

from iotsim.results.assembly import assemble, key_types
from iotsim.results.manifest import DamagedError, Manifest, read_manifest
from iotsim.results.metrics import METRICS
from iotsim.results.store import TABLE_FILES, FolderStore
from iotsim.results.text_tables import from_csv


class Tables:
    """The files are read at once, so later changes to the folder do not show; parsing waits."""

    def __init__(self, manifest: Manifest, files: dict[str, bytes], folder: Path | None) -> None:
        self.manifest, self.folder = manifest, folder
        self._files = files

    @classmethod
    def _load(cls, folder: Path) -> Self:
        manifest = read_manifest(folder)
        if "rows" not in manifest:  # it was interrupted before it wrote its tables
            return cls(
                manifest, assemble(manifest, FolderStore(folder, manifest["digest"]))[0], folder
            )
        tables = cls(manifest, {}, folder)
        for name, file in TABLE_FILES.items():
            try:
                content = tables._files[name] = (folder / file).read_bytes()
                if file.endswith(".csv"):
                    rows = len(getattr(tables, name)) if content.endswith(b"\n") else -1
                else:
                    rows = pq.read_metadata(io.BytesIO(content)).num_rows
            except (OSError, ValueError):
                rows = -1
            if rows != manifest["rows"][name]:
                raise DamagedError(folder / file)
        return tables

    @property
    def complete(self) -> bool:
        """False if some runs failed or the study was interrupted."""
        return bool(self.manifest["complete"])

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each sweep point, policy and run."""
        return from_csv(self._files["runs"], key_types(self.manifest) | METRICS)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each sweep point and policy."""
        return from_csv(self._files["summary"], key_types(self.manifest) | {"regret_kind": "str"})

    @cached_property
    def series(self) -> pd.DataFrame:
        """A row for each run and checkpoint."""
        return self._parquet("series")

    @cached_property
    def channels(self) -> pd.DataFrame:
        """A row for each run and channel."""
        return self._parquet("channels")

    @cached_property
    def devices(self) -> pd.DataFrame:
        """A row for each run and device. Empty with the fast engine."""
        return self._parquet("devices")

    @cached_property
    def gateways(self) -> pd.DataFrame:
        """A row for each run and gateway."""
        return self._parquet("gateways")

    def _parquet(self, name: str) -> pd.DataFrame:
        return pq.read_table(io.BytesIO(self._files[name])).to_pandas()
