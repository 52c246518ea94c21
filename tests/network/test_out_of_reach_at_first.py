"""A network in which no device reaches a gateway with the settings that it starts with."""

import pandas as pd
import pytest
from support import logged, run, scenario

import iotsim


def lone(policies, loss_db=148, **keys):
    links = pd.DataFrame({"device": [0], "gateway": ["roof"], "loss_db": [loss_db]})
    traffic = {"kind": "periodic", "interval": "5 min"}
    device = {"count": 1, "sf": 7, "tx_power_dbm": 2, "traffic": traffic}
    radio = {"profile": "chirpstack", "links": links}
    return scenario([1, 1, 1], device, policies, duration="30 h", radio=radio, **keys)


def test_a_lone_device_backs_off_until_it_is_heard(tmp_path):
    study = lone(["adr"], regret="off")
    (warning,) = iotsim.check(study)["warnings"]
    assert "no gateway hears it at the starting spreading factor and power" in warning
    packets = logged(study, tmp_path / "out")[1]
    assert list(packets["outcome"][:193]) == ["unheard"] * 192 + ["delivered"]


@pytest.mark.slow
def test_regret_and_the_report_work_beside_policies_that_never_reach(tmp_path, rough_figures):
    chooser = {"name": "selfish-ucb", "arms": ["sf", "power"]}
    study = lone(["adr", "steward", chooser, "random", "ucb", "etc"])
    runs = run(study, tmp_path, report=True).runs.set_index("policy")
    assert list(runs["delivered"] > 0) == [True] * 3 + [False] * 3
    assert list(runs["regret"]) == list(-runs["messages_delivered"])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "duration 30 h" in page and "signal too weak" in page.lower()


@pytest.mark.parametrize(("policy", "loss_db"), [("random", 148), ("adr", 170)])
def test_it_is_refused_if_no_settings_can_help(policy, loss_db):
    with pytest.raises(iotsim.InputError, match="no device reaches a gateway"):
        iotsim.check(lone([policy], loss_db))
