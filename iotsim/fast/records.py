"""Fills the structured arrays through which the compiled loops take their settings."""

from typing import Any

import numpy as np

from iotsim._jit import Records


def set_fields(records: Records, **fields: object) -> None:
    for name, values in fields.items():
        records[name] = values


def make_records(dtype: Any, shape: int | tuple[int, ...], **fields: object) -> Records:
    """Return records with these values. The other fields are 0."""
    records = np.zeros(shape, dtype)
    set_fields(records, **fields)
    return records
