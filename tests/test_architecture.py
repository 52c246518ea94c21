import ast
import subprocess
import sys

import pytest
from support import ROOT

import iotsim

# What each package may import of the others.
LOWER = {"radio", "allocation", "policies", "scenario"}
ALLOWED = {
    "radio": set(),
    "allocation": set(),
    "policies": {"allocation"},
    "scenario": {"radio", "allocation", "policies"},
    "results": LOWER,
    "network": LOWER | {"results"},
    "fast": LOWER | {"results"},
    "study": LOWER | {"results", "network", "fast"},
    "report": {"results", "policies"},
    "cli": {"scenario", "policies", "results", "report"},
}


def imports(package):
    for path in (ROOT / "iotsim" / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("package", ALLOWED)
def test_data_flows_one_way(package):
    names = [name.split(".") for name in imports(package)]
    ours = {name[1] for name in names if name[0] == "iotsim" and len(name) > 1}
    assert ours & ALLOWED.keys() <= ALLOWED[package] | {package}
    assert any(name[0] == "simpy" for name in names) == (package == "network")


def test_the_public_names_are_these():
    public = "Evidence InputError Policy Results RunError Scenario ScenarioWarning __version__ "
    public += "check coverage load_results load_scenario run"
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
