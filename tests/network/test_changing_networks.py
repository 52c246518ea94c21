"""Drifting links, moving devices, failing gateways and emptying batteries, against theory."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import bernoulli, logged, mean_of, poisson, run, scenario, share

import iotsim
from iotsim.lorawan import energy
from iotsim.radio.changes.blockage import Blockage, BlockedSpells
from iotsim.radio.changes.drift import Drift
from iotsim.radio.changes.paths import Waypoint
from iotsim.radio.changes.slow_fading import SlowFading
from iotsim.radio.changes.waypoints import WaypointPaths

HOUR_NS = 3600 * 10**9
BUDGET_DB = 14 + 130  # at SF7
LAW = {"loss_db": 100, "at": "100 m", "exponent": 4}
RANGE_M = 100 * 10 ** ((BUDGET_DB - 100) / 40)


def regular(count, interval, **keys):
    """Devices that never overlap."""
    traffic = {"kind": "periodic", "interval": interval, "phase": "spread"}
    return {"count": count, "traffic": traffic, "sf": 7, **keys}


def at(x_m):
    return {"kind": "grid", "spacing": "1 cm", "center": [f"{x_m} m", 0]}


def with_margin(margin_db):
    return at(RANGE_M * 10 ** (-margin_db / 40))


def lora(devices, seconds, radio=(), policies=("random",), quality=(1,), **keys):
    radio = {"kind": "lora", "region": "none", "path_loss": LAW, **dict(radio)}
    return scenario(quality, devices, policies, seconds, radio=radio, regret="off", **keys)


def heard_by_device(packets):
    """A row of each device's packets, in order."""
    rows = [
        rows.to_numpy()
        for _, rows in (packets["outcome"] == "delivered").groupby(packets["device"])
    ]
    return np.array([row[: min(map(len, rows))] for row in rows])


def test_slow_fading_has_its_spread_and_its_correlation_and_links_drift_apart():
    drift, links = Drift(SlowFading(3, 10 * HOUR_NS), {}, key=5), 3000
    hours = np.array([0, 0.7, 5, 10, 30, 75, 80, 85, 500])  # the bisection starts anew at 80
    values = np.array(
        [[drift.change_db(d, 0, 0, int(h * HOUR_NS)) for d in range(links)] for h in hours]
    )
    assert np.abs(values.mean(axis=1)).max() < 4 * 3 / math.sqrt(links)
    assert values.std(axis=1) == pytest.approx(3, abs=4 * 3 / math.sqrt(2 * links))
    expected = np.exp(-np.abs(hours[:, None] - hours) / 10)
    allowed = 4 * (1 - expected**2) / math.sqrt(links) + 1 / 64  # it holds still for 1/64
    assert (np.abs(np.corrcoef(values) - expected) <= allowed).all()
    assert stats.kstest(values[3] / 3, "norm").pvalue > 1e-4
    other = [drift.change_db(d, 1, 0, 0) for d in range(links)]
    assert abs(np.corrcoef(values[0], other)[0, 1]) < 4 / math.sqrt(links)


def test_losses_come_in_bursts_as_the_bivariate_normal_says(tmp_path):
    slow_db, fast_db, margin_db, lag = 3, 2, 1.5, 0.25
    radio = {
        "slow_fading": {"sigma_db": slow_db, "correlation_time": f"{100 / lag} s"},
        "fading": {"kind": "normal", "sigma_db": fast_db},
    }
    study = lora(regular(100, "100 s", placement=with_margin(margin_db)), 15_000, radio)
    lost = ~heard_by_device(logged(study, tmp_path)[1])
    variance = slow_db**2 + fast_db**2
    z, rho = -margin_db / math.sqrt(variance), slow_db**2 * math.exp(-lag) / variance
    once, twice = stats.norm.cdf(z), stats.multivariate_normal.cdf([z, z], cov=[[1, rho], [rho, 1]])
    assert mean_of(pd.Series(lost.mean(axis=1)), once)
    excess = (lost[:, 1:] & lost[:, :-1]).sum(axis=1) - twice / once * lost[:, :-1].sum(axis=1)
    assert mean_of(pd.Series(excess), 0) and twice / once > once + 0.2


