"""The figures: their numbers, their text and their theme."""

import io
import re
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from test_report_studies import ALOHA, LABELS, drawn, group, poisson, run, study

import iotsim
from iotsim.policies.catalog import BUILT_IN
from iotsim.report.data.study_view import StudyView
from iotsim.report.plots.registry import PLOTS, applicable
from iotsim.report.plots.style import theme
from iotsim.report.plots.style.policy_styles import assign_styles


def names(results, point=0):
    return applicable(StudyView(results).points[point])


def line(axes, label):
    (found,) = (line for line in axes.lines if line.get_label() == label)
    return found


def assert_well_formed(figure):
    """It has data, labelled axes and a run count, and no text leaves it or covers a heading."""
    FigureCanvasAgg(figure)
    assert any(re.search(r"\d runs?\b", text.get_text()) for text in figure.texts)
    assert any(axes.get_xlabel() for axes in figure.axes)
    for axes in figure.axes:
        assert axes.has_data()
        assert np.isfinite(axes.dataLim.get_points()).all()
    box, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert min(box.x0, box.y0, width - box.x1, height - box.y1) >= 0
    with theme.styled():
        for legend in figure.legends:
            above = legend.get_window_extent().y0
            assert above >= figure.axes[0].title.get_window_extent().y1 - 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ten policies", "64 channels", "no deliveries", "labels", "adr"])
def test_every_figure_that_applies_is_well_formed(name):
    for figure in names(study(name)):
        assert_well_formed(drawn(name, figure))


def test_regret_is_the_mean_with_a_band_between_deciles():
    results = study("plain")
    axes = results.plot("regret").axes[0]
    for row, band in zip(results.summary.itertuples(), axes.collections, strict=True):
        means = results.series.query("policy == @row.policy").groupby("time_s")["regret"].mean()
        x, y = line(axes, row.policy).get_data()
        np.testing.assert_allclose([x, y], [means.index, means])
        corners = band.get_paths()[0].vertices
        last = corners[corners[:, 0] == x[-1], 1]
        assert (last.min(), y[-1], last.max()) == pytest.approx(
            (row.regret_p10, row.regret_mean, row.regret_p90)
        )


@pytest.mark.parametrize(("name", "start"), [("plain", 0), ("warm-up", 130)])
def test_throughput_averages_to_the_table_and_leaves_out_the_warm_up(name, start):
    results = study(name)
    middles, rates = line(results.plot("throughput").axes[0], "ucb").get_data()
    edges = [start]
    for middle in middles:
        edges.append(2 * middle - edges[-1])
    assert edges[-1] == 400
    expected = results.summary.set_index("policy")["throughput_pps_mean"]["ucb"]
    assert np.average(rates, weights=np.diff(edges)) == pytest.approx(expected)


def test_collisions_of_random_hopping_follow_the_formula():
    results = run(policies=["random"], duration="4000 slots")
    shares = line(results.plot("collisions").axes[0], "random").get_ydata()
    # About 9,600 packets, which collide in pairs: a standard error of 0.6 points.
    assert shares.mean() == pytest.approx(100 * (1 - (1 - 0.05 / 2) ** 11), abs=2.5)


def test_losses_add_up_to_what_was_not_delivered():
    results = study("overload")
    packets, messages = results.plot("losses").axes
    ends = [bar.get_x() + bar.get_width() for bar in packets.containers[-1]]
    np.testing.assert_allclose(ends, 100 * (1 - results.summary["success_ratio_mean"]))
    assert messages.containers[0][0].get_width() > 50  # ucb mutes 22 or so of 30


def test_allocation_accounts_for_every_device():
    results = study("overload")
    panels = results.plot("allocation").axes
    titles = [axes.get_title("left") for axes in panels]
    assert titles == ["Channel 0", "Channel 1", "Hopping", "Muted"]
    for policy in ("ucb", "random"):
        np.testing.assert_allclose(sum(line(axes, policy).get_ydata() for axes in panels), 30)
    optimum = [line(axes, "optimum").get_ydata()[-1] for axes in panels[:2]]
    assert optimum == results.manifest["points"][0]["facts"]["optimal_allocation"]


def test_estimates_end_at_the_channel_table():
    results = study("plain")
    final = results.channels.query("policy == 'ucb'").groupby("channel")["estimate"].mean()
    shown = [line(axes, "ucb").get_ydata()[-1] for axes in results.plot("estimates").axes]
    np.testing.assert_allclose(shown, final)


def test_decisions_show_the_poor_channel_dropped():
    nu, states, _ = study("dropping").plot("decisions").axes
    assert list(line(nu, "cautious-greedy").get_ydata()[[0, -1]]) == [0, 1]
    assert list(states.collections[0].get_array()[:, -1]) == [0, 3]  # accepted, dropped


