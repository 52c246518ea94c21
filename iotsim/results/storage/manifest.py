"""manifest.json: what a study is, and which runs it is made of."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from iotsim.errors import InputError

FORMAT = 2
NAME = "manifest.json"
REFERENCE = -1  # in place of a policy's index: the run that measured regret compares with

Manifest = dict[str, Any]


class RunKey(NamedTuple):
    """A run's place in one study's tables."""

    point: int
    policy: int
    run: int

    @property
    def stem(self) -> str:
        policy = "reference" if self.policy == REFERENCE else f"policy{self.policy:02}"
        return f"point{self.point:05}-{policy}-run{self.run:05}"


def cell_address(manifest: Manifest, point: int, policy: int) -> str:
    """What a policy's runs at one sweep point are stored under, in any study that has them."""
    if manifest["format"] == 1:  # which stored them by their place
        return f"{manifest['digest'][:16]}/{RunKey(point, policy, 0).stem.rpartition('-')[0]}"
    entry = manifest["points"][point]
    identity = "reference" if policy == REFERENCE else entry["policies"][policy]["identity"]
    return f"{entry['identity']}/{identity}"


def address(manifest: Manifest, key: RunKey) -> str:
    """What a run is stored under. Two runs with one address give the same numbers."""
    return f"{cell_address(manifest, key.point, key.policy)}-run{key.run:05}"


def cells(manifest: Manifest) -> Iterator[tuple[int, int]]:
    """Each sweep point's index, with that of each policy that runs there."""
    for p, point in enumerate(manifest["points"]):
        for i in range(len(point["policies"])):
            yield p, i


def asked_keys(manifest: Manifest) -> Iterator[RunKey]:
    """The policies' runs that the scenario asks for."""
    for p, i in cells(manifest):
        for run in range(manifest["points"][p]["runs"]):
            yield RunKey(p, i, run)


def tabled_keys(manifest: Manifest) -> Iterator[RunKey]:
    """The runs that the tables hold, once those are written."""
    for p, i in cells(manifest):
        for start, stop in manifest["points"][p]["policies"][i].get("tabled", ()):
            for run in range(start, stop):
                yield RunKey(p, i, run)


def note_tabled(manifest: Manifest, keys: Iterable[RunKey]) -> None:
    """Record the tables' runs, given in order, as ranges of run numbers."""
    for p, i, run in keys:
        ranges = manifest["points"][p]["policies"][i].setdefault("tabled", [])
        if ranges and ranges[-1][1] == run:
            ranges[-1][1] += 1
        else:
            ranges.append([run, run + 1])


def with_references(manifest: Manifest, keys: Iterable[RunKey]) -> list[RunKey]:
    """These runs and the references that their regret needs, by point and then by run number."""
    needed = set(keys)
    needed |= {
        RunKey(p, REFERENCE, run)
        for p, i, run in needed
        if manifest["points"][p]["policies"][i]["regret_kind"] == "measured"
    }
    return sorted(needed, key=lambda key: (key.point, key.run, key.policy))


def key_columns(manifest: Manifest, key: RunKey) -> dict[str, Any]:
    """The columns that start a run's rows in every table."""
    point = manifest["points"][key.point]
    return {**point["swept"], "policy": point["policies"][key.policy]["label"], "run": key.run}


def read_manifest(folder: Path) -> Manifest:
    """A manifest of any released format, with the keys that later formats added."""
    path = folder / NAME
    if not path.is_file():
        raise InputError(f"{folder} is not a results folder: it has no {NAME}")
    try:
        manifest: Manifest = json.loads(path.read_bytes())
        version = manifest["format"]
        newer = version > FORMAT
        if not newer:
            manifest["digest"], manifest["versions"]["iotsim"]
            for point in manifest["points"]:
                point.setdefault("skipped", {})
                point.setdefault("rank_by", None)
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise DamagedError(path) from None
    if newer:
        raise InputError(
            f"{folder} holds results in format {version}, and this iotsim reads up to "
            f"format {FORMAT}. Install a newer iotsim"
        )
    return manifest


class DamagedError(InputError):
    def __init__(self, path: Path, fault: str = "is missing, cut short or damaged") -> None:
        super().__init__(
            f"{path} {fault}. Run the study again into the same folder: "
            "that rebuilds it, and repeats only the runs that are lost"
        )