def test_a_link_that_drifts_into_range_delivers():
    radio = {"slow_fading": {"sigma_db": 4, "correlation_time": "1 s"}}
    runs = run(lora(regular(20, "20 s", placement=with_margin(-4)), 2000, radio)).runs
    assert runs["success_ratio"][0] == share(stats.norm.cdf(-1), 2000)


def test_blockage_takes_its_share_of_time_on_all_of_a_devices_links(tmp_path):
    blockage = {"loss_db": 15, "mean_blocked": "300 s", "mean_clear": "600 s"}
    devices = regular(100, "100 s", placement=with_margin(10), blockage=blockage)
    packets = logged(lora(devices, 6000, gateways=[{"name": "a"}, {"name": "b"}]), tmp_path)[1]
    lost = ~heard_by_device(packets)
    assert mean_of(pd.Series(lost.mean(axis=1)), 1 / 3) and lost[:, 0].mean() == share(1 / 3, 100)
    stays = 1 / 3 + 2 / 3 * math.exp(-100 * (1 / 300 + 1 / 600))
    excess = (lost[:, 1:] & lost[:, :-1]).sum(axis=1) - stays * lost[:, :-1].sum(axis=1)
    assert mean_of(pd.Series(excess), 0) and set(packets["received_by"].map(len)) == {0, 2}


def test_a_cause_of_change_does_not_depend_on_when_or_in_what_order_it_is_asked():
    def make():
        blocked = BlockedSpells(Blockage(9, HOUR_NS, 2 * HOUR_NS), 1)
        drift = Drift(SlowFading(3, HOUR_NS), {}, 1)
        paths = WaypointPaths(Waypoint(1, HOUR_NS, 2000, (0, 0)), np.zeros((2, 2)), 1)
        return lambda t: (
            blocked.change_db(1, 0, 0, t),
            drift.change_db(1, 0, 0, t),
            paths.position_m(1, t),
        )

    times = np.random.default_rng(0).integers(50 * HOUR_NS, size=200).tolist()
    jumbled = make()
    assert [jumbled(time) for time in times] == [make()(time) for time in times]


def test_waypoints_are_uniform_in_the_disc_and_are_reached_at_the_speed():
    paths = WaypointPaths(Waypoint(10, 50 * 10**9, 1000, (500, 0)), np.full((300, 2), 0.0), key=3)
    track = np.array(
        [[paths.position_m(d, s * 10**9) for s in range(0, 1500, 5)] for d in range(300)]
    )
    steps = np.linalg.norm(np.diff(track, axis=1), axis=2)
    assert steps.max() == pytest.approx(50) and (track[:, 0] == 0).all()
    radii = np.linalg.norm(track - (500, 0), axis=2)
    first_stops = radii[np.arange(300), np.argmax(steps == 0, axis=1)]
    assert radii.max() <= 1000 and stats.kstest((first_stops / 1000) ** 2, "uniform").pvalue > 1e-4
    journey_s = 128 / (45 * math.pi) * 1000 / 10  # the mean distance between two points of a disc
    paused = pd.Series((steps[:, 100:] == 0).mean(axis=1))
    assert mean_of(paused, (50 - 5) / (50 + journey_s))


@pytest.mark.parametrize("outward", [True, False])
def test_a_straight_track_crosses_the_edge_of_range_when_it_should(tmp_path, outward):
    ends_m = (100, 100 + 2 * RANGE_M)[:: 1 if outward else -1]
    track = tmp_path / "track.csv"
    track.write_text(f"device,time,x_m,y_m\nvan,0,{ends_m[0]},0\nvan,1000,{ends_m[1]},0\n")
    van = regular(1, "2 s", placement={"kind": "track", "file": str(track)})
    _, packets, _ = logged(lora(van, 1000), tmp_path / "out")
    away_m = np.interp(packets["start_ns"] / 1e9, (0, 1000), ends_m)
    heard = (packets["outcome"] == "delivered").to_numpy()
    assert 0.4 < heard.mean() < 0.6 and (heard == (away_m < RANGE_M)).all()


