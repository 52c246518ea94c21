import networkx as nx
import numpy as np
import pytest
from effort import cases, sample_size
from support import bernoulli, logged, poisson, run, scenario, share, simulate

import iotsim

UNSLOTTED = {"access": {"kind": "unslotted"}, "radio": {"airtime": "1 s"}}
CONDITIONS = [
    ({}, {}),
    ({"downlink_loss": 0.3}, {}),
    (
        {"downlink_loss": 0.3, "downlink": "after-uplink"},
        {"devices": poisson(16, "30 s"), **UNSLOTTED},
    ),
    ({"downlink_loss": 0.3, "uplink_delay": "2000 s", "downlink_delay": "50 s"}, {}),
    (
        {},
        {"devices": [bernoulli(20, 0.02, retries=2, queue=9, backoff="60 s")], "regret": "off"},
    ),
    ({}, {"devices": [bernoulli(20, 0.02), bernoulli(3, 0.1, joins="999 s", leaves="9999 s")]}),
]
LEARNERS = ["ucb", "cautious-greedy"]  # they share their evidence's code, so they take turns


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "control", "keys"),
    cases(
        [(LEARNERS[i % 2], *each) for i, each in enumerate(CONDITIONS)],
        [(LEARNERS[1 - i % 2], *each) for i, each in enumerate(CONDITIONS)],
    ),
)
def test_deliveries_alone_give_the_true_qualities(policy, control, keys):
    keys = {"devices": bernoulli(16, 0.05), "slots": 15_000, "runs": sample_size(2, 3), **keys}
    control = {"feedback": "deliveries", **control}
    channels = simulate([0.8, 0.5], policies=[policy], control=control, **keys).channels
    assert (
        (channels["lower"] < channels["quality"]) & (channels["quality"] < channels["upper"])
    ).all()
    for _, pooled in channels.groupby("channel"):
        samples, quality = pooled["samples"].sum(), pooled["quality"].iloc[0]
        assert samples > 3000
        assert pooled["successes"].sum() / samples == pytest.approx(
            quality, abs=4 * (quality / samples) ** 0.5
        )


@pytest.mark.slow
def test_the_bounds_cover_the_truth_at_least_as_often_as_they_claim():
    """A short horizon, so that the claim, 1 - 1 / (T K)^2 for each channel, is put to the test."""
    control = {"feedback": "deliveries", "downlink_loss": 0.3}
    keys = {"control": control, "slots": 60, "runs": sample_size(75, 150)}
    channels = simulate([0.9, 0.1], bernoulli(4, 0.4), ["ucb", "cautious-greedy"], **keys).channels
    assert (channels["upper"] < 1).any() and (channels["lower"] > 0).any()
    assert (
        channels["quality"].between(channels["lower"], channels["upper"]).mean() >= 1 - 1 / 120**2
    )


@pytest.mark.parametrize(
    "keys",
    [
        {
            "quality": [0.9, 0],
            "devices": bernoulli(10, 0.005, retries=5, backoff="99 s"),
            "regret": "off",
        },
        {
            "quality": [0.9, 0.5],
            "devices": poisson(30, "300 s"),
            "policies": [{"name": "ucb", "rates": "estimated"}],
            "control": {"feedback": "deliveries", "updates": "1 h"},
            **UNSLOTTED,
        },
    ],
    ids=["retries on a dead channel", "the first guess of the rates"],
)
def test_nothing_else_leaks_into_a_good_channels_estimate(keys):
    results = simulate(
        **{
            "control": {"feedback": "deliveries"},
            "slots": 20_000,
            "runs": sample_size(2, 3),
            **keys,
        }
    )
    samples, successes = results.channels.groupby("channel")[["samples", "successes"]].sum().loc[0]
    assert successes / samples == pytest.approx(0.9, abs=4 * (0.9 / samples) ** 0.5)


def test_fixed_devices_count_as_part_of_the_channel():
    groups = [bernoulli(6, 0.1), bernoulli(5, 0.1, channel=0)]
    first = simulate([0.9, 0.6], groups, slots=20_000).channels.iloc[0]
    assert first["estimate"] == share(0.9 * 0.9**5, first["samples"])


def dead_channel(**control):
    control = {"downlink": "after-uplink", **control}
    return scenario([0.9, 0], bernoulli(4, 0.1), slots=5000, control=control)


def test_a_device_on_a_dead_channel_is_stranded_and_the_user_is_told():
    with pytest.warns(iotsim.ScenarioWarning, match="2 devices stranded"):
        results = iotsim.run(dead_channel())
    assert list(results.channels["allocation"]) == [2, 2]
    assert list(results.devices["stranded"]) == list(results.devices["delivered"] == 0)


def test_fallback_rescues_it(tmp_path):
    results, packets, _ = logged(dead_channel(fallback_after=10), tmp_path)
    assert results.runs["stranded_devices"][0] == 0
    assert list(results.channels["allocation"]) == [4, 0]
    channels = [list(own["channel"]) for _, own in packets.groupby("device")]
    assert [min(sent.index(0), 20) for sent in channels if sent[0] == 1] == [20, 20]


