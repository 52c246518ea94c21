"""The HTML page: what it says, and that a browser shows it."""

import html
import io
import re
import shutil
from functools import cache
from unittest import mock

import pytest
from PIL import Image
from scipy import stats
from test_report_studies import LABELS, drawn, group, partial, poisson, run, study

import iotsim
from iotsim._text import listed
from iotsim.report import formatting, page
from iotsim.report.data.ranking import Ranking, ranking_changes
from iotsim.report.data.study_view import StudyView
from iotsim.report.plots.style import theme
from iotsim.results.metrics import RANKABLE

BLANK = theme.file_content(theme.StyledFigure((0.1, 0.1)), "png")


def drafted(results):
    """The report with a blank image in each figure file, as encoding is slow."""
    with mock.patch.object(page, "file_content", lambda figure, kind: BLANK):
        return page.report_files(results)


@cache
def files(name):
    with mock.patch.object(page, "render", lambda plot, at: drawn(name, plot.name, at.index)):
        return drafted(study(name))


def words(markup):
    """What a reader sees."""
    markup = markup.decode() if isinstance(markup, bytes) else markup
    return " ".join(html.unescape(re.sub(r"(?s)<style>.*?</style>|<[^>]*>", " ", markup)).split())


def summary(results):
    return words(page.notebook_html(results))


def ranking(results):
    return Ranking(StudyView(results).points[0])


def column(results, policy, name="regret"):
    return results.runs.query("policy == @policy")[name].to_numpy(float)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *("plain", "one run", "one policy", "ten policies", "64 channels", "56 points"),
        *("no deliveries", "no packets", "regret off", "fast", "labels", "cases", "adr"),
    ],
)
def test_a_report_is_whole_small_and_free_of_undefined_numbers(name):
    content = files(name)["report.html"]
    assert not re.findall(r"(?i)\b(?:nan|inf|null)\b|(?-i:None)|<NA>", words(content))
    assert len(content) < 10_000_000
    stems = {path.rpartition(".")[0] for path in files(name)} - {"report"}
    assert set(files(name)) == {"report.html"} | {f"{s}.{e}" for s in stems for e in ("png", "pdf")}
    assert all(re.fullmatch(r"figures/[a-z-]+\d*", stem) for stem in stems)
    assert content.count(b'<img src="data:image/png') == len(stems) > 0


def test_a_figure_of_a_page_is_a_sharp_png_and_a_pdf(monkeypatch):
    monkeypatch.setattr(page, "PLOTS", {name: page.PLOTS[name] for name in ("losses", "decisions")})
    written = page.report_files(study("plain"))
    for name in page.PLOTS:
        assert Image.open(io.BytesIO(written[f"figures/{name}.png"])).width > 1000
        assert written[f"figures/{name}.pdf"].startswith(b"%PDF")


@pytest.mark.slow
def test_a_browser_shows_the_figures_with_no_error_and_no_request(tmp_path):
    browsers = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if not (executable := next(browsers, None)):
        pytest.skip("there is no Chromium or Chrome on PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    path = tmp_path / "report.html"  # alone, without figures/
    troubles, requests = [], []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=executable)
        tab = browser.new_page()
        for event in ("console", "pageerror", "dialog"):
            tab.on(event, lambda message: troubles.append(message))
        tab.on("request", lambda request: requests.append(request.url))
        for name in ("plain", "labels"):
            path.write_bytes(files(name)["report.html"])
            tab.goto(path.as_uri())
            widths = tab.evaluate("[...document.images].map(image => image.naturalWidth)")
            assert len(widths) == sum(file.endswith(".png") for file in files(name))
            assert min(widths) > 0
            assert tab.locator("#regret img").is_visible()
            assert tab.inner_text("h1") == study(name).manifest["name"]
            assert tab.locator("script").count() == 0
            for width in (360, 1400):
                tab.set_viewport_size({"width": width, "height": 800})
                assert tab.evaluate("document.documentElement.scrollWidth") <= width
        browser.close()
    assert troubles == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()] * 2


def test_a_label_with_a_comma_is_not_read_as_two():
    assert listed(["ucb", "scout, fair", "even"]) == "ucb, “scout, fair” and even"
    assert formatting.named("no ADR", "a, b", "ucb") == "“no ADR”, “a, b” and ucb"


def test_labels_stay_text():
    for markup in (files("labels")["report.html"].decode(), study("labels")._repr_html_()):
        assert "<script" not in markup
        assert "<img src=x" not in markup
        assert all(label in words(markup) for label in LABELS[2:])
    assert all(label in words(files("labels")["report.html"]) for label in LABELS)


def test_a_difference_is_the_paired_t_interval():
    results = study("plain")
    low, high = stats.ttest_rel(
        column(results, "ucb"), column(results, "cautious-greedy")
    ).confidence_interval()
    mean, half, runs = ranking(results).difference("ucb", "cautious-greedy")
    assert (mean - half, mean + half, runs) == pytest.approx((low, high, 4))


