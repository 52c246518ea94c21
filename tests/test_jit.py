"""Compiled code is made when it is needed, by one process, and is never stale."""

import ast
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from numba.extending import is_jitted

import iotsim
from iotsim import _jit
from iotsim._sources import PACKAGE, source_files


def test_a_family_lists_every_file_that_its_code_uses():
    """Otherwise an edit there would leave the old code in the cache."""
    checked = 0
    for path in source_files("**/*.py"):
        text = path.read_text("utf-8")
        if "@compiled" not in text:
            continue
        module = import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
        homes = {
            alias.asname or alias.name: Path(import_module(node.module).__file__)
            for node in ast.walk(ast.parse(text))
            if isinstance(node, ast.ImportFrom) and node.module.startswith("iotsim.")
            for alias in node.names
        }
        listed = source_files(*_jit.FAMILIES[_jit.family_of(path)])
        for function in filter(is_jitted, vars(module).values()):
            if function.__module__ == module.__name__:
                used = {homes[name] for name in function.__code__.co_names if name in homes}
                assert used <= set(listed), function
                checked += len(used)
    assert checked > 50


@pytest.mark.slow
def test_of_processes_that_start_together_only_one_compiles(tmp_path):
    script = """
import sys
from iotsim.allocation.load import marginal
print(flush=True)
sys.stdin.read()
marginal(2, 0.1)
print(len(marginal.stats.cache_misses))
"""
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    both = [subprocess.Popen([sys.executable, "-c", script], env=env, **pipes) for _ in range(2)]
    for process in both:
        process.stdout.readline()
    for process in both:
        process.stdin.close()
        process.stdin = None
    answers = sorted(process.communicate() for process in both)
    assert [(int(out), b"Compiling" in error) for out, error in answers] == [(0, False), (1, True)]


@pytest.mark.slow
def test_a_study_loads_only_what_it_runs_and_never_compiles_it_again():
    script = """
import iotsim
from numba.core import event
from iotsim.allocation.solver import solve_weighted
from iotsim.fast.slotted import allocation_loop, device_loop
with event.install_recorder("numba:compile") as compiled:
    iotsim.run("paper-left", runs=1, jobs=1, engine="fast", progress=False)
print(len(compiled.buffer))
print([len(f.signatures) for f in (allocation_loop.play, device_loop.play, solve_weighted)])
"""
    iotsim.run("paper-left", runs=1, jobs=1, engine="fast", progress=False)
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "0\n[1, 0, 0]\n"


def test_the_cache_moves_to_the_users_folder_if_the_installation_is_read_only(
    tmp_path, monkeypatch
):
    (tmp_path / "blocked").write_text("a file, so that not even root can make a folder in it")
    monkeypatch.setattr(_jit, "PACKAGE", tmp_path / "blocked")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert _jit.cache_folder.__wrapped__("solvers").parent == tmp_path
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "blocked"))
    assert _jit.cache_folder.__wrapped__("solvers") is None
