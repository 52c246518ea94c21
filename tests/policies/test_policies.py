import math

import numpy as np
import pytest
from effort import cases, sample_size
from hypothesis import given
from hypothesis import strategies as st
from peers import BONNEFOI
from scipy.optimize import brentq
from scipy.special import kl_div, rel_entr
from scipy.stats import poisson as poisson_law
from support import bernoulli, run, scenario, simulate

import iotsim
from iotsim.allocation.load import make_classes
from iotsim.network.engine import Run
from iotsim.network.timing import run_until
from iotsim.policies.allocation.bounds import kl_bound, lower_bound, upper_bound
from iotsim.policies.allocation.memory import CHANNEL
from iotsim.policies.catalog import PolicySpec
from iotsim.policies.hosting.planner import Planner
from iotsim.policies.hosting.schedule import next_update, updates_until
from iotsim.scenario.scenario import points

LEARNERS = ["cautious-greedy", "ucb", "etc", "scout", "kl-ucb", "thompson", "greedy"]


def evidence(samples, successes):
    channel = np.zeros(1, CHANNEL)
    channel["samples"], channel["successes"] = samples, successes
    return channel[0]


@given(st.integers(1, 10**7), st.floats(0, 1), st.floats(0.5, 20), st.booleans())
def test_the_kl_bound_solves_its_equation(samples, fraction, level, noisy):
    hits = round(samples * fraction)
    mean = hits / samples

    def excess(q):
        divergence = kl_div(mean, q) if noisy else rel_entr(mean, q) + rel_entr(1 - mean, 1 - q)
        return samples * divergence - level

    top = 1 - 1e-13
    expected = 1 if mean >= top or excess(top) < 0 else brentq(excess, mean, top, xtol=1e-14)
    assert kl_bound(hits / samples, float(samples), level, noisy) == pytest.approx(
        expected, abs=1e-8
    )


@pytest.mark.parametrize("samples", [3, 40, 900])
@pytest.mark.parametrize("quality", [0.05, 0.5, 0.95])
def test_bounds_for_expected_samples_cover_a_poisson_count_as_often_as_they_claim(samples, quality):
    level, hits = 3.0, np.arange(3 * samples + 20)
    chances = poisson_law.pmf(hits, samples * quality)
    too_low = [upper_bound(evidence(samples, h), level, True) < quality for h in hits]
    too_high = [lower_bound(evidence(samples, h), level, True) > quality for h in hits]
    assert max(chances @ too_low, chances @ too_high) <= math.exp(-level)


class AlgorithmOne(iotsim.Policy):
    """Cautious Greedy again, with sets and sorting, asked in every round."""

    def __init__(self):
        k = self.problem.channels
        self.nu, self.turn = max(0, k - self.problem.devices), -1
        self.active, self.accepted = set(range(k)), set()
        self.rank = self.problem._unit_bids["rank"]  # for ties, and the order of the round robin

    def allocate(self, evidence):
        problem, k = self.problem, self.problem.channels
        self.turn += 1
        if self.turn >= max(1, len(self.active - self.accepted)):
            self.turn = 0
            with np.errstate(divide="ignore"):
                radius = np.sqrt(math.log(2 * (problem.horizon * k) ** 2) / evidence.samples / 2)
            low, high = (evidence.mean - radius).clip(0, 1), (evidence.mean + radius).clip(0, 1)
            while self.nu < k - 1 and problem.value(problem.best(low), low) > problem.value(
                problem.best(high, np.lexsort((self.rank, -high))[: k - self.nu]), high
            ):
                self.nu += 1
            bar = sorted(high)[self.nu - 1] if self.nu else -math.inf
            self.accepted = {c for c in range(k) if low[c] > bar}
            self.active -= {c for c in range(k) if high[c] < sorted(low)[self.nu]}
        ring = sorted(self.active - self.accepted, key=self.rank.__getitem__)
        pressed = {ring[(self.turn + i) % len(ring)] for i in range(self.nu - k + len(self.active))}
        return problem.best(evidence.mean, self.active - pressed)


class PlainUcb(iotsim.Policy):
    def allocate(self, evidence):
        level = math.log(2 * (self.problem.horizon * self.problem.channels) ** 2)
        with np.errstate(divide="ignore"):
            return self.problem.best(
                np.minimum(1, evidence.mean + np.sqrt(level / (2 * evidence.samples)))
            )


