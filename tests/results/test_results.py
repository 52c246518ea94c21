import csv
import json

import numpy as np
import pytest
from scipy import stats
from support import bernoulli, run, scenario, simulate

import iotsim

TABLES = ("summary", "runs", "series", "channels", "devices", "gateways")
LABELS = [
    "<script>",
    "$x_$",
    "[red]",
    "=1+1",
    "../up",
    "Zürich 東京",
    "NA",
    "007",
    "'quoted",
    'a,"b"',
]


def test_the_summary_has_each_metrics_statistics():
    results = simulate(runs=12, slots=300)
    row, regret = results.summary.iloc[0], results.runs["regret"]
    interval = stats.t.interval(0.95, 11, regret.mean(), stats.sem(regret))
    expected = [regret.mean(), regret.std(), *interval, *np.quantile(regret, [0.1, 0.9])]
    names = ("mean", "sd", "ci_low", "ci_high", "p10", "p90")
    assert [row[f"regret_{name}"] for name in names] == pytest.approx(expected)


def test_an_undefined_metric_is_empty_and_never_zero(tmp_path):
    run(scenario([0], bernoulli(1, 1e-9), regret="off"), tmp_path)
    with (tmp_path / "runs.csv").open() as file:
        (row,) = csv.DictReader(file)
    empty = "success_ratio delivery_ratio regret regret_kind latency_mean_s fairness energy_j nu"
    assert {row[name] for name in empty.split()} == {""}
    assert row["transmissions"] == "0"


def test_warmup_is_left_out_of_everything_but_regret():
    whole, late = (simulate(policies=["etc"], warmup=w, slots=1200) for w in (0, "600 s"))
    half = whole.series.set_index("round").loc[600]
    for name in ("transmissions", "messages_delivered", "commands_sent", "policy_updates"):
        assert late.runs[name][0] == whole.runs[name][0] - half[name]
    assert late.runs["regret"][0] == whole.runs["regret"][0]
    assert late.runs["throughput_pps"][0] == pytest.approx(late.runs["messages_delivered"][0] / 600)


def test_checkpoints_are_few_and_suit_both_axes():
    rounds = simulate(slots=10**6, engine="fast").series["round"]
    assert len(rounds) <= 100 and (rounds.iloc[0], rounds.iloc[-1]) == (1, 10**6)
    assert rounds.diff().max() < 2e4 and (rounds / rounds.shift()).max() <= 2


def test_labels_stay_text_in_files_and_in_the_terminal(here, command):
    policies = [{"name": "even", "label": label} for label in LABELS]
    results = run(scenario(policies=policies, name="../up", slots=20), True)
    assert results.folder.resolve().parent == here / "results"
    stored = iotsim.load_results(results.folder)
    for name in TABLES:
        assert list(getattr(stored, name)["policy"].unique()) == LABELS
        assert getattr(stored, name).equals(getattr(results, name))
    assert "\n'=1+1," in (results.folder / "runs.csv").read_text("utf-8")
    listed = ", ".join(f"{{name='even', label={json.dumps(label)}}}" for label in LABELS)
    _, out, _ = command(
        "run", "paper-left", "--runs", 1, "--no-report", "--set", f"policies=[{listed}]"
    )
    assert all(f"\n{label} " in out for label in LABELS)


def test_an_empty_swept_text_still_names_its_point():
    results = simulate(slots=50, sweep={"case": [{"label": ""}, {"label": "b", "seed": 1}]})
    assert list(results.runs["case"]) == ['""', "b"]
