"""A page speaks only of what its study has, and says what it needs to."""

import re

import pytest
from test_report import drafted, files, summary, words
from test_report_studies import drawn, group, run

from iotsim.report import page

# The words for each feature, and which of the studies below have that feature.
TOPICS = {
    r"LoRa|spreading|\bSF\d*\b|dBm|\bADR\b|fading|signal|weak|energy|powers?\b": {"adr"},
    r"sweep|\bpoint\b": {"cases"},
    r"managed|fixed devices|controls": {"regret off"},
    r"oracle": {"cases"},
    r"measured": {"adr"},
    r"regret": {"plain", "one run", "one policy", "overload", "adr"},
    r"mute|no channel": {"overload"},
    r"Cautious Greedy": {"plain", "one run", "regret off"},
    r"warm-up|batter|outage|process|baseline|jammer|drift|moving|policy messages to": set(),
    r"\bpin(s|ned|ning)?\b|\bmasks?\b|worst-served|\balike\b|\brounds?\b|\boptimum\b": set(),
}
STUDIES = ("plain", "one run", "one policy", "regret off", "overload", "cases", "adr")


def all_text(name):
    """The page and its figures, without the warnings, the scenario's keys and the files' names."""
    markup = re.sub(r'(?s)<div class="alert">.*?</div>', "", files(name)["report.html"].decode())
    texts = [words(re.sub(r"(?s)<(pre|figcaption)\b.*?</\1>", "", markup))]
    for stem in re.findall(r"<figcaption>figures/([a-z-]+):", markup):
        figure = drawn(name, stem)
        legends = [text for legend in figure.legends for text in legend.get_texts()]
        texts += [text.get_text() for text in (*figure.texts, *legends)]
        texts += [f"{a.get_title('left')} {a.get_xlabel()} {a.get_ylabel()}" for a in figure.axes]
    return " ".join(texts)


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_a_page_speaks_of_a_feature_exactly_if_its_study_has_it(name):
    text = all_text(name)
    for topic, studies in TOPICS.items():
        found = re.search(f"(?i)(?:{topic}).{{,60}}", text)
        assert bool(found) == (name in studies), found[0] if found else topic


def test_one_run_has_no_intervals_and_one_policy_no_comparison_to_explain():
    assert re.search("±.*compared run by run", all_text("plain"))
    assert not re.search("±|95%|middle 80%", all_text("one run"))
    assert not re.search("ranked|compared run by run|each policy ·", all_text("one policy"))


def test_a_ranking_by_packets_says_that_repeats_earn_nothing():
    devices = [group(nb_trans=2), group(2, channel=0)]
    repeating = run(regret="off", runs=1, devices=devices, policies=["even", "random"])
    assert "more than once" in summary(repeating)
    assert "more than once" not in all_text("regret off")


def jam_if_crowded(sim):
    packets = sim.packets()
    yield sim.sleep("100 s")
    if sum(packet.channel == 0 for packet in packets.items) > 0.9 * len(packets.items):
        sim.set_quality(0, 0.001)


def test_a_figure_says_whose_truth_it_draws_if_a_process_treats_policies_differently():
    policies = ["oracle", "ucb", "random"]
    channels = {"quality": [0.9, 0.01]}
    results = run(runs=1, processes=[jam_if_crowded], policies=policies, channels=channels)
    for name in ("estimates", "allocation"):
        notes = [text.get_text() for text in results.plot(name).texts]
        assert any("differs between policies, and is drawn for oracle" in note for note in notes)
    assert "differs between policies" not in all_text("plain")


def test_policy_messages_get_a_table(monkeypatch):
    monkeypatch.setattr(page, "PLOTS", {})
    policy = {"name": "collaborative", "accuracy": 0.4}
    results = run(runs=1, policies=[policy], duration="1500 slots")
    up, down = results.runs[["policy_messages_up", "policy_messages_down"]].iloc[0]
    assert up > 0 and f" collaborative {up} {down} " in words(drafted(results)["report.html"])
