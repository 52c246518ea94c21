"""A user's index rule, and a Python policy that is asked only on new evidence."""

import math
import sys
import warnings
from itertools import product

import numpy as np
import pytest
from effort import cases
from numba.core import event
from support import SMALL, bernoulli, run, scenario, simulate

import iotsim
from iotsim.policies.index_rules import hosted

ENGINES = pytest.mark.parametrize("engine", ["simpy", "fast"])
COLUMNS = ["regret", "delivered", "collided", "commands_sent"]
BONUS = 1.0


@iotsim.index_policy
def the_papers_ucb(arm, groups=1):
    if not arm.samples:
        return 1
    level = math.log(2 * float(arm.horizon * arm.channels * groups) ** 2)
    return min(1.0, arm.mean + math.sqrt(level / arm.samples / 2))


class PythonUcb(iotsim.Policy):
    def __init__(self, lazy=False):
        self.only_on_evidence, self.asked = lazy, 0

    def allocate(self, evidence):
        self.asked += 1
        self.record("asked", self.asked)
        level = np.log(2 * (self.problem.horizon * self.problem.channels) ** 2.0)
        bonus = np.sqrt(level / (2 * np.maximum(evidence.samples, 1e-9)))
        return self.problem.best(np.minimum(1, evidence.mean + bonus))


@iotsim.index_policy
def noisy(arm, *, rng, spread=1.0):
    return rng.beta(1 + arm.successes, 1 + arm.samples - arm.successes) + spread / arm.round


def warnings_of(policies, **keys):
    return iotsim.check(scenario(policies=policies, **keys))["points"][0]["warnings"]


def by_policy(results):
    return [
        rows[COLUMNS].round(8).to_numpy().tolist() for _, rows in results.runs.groupby("policy")
    ]


@ENGINES
@pytest.mark.parametrize(
    ("options", "keys"),
    cases(
        [
            ({}, {}),
            ({"window": "100 slots", "horizon": "unknown"}, {"control": {"updates": "3 slots"}}),
        ],
        [({"rates": "estimated"}, {"devices": bernoulli(12, 0.3)})],
    ),
)
def test_ucb_gives_the_same_runs_however_it_is_written(engine, options, keys):
    forms = [{"name": "ucb"}, {"name": the_papers_ucb}, {"name": PythonUcb, "lazy": True}]
    policies = [form | options for form in forms]
    results = simulate([0.9, 0.2, 0.6], policies=policies, engine=engine, **keys)
    first, *others = by_policy(results)
    assert others == [first] * 2 and first[0][-1] > 0


def test_evidence_by_group_reaches_a_rule():
    devices = [bernoulli(3, 0.2), bernoulli(2, 0.2, quality=[0.1, 0.9], joins="30 slots")]
    forms = [{"name": "ucb"}, {"name": the_papers_ucb, "groups": 2}]
    policies = [form | {"evidence": "by-group"} for form in forms]
    ours, theirs = by_policy(simulate([0.9, 0.1], devices, policies))
    assert ours == theirs


@ENGINES
def test_a_policy_is_asked_only_on_evidence_if_it_says_so(engine):
    lazy = {"name": PythonUcb, "lazy": True, "label": "lazy", "window": "1e6 slots"}
    results = simulate([0.7], bernoulli(1, 0.1), [PythonUcb, lazy], engine=engine)
    always, seldom = results.runs["recorded_asked"]
    assert always == 1000 and seldom - results.runs["transmissions"][1] in (0, 1)


def test_such_a_policy_is_asked_when_devices_join():
    devices = [bernoulli(2, 1e-9), bernoulli(2, 1e-9, joins="50 slots")]
    results = simulate(devices=devices, policies=[{"name": PythonUcb, "lazy": True}])
    assert results.runs["recorded_asked"][0] == 2 and results.channels["allocation"].sum() == 4


