"""The packet and command logs: Parquet, written a block at a time."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

LOG_COLUMNS = {
    "packets": {
        "device": "int64",
        "message": "int64",
        "channel": "int64",
        "sf": "int64",
        "born_ns": "int64",
        "start_ns": "int64",
        "end_ns": "int64",
        "outcome": "string",
        "received_by": "list of int64",
        "managed": "bool",
        "in_warmup": "bool",
        "frequency_hz": "int64",
        "frame_bytes": "int64",
        "tx_power_dbm": "float64",
        "snr_db": "list of float64",  # at the gateways of `received_by`
        "rssi_dbm": "list of float64",
        "wants_reply": "bool",
    },
    "commands": {
        "time_ns": "int64",
        "event": "string",
        "kind": "string",
        "device": "int64",
        "number": "int64",
        "target": "string",
        "gateway": "int64",
        "window": "string",
        "band": "string",
        "start_ns": "int64",
        "end_ns": "int64",
        "reason": "string",
        "frequency_hz": "int64",
        "sf": "int64",
        "frame_bytes": "int64",
        "target_sf": "int64",
        "target_tx_power_dbm": "float64",
        "target_nb_trans": "int64",
        "tx_power_dbm": "float64",  # of the gateway
        "rssi_dbm": "float64",  # at the device, before fading
    },
}
_BLOCK_ROWS = 8192


class LogWriter:
    """Writes one run's log. Every row starts with `keys`, the columns that identify the run."""

    def __init__(self, path: Path, name: str, keys: Mapping[str, Any]) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        self._keys = [pa.scalar(value) for value in keys.values()]
        self._types = [
            pa.list_(pa.type_for_alias(kind.split()[-1]))
            if kind.startswith("list")
            else pa.type_for_alias(kind)
            for kind in LOG_COLUMNS[name].values()
        ]
        types = [key.type for key in self._keys] + self._types
        self._schema = pa.schema(zip([*keys, *LOG_COLUMNS[name]], types, strict=True))
        self._writer = pq.ParquetWriter(path, self._schema, compression="zstd")
        self._rows: list[tuple[object, ...]] = []

    def add(self, *row: object) -> None:
        self._rows.append(row)
        if len(self._rows) == _BLOCK_ROWS:
            self._flush()

    def close(self) -> None:
        try:
            self._flush()
        finally:
            self._writer.close()

    def _flush(self) -> None:
        import pyarrow as pa

        rows, self._rows = self._rows, []
        if rows:
            arrays = [pa.repeat(key, len(rows)) for key in self._keys]
            arrays += map(pa.array, zip(*rows, strict=True), self._types)
            self._writer.write_batch(pa.record_batch(arrays, schema=self._schema))
