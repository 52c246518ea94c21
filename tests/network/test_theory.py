"""The SimPy engine against exact results. A collision fails two packets together."""

import math

import numpy as np
import pytest
from effort import sample_size
from support import (
    assert_counts_add_up,
    bernoulli,
    logged,
    mean_of,
    poisson,
    run,
    scenario,
    share,
    simulate,
)

UNSLOTTED = {"access": {"kind": "unslotted"}, "radio": {"airtime": "1 s"}}


def one_channel(quality, devices, **keys):
    return simulate([quality], devices, ["even"], regret="off", **keys).runs


@pytest.mark.parametrize("engine", ["simpy", "fast"])
@pytest.mark.parametrize(
    ("q", "n", "p"), [(0.7, 10, 0.05), (1, 2, 0.5), (0.4, 1, 1), (0.9, 500, 0.004)]
)
def test_slotted_success(engine, q, n, p):
    row = one_channel(q, bernoulli(n, p), slots=20_000, engine=engine).iloc[0]
    assert row["success_ratio"] == share(q * (1 - p) ** (n - 1), row["transmissions"], 2)
    assert row["transmissions"] / (20_000 * n) == share(p, 20_000 * n)
    assert row["offered_load"] == pytest.approx(row["transmissions"] / 20_000)


@pytest.mark.parametrize("q", [0.7, 1])
def test_unslotted_success(q):
    row = one_channel(q, poisson(200, "500 s"), slots=100_000, **UNSLOTTED).iloc[0]
    assert row["success_ratio"] == share(q * math.exp(-2 * 199 / 500), row["transmissions"], 2)


def test_aloha_lies_on_both_curves():
    for row in run("aloha", runs=1).summary.to_dict("records"):
        load, packets = row["offered_load_mean"], row["transmissions_mean"]
        success = math.exp(-load * (1 if row["access.kind"] == "slotted" else 2))
        assert row["throughput_mean"] / load == share(success, packets, 2)
        assert load == pytest.approx(row["devices.0.count"] / 500, rel=4 / math.sqrt(packets))


def test_drifted_clocks_double_the_window():
    access = {"guard": "1 ms", "drift_ppm": 5000}
    runs = one_channel(
        0.9, bernoulli(20, 0.02), slots=5000, runs=20, warmup="1000 s", access=access
    )
    assert mean_of(runs["success_ratio"], 0.9 * 0.98**38)


def test_a_wide_guard_hides_the_drift():
    access = {"guard": "41 ms", "drift_ppm": 200, "resync": "100 s"}
    drifting, perfect = (
        one_channel(0.9, bernoulli(20, 0.02), slots=50_000, access=a).iloc[0] for a in (access, {})
    )
    assert drifting["success_ratio"] == share(0.9 * 0.98**19, drifting["transmissions"], 2)
    assert drifting["delivered"] == perfect["delivered"]


def test_with_every_command_lost_regret_is_the_first_gap_throughout():
    def g(n):
        return n * 0.01 * 0.99 ** (n - 1)

    keys = {"control": {"downlink_loss": 1}, "slots": 3000}
    runs = simulate([0.8, 0.5], bernoulli(30, 0.01), ["ucb", "greedy", "etc"], **keys).runs
    best, hopping = 0.8 * g(26) + 0.5 * g(4), 0.65 * 0.3 * 0.995**29
    gaps = [best - 1.3 * g(15), best - 1.3 * g(15), best - hopping]
    assert list(runs["regret"]) == pytest.approx([3000 * gap for gap in gaps], rel=1e-12)
    assert runs["commands_applied"].sum() == 0 < runs["commands_sent"].sum()


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"engine": "fast"},
        {"devices": bernoulli(50, 0.2)},
        {"devices": poisson(20, "30 s"), **UNSLOTTED},
        {"devices": [bernoulli(5, 0.1), bernoulli(9, 0.02, joins="100 s", leaves="700 s")]},
        {"devices": [bernoulli(9, 0.1), bernoulli(9, 0.1, channel=0, leaves="500 s")]},
        {
            "quality": [
                0.5,
                {"kind": "bursty", "good": 1, "bad": 0, "mean_good": "9 s", "mean_bad": "20 s"},
            ]
        },
        {"regret": "measured"},
    ],
)
def test_the_oracle_has_no_regret(keys):
    assert list(simulate(policies=["oracle"], runs=2, **keys).runs["regret"]) == [0, 0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"devices": [bernoulli(10, 0.05), bernoulli(6, 0.1, channel=0)]},
        {"devices": poisson(30, "200 s"), "control": {"downlink_delay": "300 s"}, **UNSLOTTED},
    ],
)
def test_measured_regret_estimates_expected_regret(keys):
    keys = {"quality": [0.9, 0.2], "policies": ["etc"], "slots": 1500, **keys}
    keys["runs"] = sample_size(20, 40)
    expected, measured = (simulate(regret=kind, **keys).runs for kind in ("auto", "measured"))
    assert (expected["regret_kind"][0], measured["regret_kind"][0]) == ("expected", "measured")
    assert mean_of(measured["regret"] - expected["regret"], 0)