def test_a_researchers_rule_runs_in_compiled_code_and_only_on_evidence(monkeypatch):
    """So it can be run to T = 1e7 beside the built-in policies."""
    changes = {"duration": "1e7 slots", "policies": ["ucb", the_papers_ucb], "engine": "fast"}
    study = iotsim.load_scenario("paper-left", changes | {"runs": 1})
    monkeypatch.setattr(hosted.HostedRule, "_answer", None)
    built_in, own = by_policy(run(study))
    assert own == built_in


@pytest.mark.slow
@ENGINES
@pytest.mark.parametrize("selfish", [False, True])
def test_the_compiled_and_the_python_form_give_the_same_runs(monkeypatch, engine, selfish):
    study = scenario(policies=[{"name": noisy, "selfish": selfish}], engine=engine, slots=300)
    assert warnings_of([noisy]) == []
    compiled = run(study).runs
    monkeypatch.setattr("iotsim.policies.index_rules.trial.choose_error_model", lambda *_: None)
    assert run(study).runs.equals(compiled)


@ENGINES
def test_a_rule_that_reads_the_round_is_asked_without_evidence(engine):
    def half(arm):
        return arm.round > 100

    @iotsim.index_policy
    def rule(arm):
        return 1.0 if not half(arm) else math.nan

    with pytest.raises(iotsim.RunError, match=r"'rule' failed for arm.*round=101,.*index is NaN"):
        simulate(devices=bernoulli(2, 1e-9), policies=[rule], engine=engine)


def test_a_selfish_rule_can_be_selfish_ucb():
    @iotsim.index_policy
    def rule(arm):
        if not arm.samples:
            return math.inf
        return arm.mean + math.sqrt(0.5 * math.log(arm.total_samples) / arm.samples) - 5

    policies = ["selfish-ucb", {"name": rule, "selfish": True}]
    results = simulate([0.9, 0.3, 0.6], policies=policies, engine="fast", runs=3)
    ours, theirs = by_policy(results)
    assert ours == theirs and set(results.runs["regret_kind"]) == {"expected"}
    clocked = simulate(policies=[{"name": noisy, "selfish": True}], slots=20)
    assert clocked.runs["regret_kind"][0] == "measured"


def rule_from(body, before=""):
    names = {"__name__": "__main__"}
    header = "import math, random, iotsim, numpy as np, scipy.stats"
    exec(f"{header}\n{before}\n@iotsim.index_policy\ndef rule(arm, k=2):\n    {body}", names)
    return names["rule"]


@pytest.mark.parametrize(
    ("body", "before", "why"),
    [
        ("return scipy.stats.norm.cdf(arm.mean)", "", "Numba cannot compile it: .*norm"),
        ("return arm.mean + 2 ** -k", "", "gives 1.25 in Python but 1.0 once compiled"),
        ("return arm.mean + arm.round ** 10 / 1e20", "", r"round=\d\d,.*once compiled"),
        ("return arm.mean + np.random.random()", "", "global generator"),
        ("return gauss(arm.mean, 1)", "from random import gauss", "global generator"),
        ("seen.append(1); return len(seen) % 3", "seen = []", "append"),
    ],
)
def test_a_rule_that_numba_would_change_runs_in_python_with_a_warning(body, before, why):
    study = scenario(policies=[rule_from(body, before)], slots=100, runs=2, engine="fast")
    with pytest.warns(iotsim.ScenarioWarning, match=f"rule runs in Python.*{why}"):
        both = iotsim.run(study, jobs=1, progress=False).runs
    assert both[:1].equals(run(study, runs=1).runs)