def test_a_moving_devices_power_follows_its_path_and_no_gateway_is_missed(tmp_path):
    mobility = {"kind": "waypoint", "speed": "72 km/h"}
    van = regular(1, "10 s", placement={"kind": "disc", "radius": "3 km"}, mobility=mobility)
    places = [(x, y) for x in (-1500, 1500) for y in (-1500, 1500)]
    gateways = [{"position": [f"{x} m", f"{y} m"]} for x, y in places]
    results, packets, _ = logged(lora(van, 5000, gateways=gateways), tmp_path)
    samples, times_s = results.links, packets["start_ns"] / 1e9
    inside = times_s.between(samples["time_s"].min(), samples["time_s"].max())
    x_m, y_m = (
        np.interp(times_s[inside], samples["time_s"], samples[axis]) for axis in ("x_m", "y_m")
    )
    for g, (x, y) in enumerate(places):
        away_m = np.hypot(x_m - x, y_m - y)
        heard = packets["received_by"][inside].map(lambda by, g=g: g in by).to_numpy()
        turn_m = 100  # half the way between samples, which a turn may cut off
        assert (
            heard.any()
            and away_m[heard].max() < RANGE_M + turn_m < 2 * turn_m + away_m[~heard].min()
        )
    nearest_m = np.min(
        [np.hypot(samples["x_m"] - x, samples["y_m"] - y) for x, y in places], axis=0
    )
    np.testing.assert_allclose(samples["loss_db"], 100 + 40 * np.log10(nearest_m / 100))


@pytest.mark.parametrize("radio", ["lora", "ideal"])
def test_a_gateway_neither_hears_nor_sends_while_it_is_down(tmp_path, radio):
    devices = regular(1, "10 s", placement=at(10), confirmed=True)
    study = lora(devices, 300, gateways=[{"outages": [["200 s", "1 h"], ["50 s", "100 s"]]}])
    if radio == "ideal":
        keys = {"radio": {"airtime": "0.1 s"}, "access.kind": "unslotted"}
        study = study.updated(keys | {"control.downlink_delay": "1 s"})
    phase_s = logged(study, tmp_path / "a")[1]["start_ns"][0] / 1e9
    # It goes down within a packet, then between a packet and its reply.
    outages = [[f"{phase_s + a} s", f"{phase_s + b} s"] for a, b in ((50.01, 50.02), (70.5, 101))]
    results, packets, downlinks = logged(
        study.updated({"gateways.0.outages": outages}), tmp_path / "b"
    )
    assert list(packets.query("outcome == 'unheard'")["message"]) == [6, 9, 10, 11]
    assert list(downlinks["event"]).count("lost") == 1
    assert list(results.runs.loc[0, ["messages_delivered", "messages_acknowledged"]]) == [26, 25]
    assert results.gateways["received"][0] == 26 and len(results.outages) == 2


def test_random_outages_take_their_share_at_each_gateway_apart():
    outages = {"mean_up": "30 s", "mean_down": "10 s"}
    gateways = [{"name": name, "outages": outages} for name in "ab"]
    keys = {"gateways": gateways, "radio": {"airtime": "1 ms"}, "runs": 12}
    results = run(scenario([1], bernoulli(1, 1), ["even"], 1000, **keys))
    spells = results.outages.eval("down = until_s - from_s").groupby(["run", "gateway"])["down"]
    assert mean_of(spells.sum() / 1000, 1 / 4) and mean_of(spells.size(), 1000 / 40 + 1 / 4)
    assert mean_of(results.runs["delivery_ratio"], 1 - 1 / 16)
    assert mean_of(results.gateways["received"] / 1000, 3 / 4)
    assert set(results.runs["regret_kind"]) == {"measured"}


@pytest.mark.parametrize(("sigma_db", "gateways"), [(0, 1), (5, 1), (5, 2)])
def test_sporadic_noise_is_met_by_each_packet_at_each_gateway(tmp_path, sigma_db, gateways):
    noise = {"kind": "sporadic", "share": 0.4, "bad": 12, "sigma_db": sigma_db, "good": 3}
    study = lora(regular(10, "100 s", placement=with_margin(10)), 30_000, gateways=[{}] * gateways)
    study = study.updated({"channels.noise_db": noise})
    results, packets, _ = logged(study, tmp_path)
    heard = 1 - (0.4 * (stats.norm.cdf(2 / sigma_db) if sigma_db else 1)) ** gateways
    assert results.runs["success_ratio"][0] == share(heard, 3000)
    assert packets["snr_db"].explode().dropna().median() == pytest.approx(-7.5 + 10 - 3, abs=0.01)
    forecast = iotsim.check(study.updated({"devices.0.count": 1}))["random_hopping"]
    assert forecast["delivery_ratio"] == pytest.approx(heard, abs=0.4 / 32)  # it takes 32 quantiles


