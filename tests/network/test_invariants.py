"""Random scenarios that mix every setting: their counts, logs and energy must add up.

IOTSIM_TEST_EFFORT=10 tries ten times as many.
"""

from collections import Counter, defaultdict, namedtuple
from itertools import pairwise

import numpy as np
import pytest
from effort import EFFORT
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from scenario_strategies import identical_device_scenarios, mixed_scenarios
from support import assert_counts_add_up, run
from whimsical_policies import DIARY, WhimsicalDevice, WhimsicalServer

import iotsim
from iotsim.analytic.survey import deploy_checked, survey
from iotsim.lorawan import energy
from iotsim.network.engine import simulate
from iotsim.radio.lora import required_snr_db
from iotsim.radio.medium import OUTCOMES
from iotsim.results.metrics import FATES
from iotsim.results.storage.log_writer import LOG_COLUMNS
from iotsim.scenario.scenario import points
from iotsim.scenario.units import YEAR_NS

FAMILIES = ("allocation", "server", "device")
OUT_OF_REACH = ("no device reaches a gateway", "need to reach a gateway")


class MemoryLog:
    def __init__(self, name):
        self.rows, self._row = [], namedtuple(name, LOG_COLUMNS[name])

    def add(self, *row):
        self.rows.append(self._row(*row))


def unless_out_of_reach(action, *arguments):
    try:
        return action(*arguments)
    except iotsim.InputError as error:
        if not any(words in str(error) for words in OUT_OF_REACH):
            raise
    reject()


class Run:
    """One run with its logs, straight from the engine, which is far quicker than a study."""

    def __init__(self, scenario):
        self.point = point = next(points(scenario))
        self.facts = survey(point, unless_out_of_reach(deploy_checked, point))
        self.policy, logs = point.policies[0], {name: MemoryLog(name) for name in LOG_COLUMNS}
        DIARY.clear()
        record = simulate(point, self.policy, 0, logs)
        self.totals, self.tables = record.metrics, record.tables
        self.devices, self.series = record.tables["devices"], record.tables["series"]
        self.packets, self.downlinks = logs["packets"].rows, logs["commands"].rows
        self.counted = [packet for packet in self.packets if not packet.in_warmup]
        self.group_of = [group for group in point.groups for _ in range(group.count)]
        self.sets = {name for p in (self.policy, *self.policy.servers) for name in p.sets}
        self.sent_by = defaultdict(list)
        for packet in self.packets:
            self.sent_by[packet.device].append(packet)

    def diary(self, event, kind):
        names = {kind.__name__, *(each.__name__ for each in kind.__subclasses__())}
        return [(who, what) for e, who, what in DIARY if e == event and type(who).__name__ in names]


def counts_match_the_packet_log(r):
    assert r.totals["messages"] == sum(r.totals[fate] for fate in FATES)
    assert r.totals["messages"] == r.devices["messages"].sum()
    for outcome in OUTCOMES:
        packets = [p for p in r.counted if p.outcome == outcome]
        assert r.totals[outcome] == len(packets) == r.series[outcome][-1]
        for table, key in (("devices", "device"), ("channels", "channel")):
            counts = dict(enumerate(r.tables[table][outcome]))
            assert +Counter(counts) == Counter(getattr(p, key) for p in packets)
    assert all(bool(p.received_by) == (p.outcome == "delivered") for p in r.packets)
    arrived = {
        (p.device, p.message) for p in r.counted if p.received_by and p.born_ns >= r.point.warmup_ns
    }
    assert r.totals["messages_delivered"] == len(arrived) == r.devices["messages_delivered"].sum()
    assert (r.devices["messages_delivered"] <= r.devices["messages"]).all()


def downlinks_match_the_command_log(r):
    totals, on_air = r.totals, [d for d in r.downlinks if d.event == "sent" and d.window]
    sent = Counter(
        d.kind for d in r.downlinks if d.event == "sent" and d.time_ns >= r.point.warmup_ns
    )
    assert (totals["commands_sent"], totals["acks_sent"]) == (sent["command"], sent["ack"])
    assert totals["commands_applied"] <= totals["commands_sent"]
    assert r.tables["gateways"]["downlinks"].sum() == sent.total()
    assert totals["messages_acknowledged"] <= min(totals["messages_delivered"], sent.total())
    if r.policy.entry.kind != "device" and not any(g.confirmed for g in r.point.groups):
        assert totals["messages_acknowledged"] == 0
    assert totals["gateway_transmitting"] <= totals["gateway_busy"] * bool(on_air)
    if all(gateway.demodulators is None for gateway in r.point.gateways):
        assert totals["gateway_transmitting"] == totals["gateway_busy"]
    for d in on_air:  # half duplex
        met = [p for p in r.packets if p.start_ns < d.end_ns and d.start_ns < p.end_ns]
        assert not any(d.gateway in p.received_by for p in met)