def test_the_page_shows_the_summary_in_order_of_regret():
    rows = study("plain").summary.sort_values("regret_mean")
    assert ranking(study("plain")).order == list(rows["policy"])
    for row in rows.itertuples():
        found = re.search(
            rf" {row.policy} ([\d.]+) ± ([\d.]+)", words(files("plain")["report.html"])
        )
        exact = row.regret_mean, row.regret_ci_high - row.regret_mean
        assert [float(text) for text in found.groups()] == pytest.approx(exact, abs=0.051)


def with_regret(**regrets):
    results = partial(study("plain"), f"policy in {list(regrets)}")
    results.runs = results.runs.assign(regret=[x for run in regrets.values() for x in run])
    return results


def test_pairing_finds_a_small_steady_gap_between_widely_spread_runs():
    verdict = ranking(with_regret(ucb=[10, 50, 90, 20], random=[11, 52, 91, 22])).verdict()
    assert verdict == (
        "ucb has the lowest regret. It beats the next best, random, by 1.50 ± 0.92 messages."
    )


def test_a_gap_within_the_noise_is_not_a_win():
    verdict = ranking(with_regret(ucb=[10, 50, 90, 20], random=[30, 40, 95, 22])).verdict()
    assert "cannot be told apart from random in 4 runs" in verdict


@pytest.mark.parametrize("name", ["twins", "one run", "no deliveries"])
def test_no_winner_is_named_without_evidence(name):
    assert "cannot be told apart" in ranking(study(name)).verdict()


def test_oracle_is_a_yardstick_and_never_the_pick():
    ranked = ranking(study("ten policies"))
    assert "oracle" in ranked.order
    assert "oracle" not in ranked.verdict()


def test_mixed_kinds_of_regret_are_pointed_out():
    sentence = "Expected and measured regret are being compared"
    unslotted = {"access": {"kind": "unslotted"}, "radio": {"airtime": "1 s"}, "duration": "100 s"}
    mixed = run(policies=["ucb", "selfish-ucb"], devices=[poisson(3, "50 s")], runs=1, **unslotted)
    assert sentence in summary(mixed)
    assert sentence not in summary(study("plain"))


def test_without_regret_the_ranking_is_by_delivery_and_says_whose():
    results = study("regret off")
    best_first = results.summary.sort_values("managed_success_ratio_mean", ascending=False)
    assert ranking(results).order == list(best_first["policy"])
    assert "ranked by the share of managed devices' packets delivered" in summary(results)
    assert "Managed devices are those that the policy controls" in summary(results)


def test_muting_cannot_flatter_a_policy_when_regret_is_off():
    results = run(regret="off", runs=1, devices=[group(30, 0.2), group(2, channel=0)])
    assert ranking(results).measure.column == "delivery_ratio"
    assert "share of messages delivered, counting all devices" in summary(results)
    assert "overload" in summary(results)
    assert "ucb muted up to" in summary(results)


@pytest.mark.parametrize(
    ("rank_by", "ascending"),
    [("energy_per_delivery_j", True), ("worst_served_ratio", False), ("gateway_busy", True)],
)
def test_rank_by_orders_by_that_column_in_its_own_direction(rank_by, ascending):
    results = ranked_by(study("adr"), rank_by)
    expected = results.runs.groupby("policy", sort=False)[rank_by].mean()
    assert ranking(results).order == list(
        expected.sort_values(ascending=ascending, kind="stable").index
    )
    assert ("Less is better" if ascending else "More is better") in summary(results)


def ranked_by(results, *columns):
    points = zip(results.manifest["points"], columns, strict=True)
    manifest = results.manifest | {"points": [p | {"rank_by": column} for p, column in points]}
    changed = iotsim.Results(manifest, results._files, None)
    changed.runs = results.runs  # so that it is not parsed again
    return changed


def test_rank_by_reaches_the_report_from_the_scenario():
    assert ranking(run(rank_by="collision_rate", runs=1)).measure.column == "collision_rate"
    assert ranking(study("adr")).measure.column == "delivery_ratio"


def test_every_column_that_may_rank_gets_a_verdict(monkeypatch):
    monkeypatch.setattr(page, "applicable", lambda point: [])
    monkeypatch.setattr(page, "outcome_warnings", lambda tables: [])
    for name in RANKABLE:
        assert not re.search(r"\bnan\b", summary(ranked_by(study("adr"), name)))


def test_points_that_disagree_are_ranked_by_delivery_and_format_1_as_released():
    mixed = ranked_by(study("reversal"), "regret", "fairness")
    assert ranking(mixed).measure.column == "delivery_ratio"
    assert "do not agree on rank_by" in summary(mixed)
    assert ranking(ranked_by(study("adr"), None)).measure.column == "regret"


