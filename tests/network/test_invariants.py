"""Random scenarios that mix every setting."""

import networkx as nx
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_counts_add_up, run

import iotsim
from iotsim.policies.catalog import BUILT_IN

one_of = st.sampled_from


def times(*seconds):
    return one_of([f"{s} s" for s in seconds])


def table(required=None, **optional):
    return st.fixed_dictionaries(required or {}, optional=optional)


def kind(name, **keys):
    return table({"kind": st.just(name), **keys})


CHANCE = one_of([0, 0.3, 0.9, 1])
QUALITY = (
    CHANCE
    | kind("steps", at=st.just(["40.5 s"]), quality=st.lists(CHANCE, min_size=2, max_size=2))
    | kind("bursty", good=CHANCE, bad=CHANCE, mean_good=times(0.7, 30), mean_bad=times(9))
)
BERNOULLI = kind("bernoulli", p=one_of([0.02, 0.3, 1]))
POISSON = kind("poisson", interval=times(0.8, 5, 60))
TRAFFIC = (
    BERNOULLI
    | POISSON
    | kind("periodic", interval=times(3, 20), jitter=times(0, 3))
    | kind("alarm", interval=times(25), share=one_of([0.3, 1]), spread=times(0, 40))
)
STAY = {"joins": times(0, 10, 33.3), "leaves": times(34, 70.1, 500), "channel": st.just(0)}
COUNT = st.integers(1, 12)
CONTROL = table(
    feedback=one_of(["full", "deliveries"]),
    updates=one_of(["every-round", "doubling", "7.3 s"]),
    downlink=one_of(["immediate", "after-uplink"]),
    uplink_delay=times(0, 0.4, 15),
    downlink_delay=times(0, 1, 15),
    downlink_loss=CHANCE,
    downlink_rate=one_of(["0 per hour", "6 per min", "5 per s"]),
    fallback_after=one_of([1, 4]),
    overload=st.just("spread"),
)
BACKHAUL = nx.Graph(
    [
        ("controller", "gw0", {"delay": "0.1 s", "loss": 0.5}),
        ("controller", "gw1", {"delay": "4 s"}),
    ]
)
OPTIONS = {
    "horizon": "unknown",
    "rates": "estimated",
    "window": "20 s",
    "solver": "fair",
    "explore": "9 s",
}


class Whimsical(iotsim.Policy):
    def allocate(self, evidence):
        assert (evidence.successes <= evidence.samples).all() and np.isfinite(evidence.mean).all()
        return self.problem.best(self.rng.random(self.problem.channels))


@st.composite
def policies(draw):
    names = [name for name in BUILT_IN if not name.startswith(("adr", "explora"))]
    name = draw(one_of([*names, Whimsical]))
    takes = BUILT_IN[name].options if name in BUILT_IN else ("rates", "window")
    return {
        "name": name,
        **{o: OPTIONS[o] for o in takes if o in OPTIONS and draw(st.integers(0, 3)) == 3},
    }


@st.composite
def scenarios(draw, alike):
    keys = {"access": {"kind": draw(one_of(["slotted", "unslotted"]))}, "control": draw(CONTROL)}
    slotted = keys["access"]["kind"] == "slotted"
    keys["radio"] = {"airtime": draw(times(0.2, 0.7))}
    if slotted:
        keys["access"] |= draw(table(guard=times(0.3)))
    if alike:
        traffic = st.just(draw(BERNOULLI if slotted else POISSON))
        group = table({"count": COUNT, "traffic": traffic}, **STAY)
    else:
        more = {"queue": one_of([0, 3]), "retries": one_of([1, 3]), "backoff": times(0, 5)}
        group = table({"count": COUNT, "traffic": TRAFFIC}, **STAY, **more)
        keys["access"] |= draw(table(drift_ppm=one_of([50, 90_000]), resync=times(1, 17.5)))
    keys["devices"] = draw(st.lists(group, min_size=1, max_size=3))
    if not alike and draw(st.booleans()):
        loss = {"loss_db": 7.7, "at": "1 m", "exponent": 3.76, "shadowing_db": 4}
        capture, region = one_of(["energy", "pairwise", "none"]), one_of(["EU868", "none"])
        keys["radio"] = draw(kind("lora", capture=capture, region=region, path_loss=st.just(loss)))
        keys["access"] |= {"slot": "2.5 s", "resync": "never"}
        keys["gateways"] = [
            {"name": f"gw{g}", "position": [f"{g} km", 0], "demodulators": 2} for g in (0, 1)
        ]
        for group in keys["devices"]:
            group["placement"] = {"kind": "disc", "radius": draw(one_of(["3 km", "11 km"]))}
        keys["devices"][0]["placement"] = {"kind": "grid", "spacing": "500 m"}
    if draw(st.integers(0, 3)) == 3:
        keys["control"]["backhaul"] = BACKHAUL
    return iotsim.Scenario(
        duration=draw(times(1, 100, 130.25)),
        warmup=draw(times(0, 0.5)),
        runs=1,
        seed=draw(st.integers(0, 1000)),
        policies=[draw(policies())],
        channels={"quality": draw(st.lists(QUALITY, min_size=1, max_size=4))},
        **keys,
    )


def assert_sound(results):
    row = results.runs.iloc[0]
    assert_counts_add_up(results.runs)
    for name in ("transmissions", "delivered", "collided"):
        totals = (
            results.devices[name].sum(),
            results.channels[name].sum(),
            results.series[name].iloc[-1],
        )
        assert set(totals) == {row[name]}
    assert results.devices["messages"].sum() == row["messages"]
    assert np.isfinite(row["regret"])
    assert min(min(counts) for counts in results.series["allocation"]) >= 0
    assert (results.channels["samples"].dropna() >= 0).all()


@settings(max_examples=300)
@given(scenarios(alike=False))
def test_any_mix_of_settings_runs_and_its_counts_add_up(scenario):
    assert_sound(run(scenario))


@settings(max_examples=200)
@given(scenarios(alike=True))
def test_expected_regret_never_falls_among_alike_devices(scenario):
    results = run(scenario)
    assert_sound(results)
    if results.runs["regret_kind"][0] == "expected":
        assert np.diff(results.series["regret"], prepend=0).min() >= 0