def devices_keep_to_their_settings(r):
    for device, packets in r.sent_by.items():
        group = r.group_of[device]
        assert group.joins_ns <= packets[0].start_ns <= packets[-1].start_ns < group.leaves_ns
        assert all(a.end_ns <= b.start_ns for a, b in pairwise(packets))
        sets = (
            r.sets
            if (group.managed and group.adr) or (group.managed and r.policy.entry.kind == "device")
            else ()
        )
        most = 15 if "nb_trans" in sets else group.nb_trans
        tries = Counter(p.message for p in packets)
        assert max(tries.values()) <= (group.retries + 1 if group.confirmed else most)
        if not group.managed:
            assert {p.channel for p in packets} <= set(group.fixed_mask)
        elif group.mask and r.policy.is_built_in("random", "blocklist") and not r.policy.adr:
            assert {p.channel for p in packets} <= set(group.mask)
        if "sf" not in sets:
            assert len({p.sf for p in packets}) == 1
        if r.point.lora and not {"sf", "tx_power_dbm"} & set(sets):
            assert {p.tx_power_dbm for p in packets} == {group.tx_power_dbm}


def packets_are_legal_and_heard_only_above_the_noise(r):
    lora = r.point.lora
    for p in r.packets:
        assert p.sf in r.group_of[p.device].usable_sfs
        assert 2 <= p.tx_power_dbm <= 20
        assert lora.carries(p.sf, p.frame_bytes - lora.frame_overhead)
        assert p.end_ns - p.start_ns == lora.modem.airtime_ns(p.frame_bytes, p.sf)
        assert all(dbm > lora.receiver.sensitivity_dbm(p.sf) - 1e-6 for dbm in p.rssi_dbm)
        if lora.receiver.stated_noise_dbm is None:
            assert all(db > required_snr_db(p.sf) - 1e-6 for db in p.snr_db)


def the_census_adds_up(r):
    point, series = r.point, r.series
    managed = [g for g in point.groups if g.managed]
    times_ns = np.minimum(series["round"] * point.round_ns, point.duration_ns)
    present = sum(g.count * ((g.joins_ns < times_ns) & (times_ns <= g.leaves_ns)) for g in managed)
    placed = series["allocation"].sum(axis=1) + series["hopping"] + series["muted"]
    assert series["allocation"].min() >= 0 and (placed <= present).all()
    assert (series["devices_by_channel"].sum(axis=1) <= present + 1e-9).all()
    stays = r.devices["managed"] & [g.joins_ns < g.leaves_ns == times_ns[-1] for g in r.group_of]
    assert not (r.devices["stranded"] & ~stays).any()
    if not point.lora:
        assert series["devices_by_channel"].sum(axis=1) + series["muted"] == pytest.approx(present)
        return
    for name, column, first in (("sf", "sf", 7), ("power", "tx_power_dbm", 2)):
        census = series[f"devices_by_{name}"]
        assert census.min() >= 0 and (census.sum(axis=1) == present).all()
        final = Counter(np.round(r.devices[column][stays]).tolist())
        assert +Counter(dict(enumerate(census[-1], first))) == final


def energy_adds_up_from_the_logs(r):
    """Each packet, then RX1, then RX2 unless a frame came in RX1; and sleep all the while."""
    point, windows, heard = r.point, r.point.lora.windows, {}
    for d, after in zip(r.downlinks, [*r.downlinks[1:], None], strict=False):
        if (
            d.event == "sent"
            and d.window
            and not (after and (after.event, after.time_ns) == ("lost", d.time_ns))
        ):
            delay_ns = windows.rx1_delay_ns if d.window == "RX1" else windows.rx2.delay_ns
            heard[d.device, d.start_ns - delay_ns] = d
    stays_ns = [max(0, g.leaves_ns - max(g.joins_ns, point.warmup_ns)) for g in r.group_of]
    joules = np.array(stays_ns) * [group.idle_w for group in r.group_of] / 1e9
    for p in r.counted:
        open_ns = [windows.rx1(p.frequency_hz, p.sf).empty_ns, windows.rx2.empty_ns]
        if d := heard.get((p.device, p.end_ns)):
            open_ns[d.window == "RX2" :] = [d.end_ns - d.start_ns]
        idle_w = r.group_of[p.device].idle_w
        joules[p.device] += energy.sending_j(p.end_ns - p.start_ns, p.tx_power_dbm, idle_w)
        joules[p.device] += energy.listening_j(sum(open_ns), idle_w)
    for d in np.flatnonzero(r.devices.get("battery_empty", [])):  # it drew nothing from then on
        group = r.group_of[d]
        emptied_ns = group.joins_ns + r.devices["battery_years"][d] * YEAR_NS
        assert all(p.start_ns <= emptied_ns + 1 for p in r.sent_by[d])
        joules[d] -= group.idle_w * max(0, group.leaves_ns - max(emptied_ns, point.warmup_ns)) / 1e9
    assert r.devices["energy_j"] == pytest.approx(joules)
    assert r.totals["energy_j"] == pytest.approx(joules.sum())
    if delivered := r.totals["messages_delivered"]:
        assert r.totals["energy_per_delivery_j"] == pytest.approx(joules.sum() / delivered)


