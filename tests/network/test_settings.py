"""Masks, rates, repeats and fallbacks, as a device carries them out."""

import math
from itertools import product

import numpy as np
import pandas as pd
import pytest
from support import assert_counts_add_up, bernoulli, logged, poisson, run, scenario, share, simulate

import iotsim

LORA = {"kind": "lora"}


def periodic(count, interval, phase="random", **keys):
    return {
        "count": count,
        "traffic": {"kind": "periodic", "interval": interval, "phase": phase},
        **keys,
    }


@pytest.mark.parametrize("radio", [{}, {**LORA, "region": "none"}], ids=["ideal", "lora"])
@pytest.mark.parametrize("n", [2, 3])
def test_a_message_sent_n_times_counts_once(radio, n):
    row = simulate(
        [0.4], periodic(1, "60 s", nb_trans=n), ["random"], slots=120_000, radio=radio, regret="off"
    ).runs.iloc[0]
    assert row["delivery_ratio"] == share(1 - 0.6**n, 2000)
    assert row["transmissions"] == pytest.approx(n * 2000, abs=n)


@pytest.mark.parametrize(
    "keys",
    [{}, {"access": {"kind": "unslotted"}, "radio": {"airtime": "1 s"}}, {"radio": LORA}],
    ids=["slotted", "unslotted", "lora"],
)
def test_evenly_spread_devices_never_collide(keys):
    row = simulate(
        [1], periodic(59, "60 s", "spread"), ["random"], slots=600, runs=4, regret="off", **keys
    ).runs
    assert list(row["messages"]) == [590] * 4
    assert list(row["collided"]) == [0] * 4


def test_a_device_whose_link_fades_away_climbs_the_ladder_and_is_heard_again(tmp_path):
    """ADR has it at SF7 and low power. Then noise rises, and it needs SF9 and full power."""
    links = pd.DataFrame({"device": [0], "gateway": ["g"], "loss_db": [120]})
    study = scenario(
        [1],
        periodic(1, "10 min", sf=12),
        ["adr"],
        duration="2 days",
        radio={**LORA, "links": links},
        regret="off",
    )
    noise = {"kind": "steps", "at": ["3 h"], "noise_db": [0, 30]}
    _, packets, commands = logged(study.updated({"channels.noise_db": noise}), tmp_path)
    applied = commands.query("event == 'applied' and time_ns < 3 * 3600e9")["time_ns"].max()
    frames = packets[packets["start_ns"] > applied].drop_duplicates("message").reset_index()

    def first(condition):
        return frames.query(condition).index[0]

    assert (frames["sf"][0], frames["tx_power_dbm"][0] < 14) == (7, True)
    assert [
        first("wants_reply"),
        first("tx_power_dbm == 16"),
        first("sf == 8"),
        first("sf == 9"),
    ] == [64, 96, 128, 160]
    assert first("start_ns > 3 * 3600e9 and outcome == 'delivered'") == 160
    assert not frames["wants_reply"][161]


class Pins(iotsim.ServerPolicy):
    def on_uplink(self, uplink):
        return iotsim.Settings([5], sf=11, nb_trans=2) if uplink.time_s < 3600 else None


def test_the_last_rung_restores_the_default_channels_and_repeats_do_not_count(tmp_path):
    quality = [1] * 5 + [{"kind": "steps", "at": ["1 h"], "quality": [1, 0]}]
    study = scenario(
        quality, periodic(1, "20 min"), [Pins], duration="4 days", radio=LORA, regret="off"
    )
    packets = logged(study, tmp_path)[1]
    tries = packets.groupby("message").size()
    assert list(tries.loc[2:162]) == [2] * 160 + [1]  # SF12 from frame 128, and the rest from 160
    assert set(packets.query("message >= 162")["channel"]) == {0, 1, 2, 5}


def test_a_pinned_device_falls_back_after_so_many_frames_however_often_each_is_tried(tmp_path):
    control = {"downlink": "after-uplink", "fallback_after": 5}
    study = scenario(
        [0, 0], periodic(1, "100 s", retries=3), ["even"], slots=3000, control=control, regret="off"
    )
    packets = logged(study, tmp_path)[1]
    assert packets.query("message <= 10")["channel"].nunique() == 1
    assert set(packets.query("11 <= message <= 15")["channel"]) == {0, 1}


class Slowest(iotsim.ServerPolicy):
    def on_uplink(self, uplink):
        return iotsim.Settings(sf=12)


def test_a_payload_too_long_for_a_commanded_rate_is_never_sent(tmp_path):
    study = scenario(
        [1], periodic(1, "10 min", payload=100), [Slowest], duration="2 h", radio=LORA, regret="off"
    )
    results, packets, _ = logged(study, tmp_path)
    assert list(packets["sf"]) == [7]
    assert list(results.runs.loc[0, ["messages_dropped", "stranded_devices"]]) == [11, 1]
    assert_counts_add_up(results.runs)


