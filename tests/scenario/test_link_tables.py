"""Which device and gateway each row of `radio.links` means."""

import pandas as pd
import pytest
from support import poisson, run, scenario

import iotsim

TRAFFIC = {"traffic": {"kind": "poisson", "interval": "5 min"}}


def study(rows, devices, **keys):
    columns = ["device", "gateway", "loss_db", "group"][: len(rows[0])]
    radio = {"kind": "lora", "links": pd.DataFrame(rows, columns=columns)}
    return scenario([1], devices, ["random"], radio=radio, regret="off", **keys)


def losses(*args, **keys):
    graph = iotsim.coverage(study(*args, **keys))
    named = [(sorted((a, b)), 14 - dbm) for a, b, dbm in graph.edges(data="rssi_dbm")]
    return {(int(d.split()[1]), graph.nodes[g]["label"]): db for (d, g), db in named}


def test_a_lone_group_takes_its_devices_and_gateways_from_the_table():
    rows = [("b", "roof", 100), ("a", "mast", 110), ("b", "mast", 120)]
    assert losses(rows, TRAFFIC) == {(0, "roof"): 100, (1, "mast"): 110, (0, "mast"): 120}
    results = run(study(rows, TRAFFIC))
    assert (list(results.devices["label"]), list(results.gateways["label"])) == (
        ["b", "a"],
        ["roof", "mast"],
    )


def test_numbers_are_the_devices_own_and_an_unlisted_one_is_out_of_range():
    rows, groups = [(2, 1, 100), (0, 0, 110)], [poisson(1, "5 min"), poisson(2, "5 min")]
    gateways = [{"name": "x"}, {"name": "y"}]
    assert losses(rows, groups, gateways=gateways) == {(2, "y"): 100, (0, "x"): 110}
    assert run(study(rows, groups, gateways=gateways)).runs["unreachable_devices"][0] == 1


def test_a_group_column_deals_out_the_devices():
    rows = [("a", "g", 100, "Valves"), ("a", "g", 110, "meters"), ("c", "g", 120, "meters")]
    groups = [{"name": name, **TRAFFIC} for name in ("meters", "valves")]
    assert losses(rows, groups) == {(0, "g"): 110, (1, "g"): 120, (2, "g"): 100}


def test_labels_are_matched_with_a_file_of_positions():
    places = pd.DataFrame({"id": ["A", "B"], "x": [0, 5], "y": [0, 5]})
    group = {**TRAFFIC, "placement": {"kind": "file", "file": places}}
    assert losses([("b", "g", 100), ("a", "g", 110)], group) == {(1, "g"): 100, (0, "g"): 110}


@pytest.mark.parametrize(
    ("rows", "devices", "keys", "says"),
    [
        ([("a", "g", 100)], poisson(2, "1 h"), {}, "count gives 2, but radio.links gives 1"),
        (
            [("a", "roofs", 100)],
            TRAFFIC,
            {"gateways": [{"name": "roof"}]},
            "no gateway is named 'roofs'",
        ),
        ([("a", "g", 100, "nobody")], TRAFFIC, {}, "no group of devices is named 'nobody'"),
        ([("a", "g", 300)], TRAFFIC, {}, "no device reaches a gateway"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(rows, devices, keys, says):
    with pytest.raises(iotsim.InputError, match=says):
        iotsim.check(study(rows, devices, **keys))
