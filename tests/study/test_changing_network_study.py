"""A study that uses every kind of change and of user's code is stored and reused correctly."""

from pathlib import Path

import pandas as pd
import pytest
from support import run

import iotsim
from iotsim.results.record import ALL_FILES
from iotsim.scenario.resolve.identity import cell_identity, point_identity
from iotsim.scenario.scenario import points

pytest.importorskip("quickjs")

FILES = {
    "s.toml": """
        duration = "20 min"
        runs = 2
        baseline = "rule"
        processes = [{ name = "mine.py:shade", loss_db = 5 }]
        channels.quality = { kind = "uniform", count = 3, low = 0.5 }
        channels.noise_db = { kind = "sporadic", share = 0.1, bad = 20 }
        radio = { kind = "lora", slow_fading = { sigma_db = 3, correlation_time = "1 h" } }
        gateways = [{ outages = { mean_up = "20 min", mean_down = "5 min" } }]
        policies = [
            { name = "rule.js", variables = { dr = "2" }, limits = { sf = [7, 11] } },
            { name = "mine.py:Talker", word = 3 },
        ]

        [[devices]]
        count = 3
        traffic = { kind = "poisson", interval = "3 min" }
        placement = { kind = "disc", radius = "2 km" }
        mobility = { kind = "waypoint", speed = "30 km/h" }
        blockage = { loss_db = 15, mean_blocked = "3 min", mean_clear = "6 min" }
        battery = "0.02 mAh"

        [[devices]]
        managed = false
        traffic = { kind = "poisson", interval = "3 min" }
        placement = { kind = "track", file = "track.csv" }
    """,
    "track.csv": "time,x,y\n0,0,0\n600,900,0\n",
    "links.csv": "device,gateway,time,loss_db,slow_sigma_db\n0,g,0,120,1\n0,g,60,125,1\n",
    "rule.js": """
        export function name() { return "Rule"; }
        export function id() { return "rule"; }
        export function handle(req) {
            const dr = Number(req.deviceVariables.dr);
            return { dr: dr, txPowerIndex: req.txPowerIndex, nbTrans: 1 };
        }
    """,
    "mine.py": """
import iotsim

def shade(sim, loss_db):
    yield sim.sleep("5 min")
    sim.set_extra_loss(0, loss_db)
    sim.record("shade", loss_db)

class Listener(iotsim.ServerPolicy):
    def __init__(self, word):
        self.word = word

    def on_uplink(self, uplink):
        self.record("word", self.word)

class Talker(iotsim.DevicePolicy):
    partner = Listener

    def choose(self):
        self.send(b"a")
""",
}
LINKED = {
    "radio.links": "links.csv",
    "devices": [{"count": 1, "traffic": {"kind": "poisson", "interval": "3 min"}}],
}


@pytest.fixture(autouse=True)
def project(here):
    for name, text in FILES.items():
        (here / name).write_text(text)


def addresses(changes=None):
    """Where each policy's runs are stored."""
    (point,) = points(iotsim.load_scenario("s.toml", changes))
    return [(point_identity("", point), cell_identity("", point, each)) for each in point.policies]


def moved(before, after):
    return [one != other for one, other in zip(before, after, strict=True)]


def test_each_key_counts_for_the_policies_that_it_affects():
    both, first, second, neither = [True, True], [True, False], [False, True], [False, False]
    edits = [
        ("processes.0.loss_db", 6, both),
        ("channels.quality.low", 0.6, both),
        ("channels.noise_db.share", 0.2, both),
        ("radio.slow_fading.correlation_time", "2 h", both),
        ("gateways.0.outages.mean_down", "6 min", both),
        ("devices.0.mobility.pause", "1 s", both),
        ("devices.0.blockage.loss_db", 16, both),
        ("devices.0.battery", "1 mAh", both),
        ("devices.0.idle_current", "2 uA", both),
        ("devices.0.adr", False, both),
        ("devices.1.managed", True, both),
        ("control.acknowledgements", "free", both),
        ("policies.0.variables.dr", "3", first),
        ("policies.0.limits.sf", [7, 9], first),
        ("policies.0.margin_db", 3, first),
        ("policies.1.word", 4, second),
        ("policies.0.description", "Ours.", neither),
        ("baseline", "Talker", neither),
    ]
    before = addresses()
    for key, value, expected in edits:
        assert moved(before, addresses({key: value})) == expected, key


@pytest.mark.parametrize(
    ("file", "old", "new", "changes", "expected"),
    [
        ("rule.js", "nbTrans: 1", "nbTrans: 2", None, [True, False]),
        ("track.csv", "600", "601", None, [True, True]),
        ("links.csv", ",60,", ",61,", LINKED, [True, True]),
        ("links.csv", ",1\n", ",2\n", LINKED, [True, True]),
    ],
)
def test_each_file_counts(file, old, new, changes, expected):
    before = addresses(changes)
    Path(file).write_text(FILES[file].replace(old, new))
    assert moved(before, addresses(changes)) == expected


@pytest.mark.slow
def test_a_folder_that_grows_equals_a_fresh_one_in_every_table(performed):
    steady = {"label": "steady", "gateways.0.outages": [], "policies.1.word": 4}
    study = iotsim.load_scenario("s.toml", {"sweep.case": [steady, {"label": "as written"}]})
    run("s.toml", "grown", runs=1)
    run(study, "grown", recompute="rule")
    assert len(performed) == 3 + 12 - 1  # the first run of Talker is reused
    fresh, grown = run(study, "fresh"), iotsim.load_results("grown")
    for name in ALL_FILES:
        pd.testing.assert_frame_equal(getattr(grown, name), getattr(fresh, name))
    assert set(grown.outages["case"]) == {"as written"} and set(grown.links["run"]) == {0}
    words = grown.summary["recorded_word_mean"]
    assert words.isna().tolist() == [True, False] * 2 and words.dropna().tolist() == [4, 3]

    alone = run(study.updated({"sweep.case": [steady]}), "grown")
    assert alone.outages.empty and not Path("grown/outages.parquet").exists()
