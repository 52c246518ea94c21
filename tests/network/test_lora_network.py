import networkx as nx
import numpy as np
import pytest
from effort import cases
from peers import LORASIM
from support import DATA, assert_counts_add_up, logged, poisson, real_data, run, scenario, simulate

import iotsim
from iotsim.scenario.resolve.sites import project

LORA = {"kind": "lora"}


def at(distance):
    return {"kind": "grid", "spacing": "1 m", "center": [distance, 0]}


@pytest.mark.slow
@pytest.mark.parametrize("devices", cases([100], [50, 200, 500, 1000]))
def test_lorasims_measured_success_ratios(devices):
    """Each figure is from about 60,000 packets in five deployments, and LoRaSim's from 150,000."""
    changes = {"devices.0.count": devices, "duration": f"{12_000_000 // devices} s"}
    summary = run(iotsim.load_scenario("lorasim", changes)).summary.set_index("radio.capture")
    place = (50, 100, 200, 500, 1000).index(devices)
    theirs = {capture: ratios[place] for capture, ratios in LORASIM.items()}
    assert dict(summary["success_ratio_mean"]) == pytest.approx(theirs, abs=0.015)


@pytest.fixture(scope="module", params=cases(["cautious-greedy"], ["selfish-ucb"]))
def city(request, tmp_path_factory):
    changes = {"duration": "40 min", "runs": 1, "policies": [request.param], "regret": "off"}
    changes |= {"radio.profile": "none", "control.start": "allocated"}  # the off-time rule
    return logged(iotsim.load_scenario("lora-city", changes), tmp_path_factory.mktemp("city"))


def assert_off_times(sent, transmitter, duty):
    for _, own in sent.assign(duty=duty).sort_values("start_ns").groupby([transmitter, "band"]):
        reopens = own["start_ns"] + (own["end_ns"] - own["start_ns"]) / own["duty"]
        assert (own["start_ns"].to_numpy()[1:] >= reopens.to_numpy()[:-1] - 1).all()


@pytest.mark.slow
def test_the_city_keeps_every_duty_cycle(city):
    _, packets, commands = city
    assert_off_times(packets.assign(band=packets["channel"] < 3), "device", 0.01)
    sent = commands[commands["event"] == "sent"]
    assert set(sent["band"]) == {"L", "M", "P"}
    assert_off_times(sent, "gateway", np.where(sent["band"] == "P", 0.1, 0.01))


def test_each_downlink_starts_in_a_window_of_a_delivered_uplink(city):
    _, packets, commands = city
    sent = commands[commands["event"] == "sent"]
    answers = sent.assign(
        uplink_end=sent["start_ns"] - np.where(sent["window"] == "RX1", 10**9, 2 * 10**9)
    )
    pairs = answers.merge(packets, left_on=["device", "uplink_end"], right_on=["device", "end_ns"])
    assert len(pairs) == len(sent) > 500
    assert not pairs.duplicated(["device", "uplink_end"]).any()
    assert all(row.gateway in row.received_by for row in pairs.itertuples())
    rx1 = pairs[pairs["window"] == "RX1"]
    assert list(rx1["band"]) == list(np.where(rx1["channel"] < 3, "M", "L"))


def test_a_transmitting_gateway_receives_nothing_and_sends_one_frame_at_a_time(city):
    results, packets, commands = city
    assert results.runs["gateway_busy"][0] > 0
    for gateway, sent in commands[commands["event"] == "sent"].groupby("gateway"):
        starts, ends = np.sort(sent["start_ns"]), np.sort(sent["end_ns"])
        assert (starts[1:] >= ends[:-1]).all()
        heard = packets[[gateway in by for by in packets["received_by"]]]
        assert len(heard) == results.gateways["received"][gateway]
        begun, over = (
            np.searchsorted(starts, heard["end_ns"]),
            np.searchsorted(ends, heard["start_ns"], "right"),
        )
        assert (begun == over).all()


def test_a_packet_heard_by_several_gateways_is_delivered_once(city):
    results, packets, _ = city
    assert_counts_add_up(results.runs)
    assert results.gateways["received"].sum() > results.runs["delivered"][0]
    assert results.runs["messages_delivered"][0] == (packets["received_by"].str.len() > 0).sum()


def test_coverage_is_stored_as_a_graph(city):
    results = city[0]
    graph = nx.read_graphml(results.folder / "coverage.graphml")
    assert [graph.degree(f"device {d}") for d in range(3000)] == list(
        results.devices["gateways_in_range"]
    )
    plain = iotsim.load_scenario("lora-city", {"radio.profile": "none"})
    assert nx.utils.edges_equal(graph.edges, iotsim.coverage(plain).edges)


@pytest.mark.parametrize(
    ("distance", "power", "fate"),
    [("1 km", 14, "RX1"), ("4 km", 14, "RX2"), ("12.8 km", 20, "RX2"), ("1 km", 2, "RX1")],
)
def test_a_distant_device_hears_only_rx2(tmp_path, distance, power, fate):
    devices = poisson(1, "1 h", placement=at(distance), retries=1, tx_power_dbm=power)
    _, _, commands = logged(
        scenario([1], devices, ["random"], duration="9 h", radio=LORA), tmp_path
    )
    assert commands["window"].dropna().iloc[0] == fate