def assert_same_runs(results, first, second):
    a, b = (results.runs[results.runs["policy"] == label] for label in (first, second))
    for metric in ("regret", "delivered", "commands_sent", "policy_updates"):
        assert list(a[metric]) == pytest.approx(list(b[metric]), rel=1e-9)


DROPPING = [
    ([0.02, 0.98, 0.05], bernoulli(2, 0.2), 2),
    ([0.9, 0.05, 0.8, 0.1, 0.5], bernoulli(2, 0.5), 3),
    ([0.8, 0.5], bernoulli(8, 0.1), 0),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("engine", "quality", "devices", "nu"),
    [("fast", *each) for each in DROPPING]
    + [("simpy", *each) for each in cases(DROPPING[:1], DROPPING[1:])],  # the kernel is the same
)
def test_cautious_greedy_plays_as_algorithm_one_does(engine, quality, devices, nu):
    policies = ["cautious-greedy", AlgorithmOne]
    results = simulate(quality, devices, policies, slots=6000, engine=engine)
    assert_same_runs(results, "cautious-greedy", "AlgorithmOne")
    last = results.series.dropna(subset="nu").iloc[-1]
    assert last["nu"] == nu
    assert list(np.flatnonzero(~last["active"])) == sorted(np.argsort(quality)[:nu])


@pytest.mark.parametrize("engine", ["simpy", "fast"])
@pytest.mark.parametrize(
    "options", [{}, {"window": "150 slots"}, {"horizon": "unknown"}, {"rates": "estimated"}]
)
@pytest.mark.parametrize("updates", ["every-round", "3 slots"])
def test_skipping_updates_changes_nothing(engine, options, updates):
    policies = [{"name": "ucb", **options}, {"name": PlainUcb, **options}]
    keys = {"engine": engine, "control": {"updates": updates}, "slots": 1500}
    assert_same_runs(simulate([0.9, 0.2], bernoulli(6, 0.05), policies, **keys), "ucb", "PlainUcb")


def test_a_window_holds_only_recent_evidence():
    spec = PolicySpec("ucb", "ucb", window=640)
    planner = Planner(spec, make_classes([(2, 0.1, 0.0, 0)]), 1, 10**4, np.random.default_rng(0))
    for now in range(1, 5000):
        planner.update(now)
        held = planner.channels["samples"][0]
        assert min(now - 1, 640) <= held <= min(now - 1, 650)
        planner.channels["samples"] += 1


@given(st.integers(1, 300), st.sampled_from([0, 10, 11, 25, 70]))
def test_the_schedule_counts_the_updates_that_it_gives(last, period):
    rounds = {next_update(r, period, 10) for r in range(1, last + 1)}
    due = (
        {2**i for i in range(10)}
        if not period
        else {math.ceil(i * period / 10) + 1 for i in range(301)}
    )
    assert {r for r in rounds if r <= last} == {r for r in due if r <= last}
    assert updates_until(last, period, 10) == sum(r <= last for r in due)


class Punctual(iotsim.Policy):
    """Fails unless it is asked in rounds 1, 2, 4..."""

    expected = 1

    def allocate(self, evidence):
        assert evidence.round == self.expected
        self.expected *= 2
        return self.problem.best(evidence.mean)


@pytest.mark.parametrize("engine", ["simpy", "fast"])
def test_doubling_updates_ask_log_t_times(engine):
    results = simulate(policies=[Punctual, "ucb"], engine=engine, control={"updates": "doubling"})
    assert list(results.runs["policy_updates"]) == [10, 10]


def test_etc_hops_for_the_length_given_and_then_stays_put():
    series = simulate(policies=[{"name": "etc", "explore": "500 slots"}]).series
    assert list(series["hopping"]) == [10 * (r <= 500) for r in series["round"]]
    assert series["commands_sent"].iloc[-1] == 10


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper-left", "paper-right"])
@pytest.mark.parametrize("option", [{"horizon": "unknown"}, {"rates": "estimated"}])
def test_regret_stays_sublinear_without_the_horizon_or_the_rates(name, option):
    policies = [{"name": policy, **option} for policy in ("cautious-greedy", "ucb", "etc", "scout")]
    changes = {
        "policies": policies,
        "engine": "fast",
        "sweep.duration": ["1e4 slots", "16e4 slots"],
    }
    results = run(iotsim.load_scenario(name, changes), runs=sample_size(5, 10))
    regret = results.summary["regret_mean"].to_numpy()
    assert (regret[4:] < 16**0.8 * regret[:4]).all()  # ETC's own exponent is 2/3


