"""Relations that need no theory, over seeded random networks of both radios.

Faults that sit where features meet break these. IOTSIM_TEST_EFFORT=20 tries twenty times as many.
"""

import math
from functools import cache
from itertools import count, product

import numpy as np
import pandas as pd
import pytest
from effort import EFFORT, cases
from random_networks import (
    CHANGES,
    can_pin,
    changed,
    crowded_towns,
    delay_the_backhauls_a_little,
    policy_for,
    scenario_of,
    sketch,
    with_clean_channels,
)
from support import run

import iotsim
from iotsim.analytic.omissions import CHANGING_CHANNELS
from iotsim.scenario.scenario import points

STAGES = (1, 4, 14)  # runs, in all
FORMULA_ERROR = 0.01  # of a delivered share, where `check` names no cause

both_radios = pytest.mark.parametrize("lora", [False, True], ids=["ideal", "lora"])


def seeds(number):
    return pytest.mark.parametrize("seed", range(number * EFFORT))


def sampler(keys, measure, **more):
    """A function from a stage to a table of shares, with a row for each run up to that stage."""

    @cache
    def stage(i):
        runs = STAGES[i] - (STAGES[i - 1] if i else 0)
        return measure(run(scenario_of(keys, runs=runs, seed=i, **more)))

    return lambda last: pd.concat([stage(i) for i in range(last + 1)])


def variance_of_mean(runs, name):
    """That of so many trials, or more if the runs' own spread shows it."""
    share = min(max(runs[name].mean(), 0.02), 0.98)
    spread = runs[name].var() if len(runs) > 1 else 0
    return max(spread, share * (1 - share) / runs["trials"].mean()) / len(runs)


def disagreement(one, other, name, allowed=0):
    """None if two samplers agree on a share.

    More runs are made while they are over 2 standard errors apart. Only at the last stage do they
    disagree, at 4.5, which chance gives once in several thousand times.
    """
    for stage in range(len(STAGES)):
        a, b = one(stage), other(stage)
        error = math.sqrt(variance_of_mean(a, name) + variance_of_mean(b, name))
        apart = abs(a[name].mean() - b[name].mean()) - allowed
        if apart <= 2 * error:
            return None
    if apart <= 4.5 * error:
        return None
    return f"{name}: {a[name].mean():.4f} against {b[name].mean():.4f}, error {error:.4f}"


def shares(results):
    """Of the messages delivered and, where a controller counts them, of its samples."""
    runs, evidence = results.runs, results.channels.groupby("run")[["successes", "samples"]].sum()
    estimate = evidence["successes"] / evidence["samples"].clip(lower=1)
    return pd.DataFrame(
        {"delivered": runs["delivery_ratio"], "estimate": estimate, "trials": runs["messages"]}
    ).astype(float)


def changes_that_matter(keys, policy):
    original, faults = sampler(keys, shares, policies=[policy], regret="off"), []
    for change in CHANGES:
        if (other := changed(keys, change)) != keys:
            variant = sampler(other, shares, policies=[policy], regret="off")
            found = (disagreement(original, variant, name) for name in ("delivered", "estimate"))
            faults += [f"{change.__name__}, {policy}, {fault}" for fault in found if fault]
    return faults


@pytest.mark.slow
@seeds(1)
@both_radios
def test_results_do_not_depend_on_how_a_network_is_written_down(seed, lora):
    keys = sketch(seed, lora)
    assert not changes_that_matter(keys, policy_for(seed, keys))


@pytest.mark.slow
@seeds(1)
@pytest.mark.parametrize("policy", cases(["cautious-greedy"], ["oracle"]))
def test_nor_does_what_a_controller_makes_of_two_towns(seed, policy):
    assert not changes_that_matter(crowded_towns(seed), policy)


def acknowledged(results):
    runs = results.runs
    share = runs["messages_acknowledged"] / runs["messages"]
    return pd.DataFrame({"acknowledged": share, "trials": runs["messages"]}).astype(float)


@seeds(1)
def test_a_small_backhaul_delay_changes_no_acknowledgement(seed):
    """The first town is beside its own gateway, and barely within the reach of the second."""
    for attempt in count(100 * seed):
        keys = sketch(attempt, lora=True, load=0.02)
        if len(keys["gateways"]) == 2 and "links" not in keys:
            break
    keys["gateways"][1]["position"][0] = "3500 m"
    keys["radio"]["windows"], keys["control"]["acknowledgements"] = "first", "real"
    keys["devices"] = [group | {"confirmed": True} for group in keys["devices"]]
    one, other = (
        sampler(each, acknowledged, policies=["random"], regret="off")
        for each in (keys, changed(keys, delay_the_backhauls_a_little))
    )
    assert not disagreement(one, other, "acknowledged")


