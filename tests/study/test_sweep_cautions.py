"""Warnings about sweeps whose key the model ignores."""

import pytest
from support import SMALL, poisson, run, scenario

import iotsim
from iotsim.report.data.idle_keys import idle_key_warnings
from iotsim.report.data.study_view import StudyView

LORA = {
    "radio": {"kind": "lora"},
    "devices": poisson(2, "1 min", sf=7, placement={"kind": "disc", "radius": "100 m"}),
    "policies": ["random"],
    "regret": "off",
}
CASES = [{"label": "a"}, {"label": "b", "radio.coding_rate": "4/8"}]


@pytest.mark.parametrize(
    ("keys", "sweep", "text"),
    [
        (LORA, {"radio.coding_rate": ["4/5", "4/8"]}, "changes only the airtime"),
        (LORA, {"case": CASES}, "changes only the airtime"),
        (LORA, {"devices.0.sf_margin_db": [0, 10]}, "devices.sf fixes it"),
        (LORA, {"control.updates": ["1 s", "9 s"]}, "changes no delivery"),
        ({}, {"devices.0.payload": [10, 50]}, "only the bytes"),
        ({}, {"devices.0.tx_power_dbm": [14, 2]}, "tx_power_dbm has no effect with the ideal"),
        (
            {},
            {"radio.capture": ["none", "pairwise"], "seed": [1, 2]},
            "sweep.radio.capture has no eff",
        ),
        ({}, {"duration": ["60 s", "1 min", "2 min"]}, "'60 s' and '1 min' give the same network"),
    ],
)
def test_a_sweep_that_cannot_show_its_keys_effect_is_named(keys, sweep, text):
    warnings = iotsim.check(scenario(**keys, sweep=sweep))["warnings"]
    assert sum(text in warning for warning in warnings) == 1, warnings


@pytest.mark.parametrize(
    "sweep",
    [
        {"seed": [1, 2]},
        {"seed": [1]},
        {"policies": [["ucb"], ["greedy"]]},
        {"control.updates": ["1 s", "9 s"], "devices.0.count": [5, 10]},
    ],
)
def test_an_ordinary_sweep_has_no_warning(sweep):
    study = scenario(policies=["greedy"], slots=200, sweep=sweep)
    assert iotsim.check(study)["warnings"] == []
    assert idle_key_warnings(StudyView(run(study))) == []


def test_a_key_that_changed_no_result_is_named_after_the_run(here, command):
    sweep = '[sweep]\n"control.downlink_loss" = [0, 0.5]\n"devices.0.count" = [5, 10]'
    (here / "s.toml").write_text(SMALL.replace("ucb", "random") + sweep)
    code, _, error = command("run", "s.toml", "--jobs", 1, "--no-report")
    assert code == 0 and error.count("made no difference") == 1
    assert "sweep.control.downlink_loss made no difference" in error