def test_policies_that_send_at_different_times_meet_the_same_world(tmp_path):
    class Twice(iotsim.ServerPolicy):
        def on_uplink(self, uplink):
            return iotsim.Settings(sf=9, nb_trans=3)

    van = {"placement": {"kind": "disc", "radius": "400 m"}, "sf": 7}
    van |= {"mobility": {"kind": "waypoint", "speed": "3 m/s", "pause": "20 s"}}
    van |= {"blockage": {"loss_db": 6, "mean_blocked": "40 s", "mean_clear": "90 s"}}
    radio = {"slow_fading": {"sigma_db": 3, "correlation_time": "60 s"}}
    gateways = [{"outages": {"mean_up": "200 s", "mean_down": "20 s"}}]
    study = lora(poisson(3, "40 s", **van), 2000, radio, ["random", Twice], gateways=gateways)
    results, packets, _ = logged(study, tmp_path)
    for table in (results.links, results.outages):
        one, other = (rows.drop(columns="policy") for _, rows in table.groupby("policy"))
        assert len(one) > 3 and np.array_equal(one, other)
    heard = packets.query("outcome == 'delivered'").explode("rssi_dbm")
    both = heard.pivot(index=["device", "start_ns"], columns="policy", values="rssi_dbm").dropna()
    assert len(both) > 50 and (both["random"] == both["Twice"]).all() and both["random"].std() > 3
    assert results.runs["transmissions"][1] > 2 * results.runs["transmissions"][0]


def test_a_process_switches_gateways_and_adds_loss_both_ways(tmp_path):
    def meddle(sim):
        sim.set_extra_loss(0, 7)
        yield sim.sleep(100)
        sim.set_extra_loss(0, 3, "b")
        yield sim.sleep(100)
        sim.set_gateway("b", False)
        yield sim.sleep(100)
        sim.set_gateway(1, None)
        sim.set_extra_loss(0, 0)

    keys = {"gateways": [{"name": "a"}, {"name": "b"}], "processes": [meddle]}
    study = lora(regular(1, "100 s", placement=at(100), confirmed=True), 400, **keys)
    results, packets, downlinks = logged(study, tmp_path)
    assert [list(by) for by in packets["received_by"]] == [[0, 1], [1, 0], [0], [0, 1]]
    np.testing.assert_allclose(packets["rssi_dbm"].str[0], [-93, -89, -93, -86], atol=1e-6)
    np.testing.assert_allclose(downlinks["rssi_dbm"].dropna(), [-93, -89, -93, -86], atol=1e-6)
    assert results.outages[["from_s", "until_s"]].to_numpy().tolist() == [[200, 300]]


def amperes(interval_s, idle_a):
    """The mean current of a device that sends 33 bytes at SF7 and 14 dBm, and hears no reply."""
    airtime_s, listening_s = 0.071936, 8 * (2**7 + 2**12) / 125_000
    return idle_a + (airtime_s * (0.044 - idle_a) + listening_s * (0.0112 - idle_a)) / interval_s


def test_a_batterys_life_is_its_capacity_over_the_mean_current(tmp_path):
    cell = {"battery": "2400 mAh", "placement": at(10)}
    devices = [regular(19, "10 min", **cell), regular(1, "1 min", idle_current="0.1 mA", **cell)]
    results = run(
        lora([*devices, regular(1, "1 h", placement=at(10))], 3 * 3600, warmup="1 h"), tmp_path
    )
    usual, busy = (2.4 / amperes(*each) / (24 * 365) for each in ((600, 1.5e-6), (60, 1e-4)))
    np.testing.assert_allclose(results.devices["battery_years"], [usual] * 19 + [busy, np.nan])
    row = iotsim.load_results(tmp_path).runs.iloc[0]
    assert (row["battery_years"], row["devices_empty"]) == (pytest.approx(usual), 0)
    assert row["battery_years_worst"] == pytest.approx(np.quantile([usual] * 19 + [busy], 0.05))


