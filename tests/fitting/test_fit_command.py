"""From an export to a folder that runs, and the forecasts that it makes."""

import json
import shutil
import tomllib

import fitting
import made_up_exports as analysis
import numpy as np
import pandas as pd
import pytest
from made_up_logs import drawn, fitted
from support import DATA, ROOT, real_data, run
from typer.testing import CliRunner

import iotsim
from iotsim.cli.main import app
from iotsim.fitting.estimate.channel_yield import channel_table
from iotsim.fitting.validation.assessment import assess
from iotsim.importers.columns.select import TableOptions
from iotsim.importers.logs.radio_log import read_radio_log

EXPORTS = ROOT / "tests" / "importers" / "exports"
pytestmark = pytest.mark.filterwarnings("ignore::iotsim.ScenarioWarning")


@pytest.mark.slow
def test_a_simulated_network_is_recovered_and_forecast(tmp_path):
    """Crowded, so that collisions would be counted twice if they were taken for fading."""
    traffic = {"kind": "poisson", "interval": "40 s"}
    truth, links = analysis.made_up_network(200, "rayleigh", "100 min", traffic=traffic)
    events = analysis.server_events(truth)
    scenario = fitted(analysis.save(events, tmp_path / "log.ndjson"))
    errors = analysis.link_errors(scenario, links, events)["error_db"]
    assert scenario.radio.fading == "rayleigh" and len(errors) > 200
    assert (errors.abs() <= 1.5).mean() > 0.99 and abs(errors.mean()) < 0.3
    np.testing.assert_allclose(scenario.channels.noise_db, truth.channels.noise_db, atol=0.5)
    changes = {"policies": ["blocklist"], "runs": 1, "duration": "40 min", "seed": 1}
    true, forecast = (run(s.updated(changes)).runs["delivery_ratio"][0] for s in (truth, scenario))
    assert forecast == pytest.approx(true, abs=0.03)


NAMES = ["=1+1", "<b>é</b>", 'a "b", c', "'@x", "# $\\x$", "line\nbreak"]
SHOWN = [name.replace("\n", "\\n") for name in NAMES]


@pytest.mark.slow
def test_the_folder_runs_wherever_it_is_moved_and_names_stay_text(here, rough_figures):
    log = drawn(np.eye(6) * 12 - 10, frames=25)
    log = log[(log["device"] != "d0") | (log["fcnt"] > 15)]
    for column in ("device", "gateway"):
        log[column] = [NAMES[int(name[1:])].replace("'", "''") for name in log[column]]
    log.to_json(here / "<log>.json", orient="records", lines=True)
    places = pd.DataFrame({"x": range(5), "y": 0, "id": [n.replace("'", "''") for n in NAMES[:5]]})
    places.to_csv(here / "places.csv", index=False)
    places[:2].to_csv(here / "sites.csv", index=False)
    words = "fit <log>.json --out model --positions places.csv --gateways sites.csv"
    result = CliRunner().invoke(app, words.split(), catch_exceptions=False)
    assert "6 devices, 6 gateways and 8 channels in EU868" in result.output
    page = (here / "model" / "fit.html").read_text("utf-8")
    assert "<b>" not in page and "<log>" not in page and "&lt;b&gt;é" in page
    assert all(part in page for part in ("Where not to trust", "Assumed", "First half as it was"))
    for table in (here / "model").glob("*.csv"):
        assert not pd.read_csv(table, dtype=str).stack().str.match("[=@]").any()
    shutil.move(here / "model", here / "moved")
    (here / "<log>.json").unlink()
    written = tomllib.loads((here / "moved" / "scenario.toml").read_text("utf-8"))
    results = run(here / "moved" / "scenario.toml", runs=1)
    assert results.runs["policy"].tolist() == [each["label"] for each in written["policies"]]
    assert {*results.devices["label"]} == {*results.gateways["label"]} == {*SHOWN}
    placed = results.devices.drop_duplicates("label").set_index("label")["x_m"]
    assert placed[SHOWN[:5]].tolist() == [0, 1, 2, 3, 4]


def test_files_are_replaced_only_on_request_and_inputs_never(here, rough_figures):
    log = drawn([[0]], frames=20)
    (here / "scenario.toml").write_text("mine")
    (here / "notes.txt").write_text("mine")
    with pytest.raises(iotsim.InputError, match=r"already has scenario\.toml.*--overwrite"):
        fitted(log, here)
    assert {path.read_text() for path in here.iterdir()} == {"mine"}
    log.to_csv(here / "links.csv", index=False)
    with pytest.raises(iotsim.InputError, match="one of the files to be read"):
        fitted("links.csv", here, overwrite=True)
    with pytest.raises(iotsim.InputError, match="is a file"):
        fitted(log, here / "notes.txt" / "below")
    scenario = fitted(log, here, overwrite=True)
    assert tomllib.loads((here / "scenario.toml").read_text())["name"] == scenario.name
    assert (here / "notes.txt").read_text() == "mine"


