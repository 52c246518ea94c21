"""Logs with invented headers are read right or refused by cause, and are never misread."""

import json
import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from effort import sample_size

from iotsim import InputError
from iotsim.importers.logs.radio_log import read_radio_log
from iotsim.importers.logs.traffic_trace import read_uplinks
from iotsim.importers.options import TableOptions

ROLES = ("device", "counter", "gateway")


def receptions(rng):
    """A row for each reception in a random network, with decoys that resemble ids and counters."""
    gateways, parts = rng.integers(1, 5), []
    in_step, in_turn, poisson = rng.random(3) < [0.15, 0.15, 0.4]
    for device in range(rng.choice([1, 2, 3, 8])):
        frames, period = rng.integers(30, 90), 600 if in_step else rng.choice([60, 300, 3600])
        waits = 3 + rng.exponential(period, frames) if poisson else np.full(frames, period)
        start = 9 * device if in_step else rng.uniform(0, 600) + 10**6 * device * in_turn
        counter = np.arange(frames) + (0 if in_step else rng.integers(5000))
        if rng.random() < 0.2:  # it joins again
            counter[frames // 2 :] -= counter[frames // 2]
        own = pd.DataFrame({"time_s": (start + waits.cumsum()).round(2), "counter": counter})
        own["litres"] = rng.integers(500) + rng.integers(0, 4, frames).cumsum()
        own["downlinks"] = (rng.random(frames) < 0.1).cumsum()
        own["battery"] = 100 - np.arange(frames) // rng.integers(10, 40)
        own["port"], own["celsius"] = rng.choice([1, 2], frames), rng.normal(9, 2, frames).round(1)
        own["rate"], own["model"] = rng.integers(7, 13), rng.choice(["mk-a", "mk-b"])
        own = own[rng.random(frames) > rng.choice([0, 0.05, 0.3])].assign(device=device)
        for gateway in range(gateways):
            snr = rng.normal(rng.uniform(-8, 8), 2, len(own)).round(1)
            parts.append(own.assign(gateway=gateway, snr=snr)[rng.random(len(own)) < 0.9])
    log = pd.concat(parts, ignore_index=True)
    for role in ("device", "gateway"):
        log[role] = log[role].map(rng.choice([f"{role} {{}}", "a840{:012x}", "1{}"]).format)
    log = log.sort_values(["device", "time_s"] if rng.random() < 0.3 else "time_s")
    log["row"], log["frame"] = np.arange(len(log)), log.groupby(["time_s", "device"]).ngroup()
    log["day"] = "day " + (log["time_s"] // 86_400).astype(int).astype(str)
    log["alias"] = "my " + log["device"]
    return log.sample(frac=1, random_state=rng) if rng.random() < 0.2 else log


def disguised(log, rng):
    """Return the log with some of its decoys, and with invented headers in random order."""
    decoys = [name for name in log if name not in (*ROLES, "time_s", "snr")]
    kept = [*ROLES, "time_s", "snr", *(name for name in decoys if rng.random() < 0.3)]
    invented = [name for name in kept if name in decoys or (name in ROLES and rng.random() < 0.7)]
    headers = {name: "q" + "".join(rng.choice([*"bcdfghjk"], 7)) for name in invented}
    return log[rng.permutation(kept)].rename(columns=headers), headers


def same_division(one, other):
    return len({*zip(one, other, strict=True)}) == len({*one}) == len({*other})


def outcome(seed):
    """Return "right" or "refused", or fail. Leaving the counter unread, if said, is a refusal."""
    rng = np.random.default_rng(seed)
    truth = receptions(rng)
    table, headers = disguised(truth, rng)
    try:
        log = read_radio_log(table, TableOptions("log"))
    except InputError as error:
        role = re.search(r"log\.columns\.(\w+)", str(error))[1]
        assert role in headers, (seed, error)
        return "refused"
    assert same_division(log.uplinks["device"], truth["device"]), (seed, log.notes)
    assert same_division(log.receptions["gateway"], truth["gateway"]), (seed, log.notes)
    if (log.uplinks["counter"] < 0).all():
        assert headers["counter"] in log.unread and "columns.counter" in " ".join(log.notes)
        return "refused"
    assert np.array_equal(log.uplinks["counter"], truth["counter"]), (seed, headers, log.notes)
    return "right"


@pytest.mark.slow
def test_no_log_is_misread():
    """About half are ambiguous by design, such as those whose devices count in step."""
    logs = sample_size(24, 90)
    assert Counter(map(outcome, range(logs)))["right"] > logs / 2 - 1.58 * logs**0.5


def test_unknown_fields_of_nested_events_are_recognised(tmp_path):
    """The second device comes only after the records from which the fields are learnt."""
    events = [
        {"time": 60 * (n % 300) + n // 300, "unit": {"tag": "ab"[n // 300]}}
        | {"rxInfo": [{"mast": "east", "snr": n % 5}, {"mast": "west", "snr": -1 - n % 3}]}
        for n in range(600)
    ]
    for event in events:
        event["unit"]["nr"] = event["time"] // 60 + 1000 * (event["unit"]["tag"] == "b")
    (tmp_path / "log").write_text("\n".join(map(json.dumps, events)))
    log = read_radio_log(tmp_path / "log", TableOptions("log"))
    assert (log.devices, log.gateways) == (("a", "b"), ("east", "west"))
    assert log.uplinks["counter"].tolist() == [*range(300), *range(1000, 1300)]
    assert read_uplinks(tmp_path / "log", TableOptions("log")).labels == ("a", "b")
