"""Warnings about columns that were not read, and about ids that are nearly the same."""

import json

import pandas as pd
import pytest
from support import scenario

import iotsim
from iotsim.fitting.observed.inputs import read_inputs
from iotsim.scenario.scenario import points

TRAFFIC = {"kind": "periodic", "interval": "1 min"}
SPELLINGS = [
    ("roof", "Roof"),
    ("roof", "roof."),
    ("roof", "\uff52oof"),
    ("gw-1", "gw_1"),
    ("7", "07"),
]
ACCENTS = ("caf\u00e9", "cafe\u0301")


def notes(study):
    return " ".join(next(points(study)).notes)


def lora(radio=None, gateways=(), **group):
    keys = {"radio": {"kind": "lora", **(radio or {})}, "gateways": list(gateways)}
    return scenario([1], {"traffic": TRAFFIC, **group}, ["random"], **keys)


def linked(device=("a", "b"), gateway=("g", "h"), **more):
    return lora({"links": pd.DataFrame({"device": device, "gateway": gateway, "loss": 99, **more})})


def placed(ids=("a", "b"), **more):
    return lora(
        placement={"kind": "file", "file": pd.DataFrame({"id": ids, "x": 9, "y": 0, **more})}
    )


def replayed(ids=("a", "b"), **more):
    log = pd.DataFrame({"device": ids, "time": [600, 900], **more})
    return scenario(devices={"traffic": {"kind": "trace", "file": log}})


def test_a_quality_column_of_links_points_to_the_key():
    said = notes(linked(quality=0.7))
    assert "did not read 1 column: 'quality'" in said and "set devices.quality" in said


def test_every_hand_made_table_names_its_unread_columns_once():
    assert "did not read 2 columns: 'sf', 'floor'" in notes(placed(floor=3, sf=9))
    assert "'c5' and 24 more" in notes(placed(**{f"c{n}": 0 for n in range(30)}))
    trace = pd.DataFrame({"channel": [0], "quality": [1], "hour": [0]})
    study = scenario().updated({"channels": {"trace": trace}})
    assert "'hour'. If one is misspelt, rename it, or name it in channels.columns" in notes(study)


def test_a_log_names_only_the_columns_that_look_like_settings():
    assert notes(replayed(temperature=20, battery=3)) == ""
    assert "1 column: 'sf'. In place of 'sf', set devices.sf" in notes(replayed(battery=3, sf=9))


def test_columns_that_are_read_or_declined_and_row_numbers_are_not_named():
    assert notes(linked(sigma_db=2, **{"Unnamed: 0": [0, 1]})) == ""
    table = pd.DataFrame({"device": ["a"], "gateway": "g", "dB": 99, "sigma": 2})
    assert notes(lora({"links": table, "columns": {"loss_db": "dB", "sigma_db": ""}})) == ""


@pytest.mark.parametrize("ids", [*SPELLINGS, ACCENTS])
def test_ids_that_are_nearly_the_same_are_named_in_every_table(ids):
    sites = pd.DataFrame({"id": ids, "x": 0, "y": 0})
    disc = {"count": 1, "placement": {"kind": "disc", "radius": "1 m"}}
    studies = [linked(gateway=ids), linked(device=ids), placed(ids)]
    studies += [lora(None, g, **disc) for g in ([{"file": sites}], [{"name": n} for n in ids])]
    studies += [replayed(ids)] * (ids != ACCENTS)  # a log takes both forms of an accent as one id
    for study in studies:
        said = notes(study)
        assert said.count("nearly the same") == 1
        assert all((ascii if ids == ACCENTS else repr)(each) in said for each in ids)


@pytest.mark.parametrize("ids", [("gw-1", "gw-2"), ("1-11", "11-1"), ("1.1", "11"), ("é", "e")])
def test_ids_that_plainly_differ_are_not_named(ids):
    assert notes(linked(ids, ids)) == ""


def fit_notes(folder, devices, gateways):
    """Return the warnings on a ChirpStack log. A gateway of None has no id at all."""
    events = [
        {
            "time": f"2024-01-01T00:{n:02}:00Z",
            "deviceInfo": {"devEui": devices[n % 2]},
            "fCnt": n // 2,
            "rxInfo": [
                {"rssi": -90, "snr": 5} | ({} if gateway is None else {"gatewayId": gateway})
            ],
        }
        for n, gateway in enumerate(gateways * 5)
    ]
    (path := folder / "log.ndjson").write_text("\n".join(map(json.dumps, events)))
    return " ".join(read_inputs([path], None, None, None, {}).notes)


@pytest.mark.parametrize("ids", SPELLINGS)
def test_fit_names_ids_that_are_nearly_the_same(tmp_path, ids):
    said = fit_notes(tmp_path, ids, ids)
    assert "two devices" in said and "two gateways" in said


@pytest.mark.parametrize("ids", [("00800000a0001f3c", "00800000A0001F3C"), ACCENTS])
def test_fit_is_silent_about_ids_that_it_takes_as_one(tmp_path, ids):
    assert "nearly the same" not in fit_notes(tmp_path, ids, ids)


@pytest.mark.parametrize("blank", ["", None])
def test_fit_names_the_line_with_no_gateway_id(tmp_path, blank):
    said = fit_notes(tmp_path, "ab", ("roof", blank))
    assert "5 receptions with no gateway id, the first at line 2" in said


def test_check_shows_these_warnings():
    assert any("two gateways" in w for w in iotsim.check(linked(gateway=("g", "G")))["warnings"])
