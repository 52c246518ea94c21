import ast
import subprocess
import sys

import pytest
from support import ROOT

import iotsim

# Each room may import only from the rooms before it, less those that it is kept apart from.
ORDER = [
    "radio",
    "lorawan",
    "importers",
    "allocation",
    "policies",
    "world",
    "scenario",
    "results",
    "network.timing",
    "network.messages",
    "network.control",
    "network.air",
    "network.observers",
    "network",
    "fast",
    "analytic",
    "study",
    "rl",
    "report",
    "fitting",
    "cli",
]
APART = {
    "importers": {"radio"},
    "policies": {"importers"},
    "network.control": {"results", "scenario"},
    "network.air": {"network.control", "scenario"},
    "network.observers": {"network.control", "scenario"},
    "fast": {room for room in ORDER if room.startswith("network")},
    "report": {room for room in ORDER if room.startswith(("network", "fast", "study"))},
}


def room_of(module):
    rooms = [room for room in ORDER if f"{module}.".startswith(f"iotsim.{room}.")]
    return max(rooms, key=len, default=None)


def sources(room):
    for path in (ROOT / "iotsim").rglob("*.py"):
        if room_of(".".join(path.relative_to(ROOT).with_suffix("").parts)) == room:
            yield ast.parse(path.read_text("utf-8"))


def imports(room):
    for node in (node for tree in sources(room) for node in ast.walk(tree)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("room", ORDER)
def test_data_flows_one_way(room):
    names = set(imports(room))
    allowed = set(ORDER[: ORDER.index(room) + 1]) - APART.get(room, set())
    assert {room_of(name) for name in names} - {None} <= allowed
    assert room == "network.timing" or not any(name.startswith("simpy") for name in names)


def test_every_folder_is_a_room():
    folders = {path.parent.name for path in (ROOT / "iotsim").glob("*/__init__.py")}
    assert folders <= set(ORDER)


def test_simpys_private_parts_are_touched_in_one_file():
    touching = [
        room
        for room in ORDER
        for tree in sources(room)
        if {"_now", "_eid", "_ok", "_resume"}
        & {getattr(node, "attr", None) for node in ast.walk(tree)}
    ]
    assert touching == ["network.timing"]


def test_the_public_names_are_these():
    public = "DevicePolicy Evidence InputError Policy Results RunError Scenario ScenarioWarning "
    public += "ServerPolicy Settings __version__ check coverage fit load_results load_scenario run"
    assert iotsim.__all__ == public.split()
    assert all(getattr(iotsim, name) for name in iotsim.__all__)


@pytest.mark.parametrize(
    ("words", "heavy"),
    [
        (["--help"], ["numpy", "pydantic"]),
        (
            ["run", "paper-left", "--set", "policies=[nope]"],
            ["numba", "pandas", "scipy", "matplotlib"],
        ),
    ],
)
def test_help_and_errors_load_no_heavy_library(words, heavy):
    command = [sys.executable, "-X", "importtime", "-m", "iotsim", *words]
    lines = subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    loaded = {line.split("|")[-1].strip() for line in lines}
    assert "typer" in loaded and not loaded & set(heavy)
