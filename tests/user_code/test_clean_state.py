"""A user's code behaves as under `import mine`, and each run starts from a clean state."""

import inspect
import json
import os
import random
import subprocess
import sys
import textwrap
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
from effort import EFFORT, sample_size
from hypothesis import given, settings
from hypothesis import strategies as st
from support import run, scenario

import iotsim

VILLAGE = """
duration = "1 h"
runs = 2
regret = "off"
policies = ["mine.py:Mine"]
channels.quality = [1, 1, 1]
radio.kind = "lora"

[[devices]]
count = 2
sf = 12
traffic = { kind = "periodic", interval = "10 min", phase = "spread" }
placement = { kind = "disc", radius = "200 m" }
"""
SETS_SF = """
import iotsim
{top}
class Mine(iotsim.ServerPolicy):
    def on_uplink(self, uplink):
        {body}
"""
COUNTING = """
import iotsim
class Counting(iotsim.ServerPolicy):
    heard = []
    def on_uplink(self, uplink):
        self.heard.append(uplink.device)
        self.record("heard", len(self.heard))
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(textwrap.dedent(text))


def sets_sf(sf, top=""):
    return SETS_SF.format(top=top, body=f"return iotsim.Settings(sf={sf})")


def village(*policies, **keys):
    return iotsim.load_scenario("s.toml", {"policies": list(policies or ["mine.py:Mine"]), **keys})


def final_sf(study, out=None, **options):
    (sf,) = set(run(study, out, **options).devices["sf"])
    return sf


@pytest.fixture
def project(here):
    (here / "s.toml").write_text(VILLAGE)
    return here


@pytest.fixture
def script_imports(project, monkeypatch):
    """Lets the test import modules from its folder, as a script would."""
    monkeypatch.syspath_prepend(project)
    before = set(sys.modules)
    yield __import__
    for name in set(sys.modules) - before:
        if str(project) in str(getattr(sys.modules[name], "__file__", "")):
            del sys.modules[name]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "mine"),
    [
        ({"helper.py": "SF = 8"}, sets_sf("helper.SF", "import helper")),
        ({"environment.py": "SF = 8"}, sets_sf("environment.SF", "import environment")),
        (
            {"helper.py": "SF = 8"},
            SETS_SF.format(top="", body="import helper; return iotsim.Settings(sf=helper.SF)"),
        ),
        ({"helper.py": "SF = 8"}, sets_sf("__import__('hel' + 'per').SF")),
        (
            {"lib/rule.py": "SF = 8", "lib/__init__.py": "from .rule import SF"},
            sets_sf("SF", "from lib import SF"),
        ),
        ({"lib/deep/rule.py": "SF = 8"}, sets_sf("SF", "from lib.deep.rule import SF")),
        (
            {"../elsewhere/far.py": "SF = 8"},
            sets_sf("far.SF", "import sys; sys.path.append('elsewhere'); import far"),
        ),
    ],
    ids=["beside", "like the venv", "late", "by name", "package", "bare folder", "by its path"],
)
def test_a_plugin_imports_its_modules_and_an_edit_to_one_repeats_its_runs(
    project, performed, files, mine
):
    write(project / "code", {"mine.py": mine} | files)
    study, modules, path = village("code/mine.py:Mine"), set(sys.modules), list(sys.path)
    edited = project / "code" / next(iter(files))
    for sf, new in ((8, 2), (8, 0), (9, 2), (8, 0)):  # within one second, and of one length
        edited.write_text(f"SF = {sf}")
        performed.clear()
        assert (final_sf(study, "out"), len(performed)) == (sf, new)
    assert not {"mine", "helper", "lib", "far"} & (set(sys.modules) - modules)
    assert sys.path == path


def test_a_plugin_named_like_a_library_imports_the_library(project):
    write(project, {"hypothesis.py": sets_sf("7 + bool(hypothesis.given)", "import hypothesis")})
    write(project, {"random.py": sets_sf("random.choice([9])", "import random")})
    assert [final_sf(village(f"{name}.py:Mine")) for name in ("hypothesis", "random")] == [8, 9]


def test_a_plugin_can_pickle_its_own_classes(project):
    top = "import pickle\nclass Model:\n    sf = 8"
    write(project, {"mine.py": sets_sf("pickle.loads(pickle.dumps(Model())).sf", top)})
    assert final_sf(village()) == 8


def test_two_folders_may_have_modules_of_one_name_but_not_in_one_run(project):
    for folder, sf in (("a", 8), ("b", 9)):
        files = {"mine.py": sets_sf("helper.SF", "import helper"), "helper.py": f"SF = {sf}"}
        write(project / folder, files | {"jam.py": "import helper\ndef jam(sim): yield from ()"})
    study = village(*({"name": f"{f}/mine.py:Mine", "label": f} for f in "ab"))
    assert run(study).devices.groupby("policy")["sf"].max().to_dict() == {"a": 8, "b": 9}
    with pytest.raises(iotsim.InputError, match="two modules named helper"):
        village("a/mine.py:Mine", processes=["b/jam.py:jam"])


def test_state_in_an_imported_module_does_not_reach_the_next_run(project, script_imports):
    write(project, {"base.py": COUNTING, "mine.py": "import base\nclass Mine(base.Counting): pass"})
    theirs = script_imports("mine").Mine
    runs = run(village("mine.py:Mine", {"name": theirs, "label": "class"}, runs=3)).runs
    assert list(runs["recorded_heard"]) == list(runs["delivered"])
    assert theirs.heard == [] and sys.modules["base"].Counting is theirs.__base__


TARGET_SF = 7


class Target(iotsim.ServerPolicy):
    def on_uplink(self, uplink):
        return iotsim.Settings(sf=TARGET_SF)


def test_a_class_reads_the_scripts_globals_as_they_are_at_each_call(project, monkeypatch):
    study, method = village(Target), Target.on_uplink
    for sf in (12, 7, 10):
        monkeypatch.setitem(globals(), "TARGET_SF", sf)
        assert final_sf(study, "out") == sf
    assert Target.on_uplink is method and method.__globals__ is globals()


def test_a_copied_module_is_one_with_its_functions(project, script_imports):
    helper = """
        import functools
        SF, calls = 7, 0
        @functools.cache
        def first(): return SF
        def count(): return calls
    """
    body = "import helper; helper.calls += 1; self.record('calls', helper.count()); "
    body += "return iotsim.Settings(sf=helper.first())"
    write(project, {"helper.py": helper, "mine.py": SETS_SF.format(top="", body=body)})
    theirs, mine = script_imports("helper"), script_imports("mine")
    for theirs.SF in (9, 10):
        results = run(village(mine.Mine), "out")
        assert set(results.devices["sf"]) == {theirs.SF}
        assert list(results.runs["recorded_calls"]) == list(results.runs["delivered"])
    assert (theirs.calls, theirs.first.cache_info().currsize) == (0, 0)


def test_what_a_script_has_changed_in_a_module_is_never_lost_in_silence(project, script_imports):
    write(project, {"helper.py": "SF = 7", "mine.py": sets_sf("helper.SF", "import helper")})
    theirs, mine = script_imports("helper"), script_imports("mine")
    assert not any("afresh" in text for text in iotsim.check(village())["warnings"])
    theirs.SF = 9
    assert any("value that helper.SF has" in text for text in iotsim.check(village())["warnings"])
    theirs.LOCK = threading.Lock()
    study = village(mine.Mine)
    assert any("helper cannot be copied" in text for text in iotsim.check(study)["warnings"])
    assert final_sf(study) == 7


SEEN = []


def spy(sim):
    packets = sim.packets()
    while True:
        SEEN.append((yield packets.get()))


class Informed(iotsim.ServerPolicy):
    def on_uplink(self, uplink):
        self.record("seen", len(SEEN))


def test_a_policy_and_a_process_share_their_globals_within_a_run(project):
    source = "\n".join(map(inspect.getsource, (spy, Informed)))
    write(project, {"mine.py": f"import iotsim\nSEEN = []\n{source}"})
    for policy, process in ((Informed, spy), ("mine.py:Informed", "mine.py:spy")):
        runs = run(village(policy, processes=[process])).runs
        assert (runs["transmissions"] - runs["recorded_seen"]).between(0, 1).all()
    assert SEEN == []


def warnings_of(study, out=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        iotsim.run(study, out, jobs=1, report=False, progress=False)
    return " ".join(str(warning.message) for warning in caught)


def test_state_in_an_installed_library_is_reported(project, script_imports, monkeypatch):
    write(project, {"site-packages/lab.py": COUNTING, "clean.py": sets_sf(7, "import sys, re, os")})
    write(project, {"mine.py": "from lab import Counting\nclass Mine(Counting): pass"})
    monkeypatch.syspath_prepend(project / "site-packages")
    for _ in ("computed", "reused"):
        assert "changed lab.Counting.heard, in installed code" in warnings_of(village(), "out")
    assert "cannot reset" not in warnings_of(village("clean.py:Mine"))


def test_state_in_a_file_is_reported(project):
    body = "n = Path('n.txt'); n.write_text(n.read_text() + '.')"
    write(project, {"mine.py": SETS_SF.format(top="from pathlib import Path", body=body)})
    write(project, {"n.txt": ""})
    assert "n.txt changed after your code had read it" in warnings_of(village())


STATEFUL = """
import random
from random import expovariate
import numpy as np
import iotsim
import tally