def test_retries_deliver_what_independent_tries_would():
    row = one_channel(0.4, bernoulli(1, 0.01, retries=2, queue=50), slots=500_000).iloc[0]
    assert row["delivery_ratio"] == share(1 - 0.6**3, row["messages"])
    tries = 1 + 0.6 + 0.36
    assert row["transmissions"] / row["messages"] == pytest.approx(
        tries, abs=4 / row["messages"] ** 0.5
    )


def test_a_lost_acknowledgement_repeats_a_message_that_counts_once():
    keys = {"control": {"downlink_loss": 1}, "slots": 50_000}
    row = one_channel(1, bernoulli(1, 0.002, retries=3, queue=50, leaves="60000 s"), **keys).iloc[0]
    assert row["messages_delivered"] == row["messages"]
    assert 4 * row["messages"] - 3 <= row["delivered"] <= 4 * row["messages"]


def test_a_queue_drops_as_erlang_and_waits_as_pollaczek_and_khinchine_say():
    no_room, room = (
        one_channel(1, poisson(1, "2 s", queue=q), slots=4000, runs=15, **UNSLOTTED)
        for q in (0, 1000)
    )
    assert mean_of(no_room["messages_dropped"] / no_room["messages"], 0.5 / 1.5)
    assert mean_of(room["latency_mean_s"], 1 + 0.5 / (2 * (1 - 0.5)))
    assert_counts_add_up(no_room)


def test_a_bursty_channel_gives_its_mean_quality():
    bursty = {"kind": "bursty", "good": 0.9, "bad": 0.1, "mean_good": "30 s", "mean_bad": "10 s"}
    assert mean_of(one_channel(bursty, bernoulli(1, 1), runs=30)["success_ratio"], 0.7)


def test_periodic_devices_keep_their_period_within_the_jitter(tmp_path):
    devices = {"count": 50, "traffic": {"kind": "periodic", "interval": "20 s", "jitter": "2 s"}}
    _, packets, _ = logged(scenario([1], devices, ["even"], slots=4000, **UNSLOTTED), tmp_path)
    for _, born in packets.groupby("device")["born_ns"]:
        shifts = np.sort(born) / 1e9 - 20 * np.arange(len(born))
        assert 199 <= len(born) <= 201 and 3.5 < np.ptp(shifts) <= 4


def test_an_alarm_wakes_its_share_within_its_spread(tmp_path):
    traffic = {"kind": "alarm", "interval": "100 days", "share": 0.25, "spread": "5 s"}
    study = scenario(
        [1], {"count": 40, "traffic": traffic}, ["even"], duration="40 years", **UNSLOTTED
    )
    born = logged(study, tmp_path)[1].sort_values("born_ns")
    bursts = born.groupby((born["born_ns"].diff() > 5e9).cumsum())
    assert set(bursts["device"].nunique()) == {10}
    assert len(bursts) == pytest.approx(146, abs=4 * 146**0.5)


def test_the_logs_agree_with_the_totals(tmp_path):
    groups = [bernoulli(10, 0.05, retries=1), bernoulli(3, 0.1, channel=1, payload=5)]
    study = scenario(devices=groups, warmup="200 s", control={"downlink_loss": 0.3})
    results, packets, commands = logged(study, tmp_path)
    row, counted = results.runs.iloc[0], packets[~packets["in_warmup"]]
    assert dict(counted["outcome"].value_counts()) == dict(row[["delivered", "faded", "collided"]])
    assert list(counted.groupby("channel").size()) == list(results.channels["transmissions"])
    assert list(counted.groupby("device").size()) == list(results.devices["transmissions"])
    first = packets[(packets["outcome"] == "delivered") & (packets["born_ns"] >= 200e9)]
    first = first.drop_duplicates(["device", "message"])
    latency = (first["end_ns"] - first["born_ns"]) / 1e9
    assert row["messages_delivered"] == len(first)
    assert row["latency_mean_s"] == pytest.approx(latency.mean())
    assert row["latency_p95_s"] == pytest.approx(
        np.quantile(latency, 0.95, method="inverted_cdf"), rel=1e-3
    )
    assert row["throughput_bps"] == pytest.approx(np.where(first["managed"], 160, 40).sum() / 800)
    shares = results.devices["messages_delivered"] / results.devices["messages"]
    assert row["fairness"] == pytest.approx(shares.mean() ** 2 / (shares**2).mean())
    sent = commands[(commands["event"] == "sent") & (commands["time_ns"] >= 200e9)]
    assert dict(sent["kind"].value_counts()) == {
        "ack": row["acks_sent"],
        "command": row["commands_sent"],
    }
