"""Vectors from the tests of ChirpStack 4 and The Things Stack, as (data rate, power index)."""

from collections import deque
from dataclasses import replace

import pytest
from support import poisson, scenario, simulate

from iotsim import Settings
from iotsim.policies.hosting.instances import instantiate
from iotsim.policies.per_device import Uplink
from iotsim.policies.server.adr import chirpstack, steps, things_stack
from iotsim.policies.server.adr.ns3 import AdrNs3
from iotsim.scenario.scenario import points
from iotsim.world.policy_view import network_facts

EU868 = network_facts(next(points(scenario(radio={"kind": "lora"}))))


def network(rates=range(6), indices=range(8)):
    sfs, powers = sorted(12 - dr for dr in rates), sorted(16.0 - 2 * i for i in indices)
    return replace(
        EU868,
        spreading_factors=tuple(sfs),
        tx_powers_dbm=tuple(powers),
        commandable_powers_dbm=tuple(powers),
    )


def decide(made, start, snrs_db, counters=None, facts=EU868, nb_trans=1, **options):
    """The last answer, as (data rate, power index, NbTrans), to uplinks at one setting."""
    policy = instantiate(made, options, {"network": facts})
    settings = Settings([0], 12 - start[0], 16 - 2 * start[1], nb_trans)
    for counter, snr_db in zip(counters or range(1, 99), snrs_db, strict=False):
        heard = [(0, snr_db, snr_db - 117.03)]
        answer = policy.on_uplink(
            Uplink(0, "", 0, counter, 0, 10, False, settings, *heard[0][1:], heard)
        )
    answer = answer or settings
    return 12 - answer.sf, (16 - answer.tx_power_dbm) / 2, answer.nb_trans


def test_chirpstack_acts_on_the_first_uplink():
    assert decide(chirpstack.Adr, (0, 0), [-15], margin_db=0) == (1, 0, 1)


def test_chirpstack_cuts_a_rate_above_the_top():
    assert decide(chirpstack.Adr, (5, 0), [-7.5], facts=network(range(5)), margin_db=0) == (4, 0, 1)


@pytest.mark.parametrize(
    ("start", "steps", "end"),
    [
        ((3, 1), 2, (5, 1)),
        ((4, 1), 2, (5, 2)),
        ((5, 1), 2, (5, 3)),
        ((5, 5), 2, (5, 5)),
        ((5, 1), -1, (5, 0)),
        ((4, 0), -10, (4, 0)),
    ],
)
def test_chirpstacks_steps(start, steps, end):
    snr_db = EU868.required_snr_db(12 - start[0]) + 10 + 3 * steps
    assert decide(chirpstack.Adr, start, [snr_db] * 20, facts=network(indices=range(6)))[:2] == end


def test_chirpstack_raises_power_only_on_a_full_history_and_rounds_toward_zero():
    assert decide(chirpstack.Adr, (5, 3), [-5] * 19) == (5, 3, 1)
    assert decide(chirpstack.Adr, (5, 3), [-5] * 20) == (5, 1, 1)
    assert decide(chirpstack.Adr, (5, 3), [-5] * 20, counters=[*range(1, 20), 19]) == (5, 3, 1)


def test_chirpstacks_loss_and_nb_trans():
    counters = [*range(5), *range(6, 11), *range(12, 22)]
    assert chirpstack.loss_percent(deque(counters)) == 10
    assert decide(chirpstack.Adr, (5, 0), [2.5] * 20, counters) == (5, 0, 2)
    assert [steps.transmissions(*case) for case in ((4.99, 3), (9.99, 2), (30, 3))] == [2, 2, 3]


def test_adr_plus_takes_the_mean_where_adr_takes_the_best():
    snrs_db = [-10, -10, -10, 2]
    assert decide(chirpstack.Adr, (0, 0), snrs_db)[0] == 4
    assert decide(chirpstack.AdrPlus, (0, 0), snrs_db)[0] == 1
    assert decide(chirpstack.Adr, (0, 0), snrs_db, statistic="min")[0] == 0


@pytest.mark.parametrize(
    ("facts", "end"),
    [
        (EU868, (4, 1, 1)),
        (network([0, 2, 3, 5]), (3, 2, 1)),
        (network(indices=[0, *range(2, 8)]), (4, 0, 1)),
    ],
    ids=["all", "rates refused", "power refused"],
)
def test_the_things_stack(facts, end):
    counters = [n for n in range(10, 32) if n not in (15, 18)]
    assert (
        decide(things_stack.AdrTts, (0, 1), [-9] * 19 + [-6], counters, facts, margin_db=2) == end
    )


def test_the_things_stacks_margin():
    policy = instantiate(things_stack.AdrTts, {}, {"network": EU868})
    assert [policy.margin_db([7.125] * n, 7) for n in (5, 20)] == [-2.875, -0.375]


@pytest.mark.parametrize(
    ("index", "margin_db", "full", "end"),
    [
        (2, 3, True, 3),
        (2, 5, True, 4),
        (3, -3.5, True, 1),
        (3, -20.5, True, 0),
        (3, -1.5, False, 3),
        (3, -1.5, True, 2),
    ],
)
def test_the_things_stacks_power(index, margin_db, full, end):
    assert things_stack.adapt_power(EU868, 16 - 2 * index, margin_db, full) == 16 - 2 * end


@pytest.mark.parametrize(
    ("counters", "loss"),
    [([11, 13], 1 / 3), ([11, 14], 1 / 2), ([11, 13, 15], 2 / 5), ([11, 12, 1, 1, 3, 3], 1 / 3)],
)
def test_the_things_stacks_loss(counters, loss):
    assert things_stack.loss(counters) == pytest.approx(loss)


def test_ns3_acts_from_the_fourth_uplink_and_stops_at_14_dbm():
    assert decide(AdrNs3, (0, 1), [-7.97] * 3) == (0, 1, 1)
    assert decide(AdrNs3, (0, 1), [-7.97] * 4) == (4, 1, 1)
    assert decide(AdrNs3, (5, 3), [-20] * 4) == (5, 1, 1)


def test_a_device_without_the_adr_bit_is_left_alone():
    """Here those are the groups with a fixed channel."""
    groups = [poisson(1, "10 min", sf=12), poisson(1, "10 min", sf=12, channel=0)]
    results = simulate(devices=groups, policies=["adr"], duration="2 h", radio={"kind": "lora"})
    assert list(results.devices["sf"]) == [7, 12]