def test_sweep_curves_and_heat_maps_hold_the_summary():
    results = study("aloha")
    rows = results.summary.query("`access.kind` == 'unslotted'")
    shown = line(results.plot("sweep").axes[0], "unslotted").get_data()
    np.testing.assert_allclose(shown, [rows["devices.0.count"], 100 * rows["delivery_ratio_mean"]])

    results = study("56 points")
    figure = drawn("56 points", "sweep")
    means = results.summary.query("policy == 'even'").pivot(
        index="channels.quality.1", columns="devices.0.count", values="regret_mean"
    )
    np.testing.assert_allclose(figure.axes[1].images[0].get_array(), means)
    assert_well_formed(figure)


def test_long_case_names_are_all_written_out():
    cases = [{"label": f"{n} devices, confirmed", "devices.0.count": n} for n in range(2, 8)]
    results = run(policies=["even"], runs=1, duration="50 slots", sweep={"case": cases})
    figure = results.plot("sweep")
    axes = figure.axes[0]
    assert [text.get_text() for text in axes.get_yticklabels()] == [c["label"] for c in cases]
    np.testing.assert_allclose(line(axes, "even").get_xdata(), results.runs["regret"])
    assert_well_formed(figure)


def test_swept_times_are_placed_by_their_value():
    sweep = {"control.downlink_delay": ["1 min", 0, "5 s"]}
    axes = run(policies=["ucb"], runs=1, sweep=sweep).plot("sweep").axes[0]
    assert list(line(axes, "ucb").get_xdata()) == [0, 5, 60]
    assert axes.get_xlabel() == "control.downlink_delay (s)"


def test_theory_draws_the_measurements_and_both_curves():
    results = study("aloha")
    figure = results.plot("theory")
    measured, slotted, unslotted = (line.get_data() for line in figure.axes[0].lines)
    np.testing.assert_allclose(
        measured, results.summary[["offered_load_mean", "throughput_mean"]].T
    )
    for (load, throughput), exposure in ((slotted, 1), (unslotted, 2)):
        np.testing.assert_allclose(throughput, 0.8 * load * np.exp(-exposure * load))
    assert_well_formed(figure)


PERIODIC = {"kind": "periodic", "interval": "100 s"}
LOADS = {"devices.0.count": [20, 50]}


@pytest.mark.parametrize(
    ("keys", "applies"),
    [
        ({}, True),
        ({"channels": {"quality": [0.8, 0.8]}}, True),
        ({"channels": {"quality": [0.8, 0.5]}}, False),
        ({"channels": {"quality": [0.8, 0.8]}, "policies": ["ucb"]}, False),
        ({"access": {"drift_ppm": 50}}, False),
        ({"radio": {"airtime": "0.5 s"}}, False),
        ({"devices": [poisson(50, "100 s", retries=1)]}, False),
        ({"devices": [poisson(50, "100 s", nb_trans=2)]}, False),
        ({"devices": [poisson(50, "100 s", quality=[0.3])]}, False),
        ({"devices": [poisson(50, "100 s", leaves="20 s")]}, False),
        ({"gateways": [{"outages": [["10 s", "30 s"]]}]}, False),
        ({"channels": {"quality": [1, 1]}, "devices": [poisson(50, "100 s", channels=[0])]}, False),
        ({"devices": [group() | {"traffic": PERIODIC}]}, False),
        ({"sweep": LOADS | {"devices.0.traffic": [PERIODIC]}}, False),
        ({"sweep": LOADS | {"case": [{"label": "a", "devices.0.traffic": PERIODIC}]}}, False),
        ({"sweep": {"seed": [1, 2]}}, False),
    ],
)
def test_theory_is_drawn_only_where_it_holds(keys, applies):
    results = run(**ALOHA | {"runs": 1, "duration": "50 s", "sweep": LOADS} | keys)
    assert ("theory" in names(results)) == applies


def test_the_map_places_every_device_and_names_the_gateways():
    axes = drawn("labels", "coverage").axes[0]
    assert sum(len(line.get_xdata()) for line in axes.lines) == 40 + len(LABELS)
    unreachable = study("labels").runs["unreachable_devices"][0]
    assert len(line(axes, "unreachable").get_xdata()) == unreachable > 0
    assert [text.get_text() for text in axes.texts] == LABELS


