"""manifest.json: what a study is, and which runs it is made of."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from iotsim.errors import InputError

FORMAT = 1
NAME = "manifest.json"
REFERENCE = -1  # in place of a policy's index: the run that measured regret compares with

Manifest = dict[str, Any]


class RunKey(NamedTuple):
    point: int
    policy: int
    run: int

    @property
    def stem(self) -> str:
        policy = "reference" if self.policy == REFERENCE else f"policy{self.policy:02}"
        return f"point{self.point:05}-{policy}-run{self.run:05}"


def run_keys(manifest: Manifest) -> Iterator[RunKey]:
    """Every run that the study needs."""
    for p, point in enumerate(manifest["points"]):
        measured = any(policy["regret_kind"] == "measured" for policy in point["policies"])
        for run in range(point["runs"]):
            for policy in range(REFERENCE if measured else 0, len(point["policies"])):
                yield RunKey(p, policy, run)


def key_columns(manifest: Manifest, key: RunKey) -> dict[str, Any]:
    """The columns that start a run's rows in every table."""
    point = manifest["points"][key.point]
    return {**point["swept"], "policy": point["policies"][key.policy]["label"], "run": key.run}


def read_manifest(folder: Path) -> Manifest:
    path = folder / NAME
    if not path.is_file():
        raise InputError(f"{folder} is not a results folder: it has no {NAME}")
    try:
        manifest: Manifest = json.loads(path.read_bytes())
        version = manifest["format"]
        newer = version > FORMAT
        if not newer:
            manifest["digest"], manifest["points"]
    except (OSError, ValueError, KeyError, TypeError):
        raise DamagedError(path) from None
    if newer:
        raise InputError(
            f"{folder} holds results in format {version}, and this iotsim reads up to "
            f"format {FORMAT}. Install a newer iotsim"
        )
    return manifest


class DamagedError(InputError):
    def __init__(self, path: Path) -> None:
        super().__init__(
            f"{path} is missing, cut short or damaged. Run the study again into the same folder: "
            "that rebuilds it, and repeats only the runs that are lost"
        )
