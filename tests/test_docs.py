"""The manual's examples run, its links lead somewhere, and its tables match the code."""

import json
import re
import runpy
import shlex
from typing import get_args

import pytest
from support import ROOT, run

from iotsim.policies.catalog import BUILT_IN, OPTIONS
from iotsim.results.metrics import METRICS
from iotsim.scenario import schema
from iotsim.scenario.fields import Section
from iotsim.scenario.loading import bundled
from iotsim.study import workers

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def examples(path):
    """Python blocks, whole scenarios, and the `iotsim` lines of shell blocks."""
    for kind, code in re.findall(r"```(\w+)\n(.*?)```", path.read_text("utf-8"), re.DOTALL):
        if kind == "python" or (kind == "toml" and "duration" in code):
            yield kind, code
        elif kind == "sh":
            yield from ((kind, line) for line in code.splitlines() if line.startswith("iotsim "))


@pytest.mark.slow
@pytest.mark.parametrize("path", [p for p in PAGES if any(examples(p))], ids=lambda p: p.name)
def test_the_examples_run(path, here, command, monkeypatch, rough_figures):
    monkeypatch.setattr(workers, "available_cores", lambda: 1)  # workers are slow to start
    commands = " ".join(code for kind, code in examples(path) if kind == "sh")
    for kind, code in examples(path):
        code = re.sub(r"1e([67]) slots", r"\1e3 slots", code)  # long runs check nothing more
        if kind == "sh":
            words = shlex.split(code, comments=True)[1:]
            shortened = ["--runs", "1", "--no-report"] if words[0] == "run" else []
            shortened += ["--set", "duration=12 h"] * ("meters/scenario.toml" in words)
            assert command(*words, *shortened)[0] == 0, code
            continue
        named = re.match(r"# (\S+\.(py|toml))\n", code)
        file = here / (named[1] if named else f"example.{kind}")
        file.write_text(code, "utf-8")
        if kind == "python":
            assert "iotsim" in runpy.run_path(str(file))
        elif f"run {file.name}" not in commands:
            assert run(file, runs=1).complete


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text("utf-8")):
        file = path.parent / target if target else path
        assert file.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
    for part in get_args(annotation):
        yield from tables_in(part)


def schema_keys(table, prefix=""):
    for name, field in table.model_fields.items():
        inner = list(tables_in(field.annotation))
        if prefix + name in ("devices.quality", "gateways.noise_db"):  # as the channels' own
            inner = []
        if prefix or not inner:
            yield (name if name in schema.ReadsFile.model_fields else prefix + name), field
        for child in inner:
            yield from schema_keys(child, f"{prefix}{name}.")


def test_the_key_reference_lists_the_schemas_keys_and_defaults():
    rows = re.findall(r"^\| (`.*?) \|(.*?)\|", page("scenario-keys.md"), re.MULTILINE)
    documented = {key: default for keys, default in rows for key in re.findall(r"`(.*?)`", keys)}
    keys = list(schema_keys(schema.TopLevel))
    assert documented.keys() == {key for key, _ in keys}
    for key, field in keys:
        if field.is_required():
            assert "required" in documented[key], key
        elif field.default not in (None, {}) and not re.search(
            r"(quality|noise_db|fading|traffic|placement)\.kind", key
        ):
            assert f"`{json.dumps(field.default)}`" in documented[key], key


@pytest.mark.parametrize(
    ("name", "terms"),
    [
        ("results.md", METRICS),
        ("policies.md", [*BUILT_IN, *OPTIONS]),
        ("first-study.md", bundled()),
    ],
)
def test_the_manual_names_everything(name, terms):
    assert [term for term in terms if not re.search(f"`{term}[` ]", page(name))] == []
