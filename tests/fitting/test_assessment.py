"""The verdict, the findings and the actions that `fit` offers."""

import json
import sys
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from made_up_logs import MHZ, case, drawn, fitted, model_of
from support import run

import iotsim
from iotsim.fitting.export.scenario_file import build_scenario_files
from iotsim.fitting.observed.known_positions import KnownPositions
from iotsim.fitting.validation import replay
from iotsim.fitting.validation.assessment import assess
from iotsim.fitting.validation.findings import find_faults
from iotsim.fitting.validation.trend import delivery_over_time, differences

pytestmark = pytest.mark.filterwarnings("ignore::iotsim.ScenarioWarning")


@pytest.fixture(autouse=True)
def one_run(monkeypatch):
    monkeypatch.setattr(replay, "_MAX_RUNS", 1)


def assessed(model):
    return assess(model, build_scenario_files(model, "log", KnownPositions()))


@pytest.mark.slow
def test_losses_whatever_the_signal_come_first_and_get_no_advice(here, command, rough_figures):
    code, output, _ = command("fit", str(case("half-lost-on-strong-links")), "--out", "site")
    facts = json.loads((here / "site" / "fit.json").read_text())
    assert code == 0 and output.startswith("The model is poor") and "iotsim run" not in output
    assert "The model is poor" in (here / "site" / "fit.html").read_text("utf-8")
    sizes = [facts[name] for name in ("verdict", "devices", "gateways", "frames")]
    assert sizes == ["poor", 6, 1, 1327] and facts["bad_channels_mhz"] == []
    assert facts["findings"][0]["kind"] == "loss-unrelated-to-signal"
    assert "bad-channel" not in {finding["kind"] for finding in facts["findings"]}
    text = (here / "site" / "scenario.toml").read_text()
    assert [policy["label"] for policy in tomllib.loads(text)["policies"]] == ["as observed"]
    restored = text[text.index("# [[policies]]") : text.index("[channels]")].replace("# ", "")
    assert len(tomllib.loads(restored)["policies"]) > 2


def test_frames_after_a_back_off_are_no_evidence_of_a_strong_link():
    assessment = assessed(model_of(case("adr-slowed-device")))
    assert (assessment.model.links.quality == 1).all()
    assert assessment.checks.match.predicted.delivery == pytest.approx(0.735, abs=0.035)
    assert "became slower" in " ".join(assessment.cautions())


def test_a_lone_weak_devices_silences_are_losses():
    assessment = assessed(model_of(case("fades-taken-for-outages")))
    match = assessment.checks.match
    assert match.observed.delivery == pytest.approx(0.267, abs=0.001)
    assert match.predicted.delivery == pytest.approx(0.267, abs=0.07)  # 200 fades, each ± 0.25
    assert [finding.kind for finding in assessment.findings] == ["weak-device"]


def test_stray_frames_cost_no_delivery():
    assessment = assessed(model_of(case("two-stray-frames")))
    assert assessment.checks.match.predicted.delivery == pytest.approx(0.98, abs=0.02)
    assert json.loads(assessment.json())["bad_channels_mhz"] == []


@pytest.mark.slow
def test_the_verdict_falls_as_the_model_is_spoilt():
    model = model_of(drawn([[-3]] * 10))
    words = []
    for more_db in (0, 1.2, 4):
        links = replace(model.links, loss_db=model.links.loss_db + more_db)
        words.append(assessed(replace(model, links=links)).verdict.word)
    assert words == ["good", "rough", "poor"]


def test_a_log_without_counters_is_never_good():
    facts = json.loads(assessed(model_of(drawn([[5]] * 4).drop(columns="fcnt"))).json())
    assert facts["verdict"] == "rough" and facts["delivery"]["log"] is None


def fleet(**options):
    return drawn([[3, 1]] * 10, frames=300, sigma_db=2, **options)


def with_fault(kind):
    log = fleet()
    down = log["fcnt"].between(100, 149) & (log["gateway"] == "g0")
    if kind == "bad-channel":
        return fleet(quality=[1, 1, 0.2, 1, 1, 1, 1, 1])
    if kind == "interference":
        return fleet(hit=(0.5 * (np.arange(16).reshape(2, 8) == 3), 20))
    if kind == "gateway-outage":
        return log[~down]
    if kind == "single-gateway":
        return log[log["gateway"] == "g0"]
    odd = drawn([[-7 if kind == "weak-device" else 15]], frames=300, prefix="odd")
    if kind == "moving-device":
        odd[["snr", "rssi"]] += 15 * np.sin(odd[["fcnt"]].to_numpy() / 20)
    return pd.concat([log, odd.assign(time_s=odd["time_s"] + 300)])


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("bad-channel", "867.5 MHz"),
        ("interference", "867.7 MHz"),
        ("gateway-outage", "g0"),
        ("single-gateway", "One gateway"),
        ("weak-device", "odd0"),
        ("moving-device", "odd0"),
    ],
)
def test_each_fault_gives_its_finding_and_no_other(kind, names):
    (finding,) = find_faults(model_of(with_fault(kind)))
    assert finding.kind == kind and names in finding.text


def test_a_lossy_device_and_a_recovery_are_told():
    steady = drawn([[15]] * 2)
    assert list(differences(model_of(steady))) == []
    lossy = drawn([[15]], prefix="cellar")
    lossy = lossy[(lossy["fcnt"] % 2 == 0) | (lossy["fcnt"] >= 280)]  # it loses 140 of 400
    model = model_of(pd.concat([steady, lossy]))
    worst, change = differences(model)
    assert "cellar0 delivers least, at 65%. It has 100% of" in worst and "it was 100%" in change
    name, curve = delivery_over_time(model)[1]
    assert name == "cellar0" and curve.iloc[-1] == 1
    assert curve.iloc[:11].mean() == pytest.approx(0.5, abs=0.01)

    brief = drawn([[15]] * 10, prefix="brief").query("fcnt < 16 and fcnt % 2 == 0")
    worst = next(differences(model_of(pd.concat([steady, lossy, brief]))))
    assert "cellar0" in worst and f"It has {140 / (140 + 10 * 8):.0%} of" in worst


def test_a_healthy_network_has_no_finding():
    assert find_faults(model_of(fleet(drift=(1.7, 100)))) == []


def test_the_actions_suit_the_server_and_run_without_the_extra(monkeypatch):
    log = drawn([[3]] * 4, frames=200, quality=[1, 1, 0.2, 1, 1, 1, 1, 1])
    scenario = fitted(log)
    labels = ["as observed", "channel plan", "ADR", "ADR margin 15 dB", "NbTrans 2", "steward-js"]
    assert scenario.baseline == labels[0] and len(scenario.channels.quality) == len(MHZ)
    assert [each["label"] for each in scenario.policies if each["description"]] == labels
    # ChirpStack counts from 868.1 MHz, so 867.5 MHz is its channel 5.
    assert "= [0, 1, 2, 3, 4, 6, 7] under" in scenario.policies[1]["description"]
    monkeypatch.setitem(sys.modules, "quickjs", None)
    assert "need the extra js" in " ".join(iotsim.check(scenario)["warnings"])
    delivery = run(scenario, runs=1).runs.set_index("policy")["delivery_ratio"]
    assert delivery.index.tolist() == labels[:-1]
    assert delivery["channel plan"] - delivery["as observed"] == pytest.approx(0.1, abs=0.045)

    other = fitted(log, settings={"server.profile": "ttn"}).policies
    assert {each["name"] for each in other} == {"random", "fixed", "adr-tts"}
    refusing = fitted(log.assign(adr=False)).policies
    assert [each["label"] for each in refusing] == labels[:2]