def test_estimated_rates_find_the_right_allocation_for_unequal_groups():
    groups = [bernoulli(12, 0.01), bernoulli(3, 0.15)]
    policies = [{"name": "scout", "rates": "estimated"}, "even"]
    series = simulate([0.9, 0.3], groups, policies, slots=6000, runs=3).series
    regret = series.groupby(["policy", "round"])["regret"].mean()
    assert regret["scout", 6000] - regret["scout", 3000] < 0.2 * regret["even", 3000]


@pytest.mark.parametrize(
    ("group", "updates"),
    [
        (bernoulli(2000, 0.0005), "10 slots"),
        (bernoulli(30, 0.02, joins="4000 slots"), "doubling"),
        (bernoulli(3, 0.3), "every-round"),
    ],
)
def test_the_estimated_rate_is_the_true_one(group, updates):
    policies = [{"name": "scout", "rates": "estimated"}]
    study = scenario([0.5, 0.3], group, policies, slots=8200, control={"updates": updates})
    point = next(points(study))
    network = Run(point, point.policies[0], 0, {}).network
    run_until(network.env, point.duration_ns)
    heard = network.allocator.planner.counters["heard"][0]
    assert network.allocator.planner.classes["rate"][0] == pytest.approx(
        group["traffic"]["p"], rel=4 / heard**0.5
    )


@pytest.mark.parametrize(
    ("option", "updates"),
    [({"horizon": "unknown"}, "doubling"), ({"window": "20000 s"}, "10000 s")],
)
def test_cautious_greedy_drops_a_channel_even_if_it_restarts_at_every_update(option, updates):
    policies, keys = [{"name": "cautious-greedy", **option}], {"slots": 10**5, "engine": "fast"}
    series = simulate(
        [0.99, 0.01], bernoulli(3, 0.1), policies, control={"updates": updates}, **keys
    ).series
    assert series.loc[series["round"] == 25_000, "allocation"].item().tolist() == [3, 0]


def test_etc_explores_from_when_devices_arrive():
    policies = [{"name": "etc", "explore": "200 slots"}]
    series = simulate(devices=bernoulli(10, 0.05, joins="500 s"), policies=policies).series
    assert list(series["hopping"]) == [10 * (500 < r <= 700) for r in series["round"]]


@pytest.mark.parametrize("engine", cases(["fast"], ["simpy"]))
def test_a_window_leaves_a_jammed_channel_and_comes_back(engine):
    results = run("jammer", runs=3, engine=engine)
    regret = results.summary.set_index("policy")["regret_mean"]
    for policy in ("ucb", "scout"):
        label = f"{policy}, 20 min window"
        series = results.series[results.series["policy"] == label]
        on_it = series["allocation"].str[0].groupby(series["time_s"]).mean()
        before, jammed, after = (
            on_it.loc[h * 3600 - 3600 : h * 3600 - 1].mean() for h in (2, 4, 6)
        )
        assert jammed < 3 and min(before, after) > 8
        assert regret[label] < regret[policy] / 2


@pytest.mark.slow
def test_every_central_policy_serves_unequal_rates():
    groups = [bernoulli(20, 0.005), bernoulli(4, 0.1)]
    results = simulate([0.9, 0.7, 0.1], groups, [*LEARNERS, "oracle", "even"], slots=4000, runs=2)
    regret = results.summary.set_index("policy")["regret_mean"]
    assert regret["oracle"] == 0
    assert (regret[LEARNERS] < regret["even"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("engine", cases(["fast"], ["simpy"]))
@pytest.mark.parametrize("policy", ["selfish-ucb", "selfish-thompson", "random"])
def test_selfish_devices_learn_as_published(policy, engine):
    """`bonnefoi` once, with each channel's fixed devices as the quality that they leave it."""
    study = iotsim.load_scenario("bonnefoi")
    learning, *fixed = study.devices
    quality = [(1 - group.traffic.p) ** group.count for group in fixed]
    runs = run(
        study.updated(
            {
                "devices": [bernoulli(learning.count, learning.traffic.p)],
                "channels.quality": quality,
                "policies": [policy],
            }
        ),
        runs=1,
        engine=engine,
    ).runs
    assert runs["managed_success_ratio"].item() == pytest.approx(BONNEFOI[policy], abs=0.01)