def test_the_bundled_example():
    scenario = fitted("example-log")
    assert sum(group.count for group in scenario.devices) == 30
    assert np.flatnonzero(scenario.channels.noise_db).tolist() == [analysis.NOISY]
    assert {(g.traffic.interval, g.payload) for g in scenario.devices} == {("30 min", 18)}


@pytest.mark.parametrize(
    ("name", "gateway", "sf", "mhz", "snr"),
    [
        ("chirpstack3-ndjson.ndjson", "g1", 7, 868.1, 3.5),
        ("chirpstack4-json.json", "g1", 7, 868.1, 7),
        ("helium-ndjson.ndjson", "h1", 12, 868.1, -3),
        ("tts3-ndjson.ndjson", "g1", 7, 868.1, 4),
        ("loed-crc.csv", "AA01", 7, 868.1, 2),
        ("ttnmapper-footer.csv", "AA01", 7, 868.3, 5),
    ],
)
def test_even_the_smallest_exports_are_fitted(name, gateway, sf, mhz, snr):
    scenario = fitted(EXPORTS / name)
    link, floor_dbm = scenario.radio.links.iloc[0], scenario.radio.sensitivity[0] + 7.5
    assert (link["gateway"], scenario.devices[0].sf) == (gateway, sf)
    assert scenario.channels.frequencies == [f"{mhz} MHz"]
    assert 14 - link["loss_db"] - floor_dbm >= snr - 0.3


def test_receptions_are_the_same_nested_or_flat(tmp_path):
    heard = [{"gateway_ids": {"gateway_id": "own"}, "rssi": -100}]
    broker = {"gateway_ids": {"gateway_id": "packetbroker"}, "rssi": -110, "snr": -2.5}
    heard.append(broker | {"packet_broker": {"forwarder_gateway_id": "theirs"}})
    events = [
        {
            "received_at": f"2024-03-14T08:0{n}:00Z",
            "uplink_message": {"rx_metadata": heard[: 2 - n]},
        }
        for n in range(2)
    ]
    (tmp_path / "log.json").write_text(json.dumps(events))
    whole = pd.json_normalize(events)
    items = pd.DataFrame(whole.pop("uplink_message.rx_metadata").map(lambda v: dict(enumerate(v))))
    indexed = whole.join(pd.json_normalize(items.to_dict("records")))
    for source in (tmp_path / "log.json", pd.json_normalize(events), indexed):
        log = read_radio_log(source, TableOptions("log"))
        assert log.gateways == ("own", "theirs")
        assert log.receptions.to_numpy().tolist() == [
            [0, 0, -100, 0],
            [0, 1, -110, -2.5],
            [1, 0, -100, 0],
        ]


@pytest.mark.slow
@pytest.mark.parametrize("dropped", ["fcnt", "frequency", "sf", "snr", "rssi", "gateway", "device"])
def test_a_log_may_lack_a_column(dropped):
    scenario = fitted(drawn([[2]], frames=200).drop(columns=dropped))
    loss_db = scenario.radio.links["loss_db"].mean()
    assert loss_db == pytest.approx(14 + 119 - 2, abs=0.7) and scenario.devices[0].sf == 7


def test_errors_name_the_key_that_settles_them(here):
    drawn([[2]], frames=9).rename(columns={"snr": "margin"}).drop(columns="rssi").to_csv("log.csv")
    with pytest.raises(iotsim.InputError, match=r"no SNR or RSSI.*log\.columns\.snr.*--set"):
        CliRunner().invoke(app, ["fit", "log.csv", "--out", "x"], catch_exceptions=False)
    assert not (here / "x").exists()
    assert fitted("log.csv", settings={"log.columns.snr": "margin"}).name == "log"
    with pytest.raises(iotsim.InputError, match=r"log\.colums: unknown key.*'columns'"):
        fitted("log.csv", settings={"log.colums.snr": "margin"})


@real_data
@pytest.mark.parametrize(
    ("name", "delivery"),
    list(zip(fitting.REAL_LOGS, (0.994, 0.683, 0.52, 0.146), strict=True)),
)
def test_real_logs(name, delivery):
    assessment = assess(*fitting.fitted_model(next(DATA.glob(fitting.REAL_LOGS[name]))))
    match = assessment.checks.match
    assert match.predicted.delivery == pytest.approx(delivery, abs=0.04)
    if name == "Saint Eynard 32, indoors":
        assert match.predicted.loss_after_loss == pytest.approx(0.40, abs=0.05)
        bad = channel_table(assessment.model).query("state == 'bad'")
        assert bad.index.tolist() == ["867.5", "868.3"]