@pytest.mark.parametrize(
    ("delay", "windows"), [("0.4 s", {"RX1"}), ("0.9 s", {"RX2"}), ("1.1 s", set())]
)
def test_a_slow_backhaul_misses_receive_windows(tmp_path, delay, windows):
    control = {"uplink_delay": delay, "downlink_delay": delay}
    study = scenario(
        [1], poisson(1, "1 h", retries=1), ["random"], duration="9 h", radio=LORA, control=control
    )
    _, _, commands = logged(study, tmp_path)
    assert set(commands["window"].dropna()) == windows
    assert set(commands["reason"].dropna()) == (set() if windows else {"too late"})


def test_a_retry_comes_one_to_three_seconds_after_rx2(tmp_path):
    radio = {**LORA, "region": "none"}
    study = scenario([0], poisson(1, "1 h", retries=1), ["random"], duration="9 days", radio=radio)
    packets = logged(study, tmp_path)[1]
    waits = (packets["start_ns"] - packets["end_ns"].shift())[packets["message"].duplicated()] / 1e9
    assert 1 <= waits.min() - 2.262144 < 1.1 and 2.9 < waits.max() - 2.262144 <= 3


@pytest.mark.parametrize(
    ("retries", "listening"), [(0, 8 * 0.001024 + 8 * 0.032768), (1, 0.041216)]
)
def test_energy_is_sending_listening_and_sleep(retries, listening):
    devices = {"count": 1, "traffic": {"kind": "periodic", "interval": "1 h"}, "retries": retries}
    row = simulate([1], devices, ["random"], duration="10 h", radio=LORA).runs.iloc[0]
    asleep = 36_000 - 10 * (0.071936 + listening)
    assert row["energy_j"] == pytest.approx(
        3 * (10 * (0.071936 * 0.044 + listening * 0.0112) + asleep * 1.5e-6)
    )


@pytest.mark.slow
@pytest.mark.parametrize("capture", ["energy", "pairwise", "none"])
def test_the_controller_allows_for_capture_and_range(capture):
    devices = poisson(600, "5 min", placement={"kind": "disc", "radius": "10 km"}, payload=5)
    radio, control = (
        {**LORA, "capture": capture, "region": "none"},
        {"downlink_rate": 0, "updates": "1 h"},
    )
    gateways = [{"demodulators": "unlimited"}]
    keys = {"radio": radio, "control": {**control, "fallback_after": "never"}, "gateways": gateways}
    results = simulate([0.8, 0.5], devices, duration="3 h", regret="off", **keys)
    assert results.runs["unheard"][0] > 0 and results.runs["collision_rate"][0] > 0.1
    for row in results.channels.itertuples():
        assert row.estimate == pytest.approx(
            row.quality, abs=4 * np.sqrt(row.quality / row.samples)
        )


def test_check_shows_airtime_range_reach_and_budget():
    groups = [poisson(5, "1 h", placement=at("1 km")), poisson(2, "1 h", placement=at("20 km"))]
    facts = iotsim.check(scenario([1], groups, radio=LORA))
    sf7, *_, sf12 = facts["lora"]["spreading_factors"]
    assert (sf7["rx1_commands_per_hour"], sf12["rx1_commands_per_hour"]) == (776, 31)
    assert (sf7["devices"], sf7["airtime_s"], facts["lora"]["unreachable_devices"]) == (
        5,
        0.071936,
        2,
    )
    assert sf12["range_m"] == pytest.approx(10 ** ((14 + 142.5 - 7.7) / 37.6))
    assert any("2 devices are unreachable" in warning for warning in facts["warnings"])


def test_degrees_become_metres_even_across_the_date_line():
    degree_m = 111_195.08
    for longitude in (8.5, 180):
        points = np.array([[60, longitude - 0.01], [60, (longitude + 180.01) % 360 - 180]])
        assert project(points, points)[:, 0] == pytest.approx([-0.005 * degree_m, 0.005 * degree_m])
    assert project(np.array([[48.0, 8]]), np.array([[47.0, 8]]))[0] == pytest.approx(
        [0, degree_m], abs=0.1
    )


@real_data
def test_twenty_thousand_devices_run_among_the_zurich_gateways():
    devices = poisson(20_000, "1 h", placement={"kind": "disc", "radius": "15 km"})
    gateways = [{"file": DATA / "zurich" / "ttn_gateways.csv"}]
    results = simulate([0.9] * 8, devices, duration="15 min", radio=LORA, gateways=gateways)
    assert (len(results.gateways), len(results.devices)) == (134, 20_000)
    assert results.runs["success_ratio"][0] > 0.8
    assert_counts_add_up(results.runs)


@real_data
def test_an_operators_export_replays_whole_and_in_order(tmp_path):
    file = DATA / "campusiot" / "d1d1e80000000033_refugegouter.csv.gz"
    study = scenario(
        [1], {"traffic": {"kind": "trace", "file": file}}, ["random"], duration="2 years"
    )
    results, packets, _ = logged(study, tmp_path)
    assert results.runs["messages"][0] == 8373
    assert packets["born_ns"].is_monotonic_increasing


@real_data
def test_the_grenoble_trace_gives_the_bundled_qualities():
    changes = {"channels": {"trace": DATA / "k7" / "grenoble.k7.gz"}}
    measured = iotsim.check(iotsim.load_scenario("grenoble", changes))
    assert measured["qualities"] == pytest.approx(iotsim.check("grenoble")["qualities"], abs=0.0005)
    assert measured["channel_labels"] == [str(k) for k in range(11, 27)]