@seeds(1)
@both_radios
def test_dropping_channels_loses_nothing_where_all_are_clean(seed, lora):
    keys = changed(sketch(1000 + seed, lora), with_clean_channels)
    nothing = sampler(keys, shares, policies=["random"], regret="off")
    for policy in ("blocklist", {"name": "steward", "adapt": False}):
        dropper = sampler(keys, shares, policies=[policy], regret="off")
        if fault := disagreement(dropper, nothing, "delivered"):
            last = len(STAGES) - 1
            assert dropper(last)["delivered"].mean() > nothing(last)["delivered"].mean(), fault


def managed_totals(results):
    devices = results.devices[results.devices["managed"]]
    return devices.groupby("run")[["messages_delivered", "messages"]].sum().astype(float)


def yardstick(results):
    """Deliveries and regret together, which leave out fixed devices and count the warm-up."""
    totals = managed_totals(results)
    best = totals["messages_delivered"] + results.runs["regret"]
    return pd.DataFrame({"best": best / totals["messages"], "trials": totals["messages"]})


def has_expected_regret(scenario):
    """With no warning against it. Only then can two policies have different kinds of regret."""
    point = next(points(scenario))
    return point.regret_kind(point.policies[0]) == "expected" and not any(
        'regret = "measured"' in warning for warning in iotsim.check(scenario)["warnings"]
    )


@pytest.mark.parametrize(
    ("seed", "lora"),  # an odd seed overloads the network, which is slow under LoRa
    [*product(range(2 * EFFORT), [False]), *product(range(2 * EFFORT - 1), [True])],
)
def test_regret_and_deliveries_put_policies_in_the_same_order(seed, lora):
    """They do if a policy's regret and its deliveries add up to the same as any other's."""
    overloaded = seed % 2
    for attempt in count(100 * seed):
        keys = sketch(attempt, lora, plain=not lora, load=overloaded * (1 if lora else 5)) | {
            "warmup": "0 s"
        }
        keys["control"] |= {"overload": "spread"} if overloaded else {}
        if overloaded:
            keys["devices"] = [group for group in keys["devices"] if "channel" not in group]
        if lora or has_expected_regret(scenario_of(keys, policies=["random"])):
            break
    hopping = sampler(keys, yardstick, policies=["random"])
    for policy in ("selfish-ucb", policy_for(seed, keys)):
        assert not disagreement(hopping, sampler(keys, yardstick, policies=[policy]), "best"), (
            policy
        )


@seeds(3)
def test_nothing_beats_an_exact_optimum(seed):
    for attempt in count(100 * seed):
        keys = sketch(attempt, lora=False)
        keys["devices"] = [{k: v for k, v in g.items() if k != "channels"} for g in keys["devices"]]
        facts = iotsim.check(scenario_of(keys, policies=["random"]))
        if facts["optimum_exact"] and len(keys["devices"]) > 1:
            break
    fair = {"name": "oracle", "solver": "fair", "label": "fair"}
    policies = ["random", "even", "thompson", "greedy", "oracle", fair]
    runs = run(scenario_of(keys, runs=1, policies=policies)).runs
    assert runs["optimum_exact"].all() and set(runs["regret_kind"]) == {"expected"}
    assert runs["regret"].min() >= -1e-9 * runs["messages"].max()


def managed_share(results):
    totals = managed_totals(results)
    share = totals["messages_delivered"] / totals["messages"]
    return pd.DataFrame({"delivered": share, "trials": totals["messages"]})


@pytest.mark.slow
@seeds(4)
@both_radios
def test_check_agrees_with_a_run_unless_it_names_a_cause(seed, lora):
    for attempt in count(100 * seed):
        keys = sketch(attempt, lora, plain=True)
        facts = iotsim.check(scenario_of(keys, policies=["random"]))
        if set(facts["formula_leaves_out"]) <= {CHANGING_CHANNELS}:  # which hopping never follows
            break
    compared = {"random_hopping": "random"}
    if not facts["formula_leaves_out"] and can_pin(keys):
        compared["optimal"] = "oracle"
    for name, policy in compared.items():
        exact = pd.DataFrame({"delivered": [facts[name]["delivery_ratio"]], "trials": np.inf})
        runs = sampler(keys, managed_share, policies=[policy], regret="off")
        assert not disagreement(lambda _, e=exact: e, runs, "delivered", FORMULA_ERROR), policy