@pytest.mark.parametrize(
    ("body", "says"),
    [
        ("return 1 / arm.samples", r"ZeroDivisionError.*mine.py, line 4\).*return math.inf"),
        ("return (0.5, 0.2)[int(arm.samples)]", "samples=2,.*IndexError"),
        ("return math.log(arm.samples)", r"ValueError.*mine.py, line 4"),
        ("pass", "must be one number, not None"),
    ],
)
def test_a_faulty_rule_is_named_with_its_arm_and_its_line(here, body, says):
    source = f"import math, iotsim\n@iotsim.index_policy\ndef rule(arm):\n    {body}"
    (here / "mine.py").write_text(source)
    for engine, selfish in product(["simpy", "fast"], [False, True]):
        with pytest.raises(iotsim.RunError, match=f"policy 'rule' failed for arm.*{says}"):
            simulate(policies=[{"name": "mine.py:rule", "selfish": selfish}], engine=engine)


def test_infinite_and_negative_indices_count_as_in_problem_best():
    class Same(iotsim.Policy):
        def allocate(self, evidence):
            with np.errstate(divide="ignore"):
                return self.problem.best(evidence.mean - 0.6 + 1 / evidence.samples)

    rule = rule_from("return arm.mean - 0.6 + np.sqrt(1.0) / arm.samples")
    assert warnings_of([rule]) == []
    ours, theirs = by_policy(simulate([0.9, 0.3, 0.7], policies=[rule, Same], engine="fast"))
    assert ours == theirs


RULE = """
import iotsim, helper

@iotsim.index_policy
def rule(arm, weights=(1, 1)):
    return arm.mean * weights[0] + helper.bonus(arm)
"""
HELPER = "SIZE = {}\ndef bonus(arm): return SIZE / (1 + arm.samples)"


@pytest.mark.slow
def test_an_edit_is_seen_and_nothing_else_compiles_a_rule_again(here):
    (here / "mine.py").write_text(RULE)
    (here / "s.toml").write_text(SMALL.replace('"ucb"', '{ name = "mine.py:rule", weights = [1] }'))

    def regrets(size, **options):
        (here / "helper.py").write_text(HELPER.format(size))
        with event.install_recorder("numba:compile") as events:
            results = run("s.toml", runs=4, engine="fast", **options)
        names = [e.data["dispatcher"].py_func.__name__ for _, e in events.buffer if e.is_start]
        return list(results.runs["regret"]), names.count("rule")

    (timid, once), (bold, again) = regrets(0.125), regrets(50.5)
    assert (once, again) == (1, 1) and timid != bold
    assert regrets(0.125) == (timid, 0) and regrets(50.5, jobs=2) == (bold, 0)


def test_a_global_is_read_as_it_is_when_the_study_starts(monkeypatch):
    @iotsim.index_policy
    def rule(arm):
        return arm.mean + BONUS / (1 + arm.samples)

    class Same(iotsim.Policy):
        def allocate(self, evidence):
            return self.problem.best(evidence.mean + BONUS / (1 + evidence.samples))

    for bonus in (0.5, 40.0):
        monkeypatch.setattr(sys.modules[__name__], "BONUS", bonus)
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*runs in Python")
            study = scenario(policies=[rule, Same], engine="fast", slots=300)
            ours, theirs = by_policy(iotsim.run(study, jobs=1, progress=False))
        assert ours == theirs


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        ({"name": noisy, "spred": 1}, "spred: noisy has no such option. Did you mean 'spread'"),
        ({"name": noisy, "rng": 1}, "rng: noisy has no such option"),
        ({"name": noisy, "selfish": "yes"}, "must be true or false"),
        ({"name": noisy, "selfish": True, "solver": "fair"}, "no such option with selfish = true"),
        ({"name": noisy, "selfish": True, "arms": "sf"}, "the ideal radio lacks"),
        (iotsim.index_policy(lambda arm, size: size), "missing a required argument: 'size'"),
        (iotsim.index_policy(lambda: 1), "must take the arm as its first argument"),
        (iotsim.index_policy(lambda arm, **more: 1), r"named argument, unlike \*\*more"),
        (lambda arm: 1, "@iotsim.index_policy"),
    ],
)
def test_a_rule_that_cannot_be_called_is_refused(policy, words):
    with pytest.raises(iotsim.InputError, match=words):
        scenario(policies=[policy])