@pytest.mark.parametrize(("interval_s", "idle_a"), [(60, 1.5e-6), (36_000, 1e-3)])
def test_a_small_battery_empties_at_its_hour_and_the_device_stops(tmp_path, interval_s, idle_a):
    capacity_ah, keys = 5 * amperes(interval_s, idle_a), {"placement": at(10), "joins": "1 h"}
    keys |= {"battery": f"{capacity_ah} Ah", "idle_current": f"{idle_a} A"}
    study = lora(regular(1, f"{interval_s} s", **keys), 40 * 3600, warmup="2 h")
    assert "batteries that empty" in iotsim.check(study)["formula_leaves_out"]
    results, packets, _ = logged(study, tmp_path)
    hours, row = results.devices["battery_years"][0] * 365 * 24, results.runs.iloc[0]
    assert (
        hours == pytest.approx(5, abs=1 / 60)
        and (packets["start_ns"] < (1 + hours) * HOUR_NS).all()
    )
    assert (row["devices_empty"], row["messages_pending"]) == (1, 0)
    assert row["messages_dropped"] == row["messages"] - row["transmissions"] > 0
    assert row["energy_j"] == pytest.approx(4 / 5 * capacity_ah * 3600 * energy.VOLTS, rel=0.01)


def test_check_and_the_controller_say_what_they_leave_out():
    devices = regular(9, "10 min", placement={"kind": "disc", "radius": "500 m"})
    devices |= {"mobility": {"kind": "waypoint", "speed": "5 km/h"}}
    devices |= {"blockage": {"loss_db": 9, "mean_blocked": "1 h", "mean_clear": "1 h"}}
    keys = {"gateways": [{"outages": [["1 h", "2 h"]]}], "policies": ["ucb"]}
    facts = iotsim.check(lora(devices, 86_400, {"slow_fading": "typical"}, **keys))
    causes = ["slow fading", "blockage", "movement", "gateway outages"]
    assert set(causes) <= set(facts["formula_leaves_out"])
    estimates = next(text for text in facts["warnings"] if "estimates leave out" in text)
    for cause in causes:
        assert cause in estimates and cause in facts["optimum_approximate_because"]


def test_the_tables_of_changes_come_and_go_with_them(tmp_path):
    study = lora(regular(2, "1 min", placement=at(10)), 300)
    changing = study.updated(
        {"gateways": [{"outages": [[0, "9 s"]]}], "radio.slow_fading": "typical"}
    )
    run(changing, tmp_path)
    stored = iotsim.load_results(tmp_path)
    assert (len(stored.outages), len(stored.links)) == (1, 1000)
    run(study, tmp_path, overwrite=True)
    stored = iotsim.load_results(tmp_path)
    assert stored.outages.empty and "loss_db" in stored.links
    assert not [path for path in tmp_path.iterdir() if path.stem in ("outages", "links")]


@pytest.mark.parametrize(
    ("key", "value", "says"),
    [
        ("radio.slow_fading", 3, '"typical" or'),
        ("radio.slow_fading", {"sigma_db": 3}, "correlation_time: this key is required"),
        ("devices.0.mobility", {"kind": "waypoint", "speed": 30}, "give its unit"),
        ("devices.0.mobility", {"kind": "waypoint", "speed": "0 km/h"}, "more than 0"),
        ("devices.0.mobility", {"kind": "waypoint", "speed": "3 km/h"}, "inside their disc"),
        ("devices.0.battery", "2400 mA", "unknown unit 'mA'"),
        ("devices.0.idle_current", "-1 uA", "from 0"),
        ("gateways", [{"outages": ["1 h", "2 h"]}], "a list of pairs"),
        ("gateways", [{"outages": [["2 h", "1 h"]]}], "must end after it begins"),
        ("gateways", [{"outages": {"mean_up": "1 h"}}], "mean_down: this key is required"),
        ("channels.noise_db", {"kind": "sporadic", "share": 10, "bad": 9}, "from 0 to 1"),
    ],
)
def test_bad_keys(key, value, says):
    with pytest.raises(iotsim.InputError, match=says):
        lora(regular(1, "1 min", placement=at(10)), 300).updated({key: value})