@pytest.mark.parametrize("downlink", ["immediate", "after-uplink"])
def test_downlinks_keep_to_their_budget(tmp_path, downlink):
    control = {"downlink_rate": "90 per hour", "downlink": downlink, "downlink_loss": 0.2}
    groups = [bernoulli(20, 0.02), bernoulli(2, 0.005, retries=1)]
    _, _, commands = logged(
        scenario(devices=groups, policies=["thompson"], slots=7200, control=control), tmp_path
    )
    times = commands.loc[commands["event"] == "sent", "time_ns"]
    assert 90 < len(times) <= 180
    assert times.diff().min() >= 40e9


def test_an_ample_budget_answers_every_uplink_of_a_slot():
    keys = {"quality": [0.9] * 8, "devices": bernoulli(80, 0.02, retries=3), "regret": "off"}
    ample, free = (
        simulate(control={"downlink_rate": r}, **keys).runs for r in ("1000 per s", "unlimited")
    )
    assert ample.equals(free)


@pytest.mark.parametrize(("count", "seconds"), [(7, 2), (3, 1), (1, 3)])
def test_a_budget_in_demand_is_used_and_never_exceeded(tmp_path, count, seconds):
    keys = {"control": {"downlink_rate": f"{count} per {seconds} s"}, "regret": "off", "slots": 200}
    study = scenario([1] * 40, bernoulli(80, 0.3, retries=1), ["thompson"], **keys)
    commands = logged(study, tmp_path)[2]
    times = commands.loc[commands["event"] == "sent", "time_ns"].to_numpy()
    assert 197 * count / seconds <= len(times) <= 200 * count / seconds
    assert (times[count:] - times[:-count]).min() >= seconds * 1e9


def test_overload_mutes_the_surplus_in_turns_and_warns():
    with pytest.warns(iotsim.ScenarioWarning) as caught:
        results = iotsim.run(scenario([1, 1], bernoulli(10, 0.5), ["ucb", "even"], slots=4000))
    assert any("overload" in str(warning.message) for warning in caught)
    muting, even = results.runs.to_dict("records")
    assert (muting["muted_devices"], even["muted_devices"], even["messages_dropped"]) == (6, 0, 0)
    assert muting["messages_dropped"] / muting["messages"] == share(0.6, muting["messages"])
    assert muting["fairness"] > 0.99 and muting["regret"] == 0


def test_spread_overload_mutes_nobody():
    results = simulate([1, 0.5], bernoulli(11, 0.5), control={"overload": "spread"})
    assert sorted(results.channels["allocation"]) == [5, 6]


def test_a_device_that_joins_hops_until_it_is_commanded():
    groups = [bernoulli(4, 0.1), bernoulli(3, 0.1, joins="300 s", leaves="800 s")]
    series = simulate(devices=groups, control={"downlink_delay": "100 s"}).series.set_index("round")
    assert [series["hopping"][r] for r in (300, 350, 400, 450)] == [0, 3, 3, 0]
    assert [sum(series["allocation"][r]) for r in (300, 350, 450, 850)] == [4, 4, 7, 4]


BACKHAUL = [
    ("controller", "router", {"delay": "2 s", "loss": 0.2}),
    ("router", "gateway", {"delay": "1 s", "loss": 0.5}),
    ("controller", "gateway", {"delay": "4 s", "loss": 0.0}),
]


def test_messages_take_the_backhaul_path_of_least_delay(here):
    nx.write_graphml(nx.Graph(BACKHAUL), "backhaul.graphml")
    results, _, commands = logged(
        scenario(slots=9000, control={"backhaul": "backhaul.graphml"}), here / "out"
    )
    sent = commands[commands["event"] == "sent"]
    assert set(sent["start_ns"] - sent["time_ns"]) == {3e9}
    row = results.runs.iloc[0]
    reports = row["delivered"] + row["faded"]
    assert results.gateways["reports_lost"][0] / reports == share(0.6, reports)
    in_python = simulate(slots=9000, control={"backhaul": nx.Graph(BACKHAUL)})
    assert in_python.runs.equals(results.runs)


def test_deliveries_feedback_allows_for_reports_lost_on_the_backhaul():
    control = {"backhaul": nx.Graph(BACKHAUL), "feedback": "deliveries"}
    row = simulate([0.7], slots=30_000, control=control).channels.iloc[0]
    assert row["estimate"] == pytest.approx(0.7, abs=4 * np.sqrt(0.7 / row["samples"]))


@pytest.mark.slow
def test_cautious_greedy_keeps_its_lead_under_realistic_timing():
    study = iotsim.load_scenario("paper-realistic", {"policies": LEARNERS})
    regret = run(study, runs=10).summary.set_index("policy")
    assert regret["regret_ci_high"]["cautious-greedy"] < regret["regret_ci_low"]["ucb"]


def test_a_lossy_backhaul_leaves_fewer_gateways_to_capture_a_packet():
    backhaul = nx.Graph([(name, "controller", {"delay": "1 ms", "loss": 0.5}) for name in "ab"])
    runs = simulate(
        [0.6],
        poisson(200, "200 s", sf=7, placement={"kind": "disc", "radius": "2 km"}),
        runs=sample_size(3, 6),
        slots=6000,
        radio={"kind": "lora"},
        access={"kind": "slotted"},
        gateways=[{"name": n, "position": [x, "0 m"]} for n, x in (("a", "-1 km"), ("b", "1 km"))],
        control={"backhaul": backhaul, "updates": "1 min"},
        regret="off",
    ).channels
    samples = runs["samples"].sum()
    assert runs["successes"].sum() / samples == pytest.approx(0.6, abs=4 * np.sqrt(0.6 / samples))
