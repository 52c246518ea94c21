"""Against figures measured with ns-3. The tolerances are those of docs/validation.md."""

import ns3
import numpy as np
import pytest
from effort import cases
from support import run

import iotsim

QUIETLY = {"jobs": 1, "progress": False}


# tests/fast has every unconfirmed network, on an engine that gives the same runs.
USUAL = ["1,000 devices", *(case for case in ns3.CONFIRMED if "1 try" in case)]
USUAL += ["100 devices, confirmed, 4 tries"]
NETWORKS = ns3.UNCONFIRMED | ns3.CONFIRMED


@pytest.mark.slow
@pytest.mark.parametrize("case", cases(USUAL, [case for case in NETWORKS if case not in USUAL]))
def test_its_unconfirmed_and_confirmed_networks(case):
    """`make validate` has more runs, and makes no allowance for their sampling error."""
    only = [each for each in iotsim.load_scenario("ns3").sweep["case"] if each["label"] == case]
    runs = run(iotsim.load_scenario("ns3", {"sweep": {"case": only}}), runs=3).runs
    ours = np.array([ns3.shares(one)[case] for _, one in runs.groupby("run")], float)
    error = ours.std(axis=0, ddof=1) / np.sqrt(len(ours))
    assert (abs(ours.mean(axis=0) - NETWORKS[case]) <= ns3.tolerances(case) + 2 * error).all()


@pytest.mark.filterwarnings("ignore::iotsim.ScenarioWarning")
@pytest.mark.parametrize(("devices", "hours"), cases([(100, 12)], [(500, 24)]))
def test_its_adr_converges_in_the_same_way(devices, hours, tmp_path):
    *hourly, last, agree = ns3.under_adr(devices, hours, tmp_path, runs=2, **QUIETLY)
    assert hourly == pytest.approx(ns3.ADR[devices, hours][:4], abs=0.07)
    assert last == pytest.approx(ns3.ADR[devices, hours][4], abs=0.025)
    assert agree >= 0.99