def test_the_timeline_draws_the_logged_packets(tmp_path):
    results = run(tmp_path, ["packets"], runs=1, duration="60 slots")
    packets = pd.read_parquet(tmp_path / "packets" / "point00000-policy00-run00000.parquet")
    figure = results.plot("timeline")
    (collided,) = (c for c in figure.axes[0].collections if c.get_label() == "collided")
    starts = packets.query("outcome == 'collided'")["start_ns"] / 1e9
    assert sorted(path.vertices[0, 0] for path in collided.get_paths()) == sorted(starts)
    assert_well_formed(figure)


@pytest.mark.slow
@pytest.mark.parametrize("fonts", [theme._families(), ["DejaVu Sans"]], ids=["any", "no CJK"])
def test_labels_stay_text_and_nothing_is_printed(fonts, monkeypatch, caplog, tmp_path):
    monkeypatch.setattr(theme, "_families", lambda: fonts)
    figure = study("labels").plot("regret")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == LABELS
    for kind in ("png", "pdf", "svg"):
        figure.savefig(
            tmp_path / f"figure.{kind}", bbox_inches="tight" if kind == "png" else None, dpi=30
        )
    assert not caplog.records
    assert (b"/Type3" in (tmp_path / "figure.pdf").read_bytes()) == (len(fonts) > 1)


def test_channel_labels_stay_text(tmp_path):
    trace = tmp_path / "channels.csv"
    trace.write_text("channel,quality\n" + "".join(f"{x},0.5\n" for x in LABELS), "utf-8")
    results = run(channels={"trace": str(trace)}, runs=1, policies=["cautious-greedy"])
    titles = {axes.get_title("left") for axes in results.plot("allocation").axes}
    assert titles == {f"Channel {label}" for label in LABELS}
    assert_well_formed(results.plot("decisions"))


def test_a_figure_keeps_its_style_and_leaves_matplotlib_alone():
    expected = theme.file_content(study("plain").plot("regret"), "png")
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "pdf.fonttype": 3}):
        before = repr(matplotlib.rcParams)
        figure, file = study("plain").plot("regret"), io.BytesIO()
        assert theme.file_content(figure, "png") == expected
        figure.savefig(file, format="pdf")
        assert repr(matplotlib.rcParams) == before
    assert b"/FontFile2" in file.getvalue()
    assert b"/Type3" not in file.getvalue()
    assert figure.canvas.manager is None
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_policy_keeps_its_look_and_no_two_share_one():
    everyone = assign_styles({name: name for name in BUILT_IN})
    some = assign_styles({"ucb": "ucb", "ucb 2": "ucb", "adr": "adr", "mine": None, "yours": None})
    assert assign_styles({"ucb 2": "ucb", "ucb": "ucb"})["ucb"] == everyone["ucb"]
    assert assign_styles({"UCB": "ucb"})["UCB"] == everyone["ucb"]
    for looks in (everyone, some):
        assert all(len(set(trait)) == len(looks) for trait in zip(*looks.values(), strict=True))
    assert len(set(assign_styles({f"policy {i}": None for i in range(40)}).values())) == 40
    assert line(study("one policy").plot("regret").axes[0], "ucb").get_color() == (
        everyone["ucb"].colour
    )


@pytest.mark.parametrize(
    ("name", "figure", "point", "reason"),
    [
        ("plain", "regrets", 0, "no figure named 'regrets'"),
        ("plain", "regret", 1, "0, as there is no sweep"),
        ("reversal", "regret", -1, "from 0 to 1"),
        ("reversal", "regret", 0.5, "from 0 to 1"),
        ("regret off", "regret", 0, "regret is off"),
        ("no deliveries", "throughput", 0, "no message was delivered"),
        ("fast", "fairness", 0, "an engine that follows each device"),
        ("plain", "coverage", 0, "LoRa"),
        ("plain", "timeline", 0, "--log packets"),
        ("plain", "sweep", 0, "no sweep"),
    ],
)
def test_a_refusal_says_why_and_lists_what_applies(name, figure, point, reason):
    with pytest.raises(iotsim.InputError, match=f"{reason}.*Figures that apply: .*allocation"):
        study(name).plot(figure, point=point)


def test_the_manual_lists_every_figure():
    manual = (Path(__file__).parents[2] / "docs" / "report.md").read_text("utf-8")
    assert re.findall(r"(?m)^\| `([a-z-]+)` \|", manual) == list(PLOTS)


def test_nearly_equal_latencies_get_distinct_ticks():
    changes = {"access.resync": "30 s", "policies": ["random"], "duration": "2 min", "runs": 4}
    drift = iotsim.load_scenario("clock-drift", changes)
    figure = iotsim.run(drift, jobs=1, progress=False).plot("latency")
    for axes in figure.axes:
        ticks = [label.get_text() for label in axes.get_xticklabels()]
        assert len(set(ticks)) == len(ticks) > 1