@pytest.mark.parametrize(("newest_wins", "lost"), [(True, 59), (False, 0)])
def test_a_new_message_may_replace_one_that_is_being_retried(newest_wins, lost):
    devices = periodic(1, "10 s", retries=1000, backoff=0, newest_wins=newest_wins)
    runs = simulate([0], devices, ["random"], slots=600, regret="off").runs
    assert runs["messages_lost"][0] == pytest.approx(lost, abs=newest_wins)
    assert_counts_add_up(runs)


def test_a_confirmed_message_is_sent_once_without_retries():
    control = {"downlink_loss": 0.3}
    row = simulate(
        [0.5], bernoulli(1, 0.5, confirmed=True), ["random"], slots=4000, control=control
    ).runs.iloc[0]
    assert row["transmissions"] == row["messages"]
    assert row["messages_acknowledged"] / row["messages"] == share(0.35, row["messages"])


@pytest.mark.parametrize(("start", "commands"), [("allocated", 0), ("hopping", 10)])
def test_the_first_allocation_may_cost_downlinks(start, commands):
    control = {"start": start, "downlink": "after-uplink"}
    results = simulate(policies=["oracle"], control=control)
    assert results.runs["commands_sent"][0] == commands
    assert list(results.channels["allocation"]) == list(results.channels["optimum"])
    assert (results.runs["regret"][0] > 0) == (start == "hopping")


def test_a_group_hops_within_the_mask_that_it_starts_with():
    channels = simulate([1] * 4, bernoulli(3, 0.1, channels=[3, 1]), ["random"]).channels
    assert list(channels["transmissions"] > 0) == [False, True, False, True]


def test_cautious_greedys_estimates_hold_while_adr_changes_spreading_factors():
    devices = poisson(400, "10 min", sf=12, placement={"kind": "disc", "radius": "3 km"})
    control = {"updates": "5 min", "downlink_rate": "90 per hour"}  # so that ADR takes hours
    policies = [{"name": "cautious-greedy", "adr": "adr"}]
    results = simulate(
        [0.9, 0.7, 0.8],
        devices,
        policies,
        duration="4 h",
        radio=LORA,
        control=control,
        regret="off",
    )
    slowest = results.series["devices_by_sf"].str[5]
    assert 0 < slowest.iloc[-1] < slowest.iloc[-10] < 300
    for row in results.channels.itertuples():
        assert row.estimate == pytest.approx(
            row.quality, abs=4 * math.sqrt(row.quality / row.samples)
        )


@pytest.mark.parametrize("seed", range(8))
def test_the_oracle_equals_brute_force_where_groups_find_the_channels_unlike(seed):
    rng = np.random.default_rng(seed)
    own, p = rng.random((3, 3)).round(2), rng.choice([0.1, 0.25], 3)
    groups = [bernoulli(2, p[g], quality=own[g]) for g in range(3)]
    results = run(scenario([0.5] * 3, groups, ["oracle", "even"], slots=2000, seed=seed))
    own, p = own.repeat(2, axis=0), p.repeat(2)

    def delivers(places):
        quiet = np.array([np.prod(1 - p[places == k]) for k in range(3)])
        return (p / (1 - p) * quiet[places] * own[range(6), places]).sum()

    best = max(delivers(np.array(places)) for places in product(range(3), repeat=6))
    for row in results.runs.itertuples():
        worth = delivers(results.devices.query("policy == @row.policy")["channel"].to_numpy(int))
        assert row.regret == pytest.approx(2000 * (best - worth), abs=1e-6)
        assert row.delivered == pytest.approx(2000 * worth, abs=4 * math.sqrt(2000 * worth))
    assert results.runs["regret"][0] == pytest.approx(0, abs=1e-6)


def test_the_new_columns_follow_from_the_tables():
    groups = [
        poisson(50, "2 min", retries=1, placement={"kind": "disc", "radius": "6 km"}),
        poisson(9, "1 h", channel=0),
    ]
    gateways = [{"demodulators": "unlimited"}]
    results = simulate(
        [0.9, 0.2], groups, ["even"], duration="1 h", radio=LORA, gateways=gateways, regret="off"
    )
    row, managed = results.runs.iloc[0], results.devices.query("managed")
    assert row["worst_served_ratio"] == pytest.approx(
        (managed["messages_delivered"] / managed["messages"]).nsmallest(3).mean()
    )
    assert row["energy_per_delivery_j"] == pytest.approx(
        row["energy_j"] / row["messages_delivered"]
    )
    assert row["gateway_transmitting"] == row["gateway_busy"] > 0