def test_a_policy_that_is_skipped_in_a_plain_sweep_is_named_with_the_reason():
    results = run(
        runs=1,
        policies=["even", "adr"],
        duration="5 min",
        devices=[poisson(3, "1 min", placement={"kind": "disc", "radius": "1 km"})],
        sweep={"devices.0.count": [2, 3, 4], "radio.kind": ["ideal", "lora"]},
    )
    reason = results.manifest["points"][0]["skipped"]["adr"]
    text = words(drafted(results)["report.html"])
    assert re.search(rf"adr was skipped at points [\d, ]+ and \d: {re.escape(reason)}", text)
    assert "partial" not in text


def test_a_sweep_is_ranked_point_by_point_and_reversals_are_named():
    rankings = [Ranking(point) for point in StudyView(study("reversal")).points]
    assert [ranked.order[0] for ranked in rankings] == ["etc", "even"]
    changes = ranking_changes(rankings)
    assert changes[0] == "The ranking changes across the sweep."
    assert changes[-1] == (
        "etc beats even at channels.quality.1 = 0.05, but loses to it at channels.quality.1 = 0.88."
    )
    assert {"figures/regret.png", "figures/regret-point1.png"} < set(files("reversal"))


def test_every_point_of_a_large_sweep_finds_its_rows_and_one_is_shown():
    assert all(list(point.run_counts) == [2, 2] for point in StudyView(study("56 points")).points)
    text = words(files("56 points")["report.html"])
    assert "One point in detail: devices.0.count = 2, channels.quality.1 = 0.0909091 " in text


def test_partial_results_pair_only_the_runs_that_both_policies_have():
    whole = study("plain")
    results = partial(whole, "policy == 'ucb' and run != 1 or policy == 'random' and run != 3")
    gaps = (column(whole, "random") - column(whole, "ucb"))[[0, 2]]
    mean, _, runs = ranking(results).difference("random", "ucb")
    assert (mean, runs) == pytest.approx((gaps.mean(), 2))
    text = words(drafted(results)["report.html"])
    assert "partial: they hold 6 of 12 runs" in text
    assert "no result to rank for cautious-greedy" in text


@pytest.mark.parametrize("name", ["plain", "aloha"])
def test_results_with_no_rows_still_get_a_page(name):
    written = page.report_files(partial(study(name), "run < 0"))
    assert list(written) == ["report.html"]
    assert "partial: they hold 0 of" in words(written["report.html"])


def test_a_failed_study_is_reported_as_partial(tmp_path):
    class Broken(iotsim.Policy):
        def allocate(self, evidence):
            raise ValueError("broken")

    with pytest.raises(iotsim.RunError):
        run(tmp_path, policies=[Broken], runs=1)
    with pytest.warns(iotsim.ScenarioWarning, match="partial"):
        results = iotsim.load_results(tmp_path)
    assert "No run has finished" in words(results.write_report().read_bytes())


def test_a_bound_above_the_largest_regret_is_marked():
    instance = study("plain").manifest["points"][0]["facts"]["instance"]
    assert instance["cautious_greedy_bound"] > instance["largest_regret"]
    bound = formatting.number(instance["cautious_greedy_bound"])
    assert f"{bound} messages, which is above the largest" in words(files("plain")["report.html"])


def test_the_code_on_the_page_repeats_a_study_built_in_python():
    blocks = re.findall(r"(?s)<pre[^>]*>(.*?)</pre>", files("one run")["report.html"].decode())
    names = {}
    exec(html.unescape("\n".join(blocks)).replace("keys))", "keys), jobs=1)"), names)
    assert names["results"].runs.equals(study("one run").runs)


def test_a_study_from_a_file_ends_with_its_command():
    results = iotsim.run("paper-left", runs=1, engine="fast", jobs=1, progress=False)
    text = words(page.report_files(partial(results, "run < 0"))["report.html"])
    assert "iotsim run paper-left --runs 1 --engine fast" in text


def test_images_past_the_size_limit_are_linked(monkeypatch, rough_figures):
    monkeypatch.setattr(page, "_MAX_EMBEDDED_BYTES", 0)
    assert b'<img src="figures/' in page.report_files(study("no packets"))["report.html"]


@pytest.mark.parametrize(
    ("mean", "half", "text"),
    [
        (1234.56, 78.9, "1,235 ± 79"),
        (-0.18123, 0.00214, "−0.1812 ± 0.0021"),
        (-0.001, 5.0, "0.0 ± 5.0"),
        (30.0, 0.0, "30"),
        (0.5, float("nan"), "0.5"),
        (float("nan"), float("nan"), "–"),
    ],
)
def test_a_mean_is_rounded_to_its_interval(mean, half, text):
    assert formatting.interval(mean, half) == text