def a_gateway_that_is_down_hears_nothing(r):
    outages = r.tables.get("outages", {"gateway": [], "from_s": [], "until_s": []})
    for gateway, from_s, until_s in zip(*outages.values(), strict=True):
        met = [p for p in r.packets if p.start_ns / 1e9 < until_s and from_s < p.end_ns / 1e9]
        assert not any(gateway in p.received_by for p in met)


def a_device_learns_once_of_each_packet(r):
    lessons, managed = r.diary("learn", WhimsicalDevice), [p for p in r.packets if p.managed]
    taught = defaultdict(list)
    for who, (_, outcome) in lessons:
        taught[who].append(outcome.channel)
    sent = [sorted(p.channel for p in ps) for ps in r.sent_by.values() if ps[0].managed]
    assert sorted(map(sorted, taught.values())) == sorted(sent)
    outcomes = [outcome for _, (_, outcome) in lessons]
    acknowledged = Counter(outcome.channel for outcome in outcomes if outcome.acknowledged)
    assert acknowledged <= Counter(p.channel for p in managed if p.received_by)
    if r.point.control.deliveries_only:
        assert all(outcome.collided is None for outcome in outcomes)
    else:
        collided = sum(p.outcome == "collided" for p in managed)
        assert sum(outcome.collided for outcome in outcomes) == collided
    if r.point.lora or not any(g.up.delay_ns + g.down.delay_ns for g in r.point.gateways):
        last_choice = {}
        for event, who, what in DIARY:  # each lesson comes before the next choice
            if event == "choose":
                last_choice[who] = what or iotsim.Settings()
            elif event == "learn":
                assert what[0] == last_choice.pop(who)


def a_server_sees_only_what_arrived(r):
    arrived = {(p.device, p.end_ns / 1e9): p for p in r.packets if p.received_by and p.managed}
    seen = r.diary("uplink", WhimsicalServer)
    for _, uplink in seen:
        p = arrived[uplink.device, uplink.time_s]
        assert (uplink.counter, uplink.channel, uplink.settings.sf) == (p.message, p.channel, p.sf)
        assert {gateway for gateway, _, _ in uplink.receptions} <= set(p.received_by)
        assert uplink.snr_db == max(snr_db or 0 for _, snr_db, _ in uplink.receptions) or not p.sf
    if seen and not any(g.up.delay_ns or g.up.loss for g in r.point.gateways):
        messages, window_ns = (
            {(p.device, p.message) for p in arrived.values()},
            r.point.control.repeat_window_ns,
        )
        for uplinks in Counter(who for who, _ in seen).values():
            assert len(messages) <= uplinks <= len(arrived)
            assert uplinks == {0: len(messages), None: len(arrived)}.get(window_ns, uplinks)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("lora", [False, True], ids=["ideal", "lora"])
def test_any_mix_of_settings_runs_and_adds_up(family, lora):
    @settings(max_examples=(40 if lora else 30) * EFFORT)
    @given(mixed_scenarios(family, lora))
    def holds(scenario):
        r = Run(scenario)
        counts_match_the_packet_log(r)
        downlinks_match_the_command_log(r)
        devices_keep_to_their_settings(r)
        the_census_adds_up(r)
        a_gateway_that_is_down_hears_nothing(r)
        a_server_sees_only_what_arrived(r)
        if lora:
            packets_are_legal_and_heard_only_above_the_noise(r)
            energy_adds_up_from_the_logs(r)
        if family == "device" and r.policy.plugin:
            a_device_learns_once_of_each_packet(r)
        assert 0 <= (r.facts["random_hopping"]["delivery_ratio"] or 0) <= 1 + 1e-9
        assert (r.tables["channels"].get("samples", np.zeros(1)) >= 0).all()

    holds()


def assert_tables_agree(results):
    row = results.runs.iloc[0]
    withheld = "left empty" in str(results.manifest["run_warnings"])
    assert_counts_add_up(results.runs)
    for name in ("transmissions", "delivered", "collided"):
        totals = (
            results.devices[name].sum(),
            results.channels[name].sum(),
            results.series[name].iloc[-1],
        )
        assert set(totals) == {row[name]}
    assert np.isfinite(row["regret"]) != withheld


@pytest.mark.slow
@settings(max_examples=20 * EFFORT)
@given(st.one_of([mixed_scenarios(f, lora) for lora in (True, False) for f in FAMILIES]))
def test_any_mix_of_settings_gives_tables_that_agree(scenario):
    assert_tables_agree(unless_out_of_reach(run, scenario))


@settings(max_examples=50 * EFFORT)
@given(identical_device_scenarios())
def test_expected_regret_never_falls_among_identical_devices(scenario):
    r = Run(scenario)
    counts_match_the_packet_log(r)
    assert np.diff(r.series["regret"], prepend=0).min() >= 0