class Mine(iotsim.DevicePolicy):
    sets = {"channels"}
    packets = []

    def __init__(self, log):
        self.log = log

    def choose(self, calls=[]):
        for each in (self.packets, self.log, calls):
            each.append(0)
        tally.total += len(self.packets) + len(self.log) + len(calls) + np.random.randint(9)
        self.record("total", tally.total)
        return iotsim.Settings(channels=[(tally.total + random.randrange(2)) % 2])

def noise(sim):
    while True:
        yield sim.sleep(expovariate(0.2))
        tally.total += 1
        sim.set_quality(0, tally.total % 7 / 7)
"""


def test_a_run_depends_only_on_its_number(project, script_imports):
    write(project, {"mine.py": STATEFUL, "tally.py": "total = 0"})
    mine = script_imports("mine")
    forms = {"file": "mine.py:Mine", "class": mine.Mine}

    def results(order, process, runs, jobs):
        policies = [{"name": forms[form], "label": form, "log": []} for form in order]
        study = scenario(policies=policies, processes=[process], slots=30, runs=runs, regret="off")
        table = run(study, jobs=jobs).runs
        return list(table[["run", "delivered", "recorded_total"]].itertuples(index=False))

    expected = results(["file"], "mine.py:noise", 4, 1)
    assert len({total for _, _, total in expected}) == 4
    generators = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    assert results(forms, mine.noise, 4, min(EFFORT, 2)) == expected * 2
    assert results(forms, mine.noise, 1, 1) == expected[:1] * 2
    assert generators == (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002

    @settings(max_examples=sample_size(3, 8))
    @given(
        st.permutations(list(forms)),
        st.sampled_from(["mine.py:noise", mine.noise]),
        st.integers(1, 4),
    )
    def in_any_order(order, process, runs):
        assert results(order, process, runs, 1) == expected[:runs] * 2

    in_any_order()
    assert (sys.modules["tally"].total, mine.Mine.packets) == (0, [])


@pytest.mark.slow
def test_cells_that_are_run_again_in_ipython(project):
    pytest.importorskip("IPython")
    show = "print('sf', *set(iotsim.run(study, 'out', report=False, jobs={}).devices.sf))"
    cells = [
        sets_sf("target()") + "def target(): return SF",
        "SF = 8\nstudy = iotsim.load_scenario('s.toml', {'policies': [Mine]})",
        show.format(1),
        "SF = 9",
        show.format(min(EFFORT, 2)),
        "def target(): return SF + 1",
        show.format(1),
        "print('sf', 10 * (Mine.on_uplink.__globals__ is globals()))",
    ]
    session = "from IPython import InteractiveShell\n"
    session += f"for cell in {cells!r}: InteractiveShell.instance().run_cell(cell).raise_error()"
    environment = os.environ | {"IPYTHONDIR": str(project / "ipython")}
    printed = subprocess.check_output([sys.executable, "-c", session], text=True, env=environment)
    assert printed.split()[1::2] == ["8", "9", "10", "10"]


def test_under_json_what_a_plugin_prints_goes_to_stderr(project, command):
    mine = SETS_SF.format(top="import helper", body="print('heard', helper.SF, flush=True)")
    write(project, {"mine.py": mine, "helper.py": "SF = 7; print('loaded')"})
    _, out, error = command("run", "s.toml", "--json", "--jobs", 1, "--no-report")
    assert json.loads(out)["summary"] and "heard 7" in error


def test_with_a_bundled_scenario_paths_are_from_the_current_folder(project, command):
    write(project, {"mine.py": sets_sf(7, "print('loaded')"), "jam.py": "def jam(sim): yield"})
    (project / "links.csv").write_text("device,gateway,loss_db\na,roof,120\nb,roof,125\n")
    own = ['policies=["mine.py:Mine", "musical_chairs.py:MusicalChairs"]', "processes=[jam.py:jam]"]
    own += ["radio.links=links.csv", "devices.0.count=2"]
    code, out, _ = command("check", "lora-village", "--json", *(f"--set={key}" for key in own))
    assert (code, json.loads(out)["devices"]) == (0, 2)
    assert str(Path.cwd() / "no.csv") in command("check", "adr", "--set=radio.links=no.csv")[2]


def test_a_generator_that_is_made_outside_the_run_is_warned_of(project, script_imports):
    top = "import numpy\nRNG = numpy.random.default_rng(1)\nSF = RNG.integers(7, 9)"
    write(project, {"mine.py": sets_sf("RNG.integers(7, 9)", top), "once.py": sets_sf("SF", top)})
    for policy in ("mine.py:Mine", script_imports("mine").Mine):
        assert "made outside the run" in warnings_of(village(policy))
    assert "made outside the run" not in warnings_of(village("once.py:Mine"))
