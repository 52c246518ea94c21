"""Against figures measured with ns-3. The tolerances are those of docs/validation.md."""

import ns3
import numpy as np
import pytest
from support import run

QUIETLY = {"jobs": 1, "progress": False}


def test_every_unconfirmed_and_confirmed_network():
    """`make validate` has more runs, and makes no allowance for their sampling error."""
    runs = run("ns3", runs=3).runs
    each = [ns3.shares(one) for _, one in runs.groupby("run")]
    for case, theirs in (ns3.UNCONFIRMED | ns3.CONFIRMED).items():
        ours = np.array([one[case] for one in each], float)
        error = ours.std(axis=0, ddof=1) / np.sqrt(len(ours))
        assert (abs(ours.mean(axis=0) - theirs) <= ns3.tolerances(case) + 2 * error).all(), case


@pytest.mark.filterwarnings("ignore::iotsim.ScenarioWarning")
@pytest.mark.parametrize(("devices", "hours"), ns3.ADR)
def test_its_adr_converges_alike(devices, hours, tmp_path):
    *hourly, last, agree = ns3.under_adr(devices, hours, tmp_path, runs=2, **QUIETLY)
    assert hourly == pytest.approx(ns3.ADR[devices, hours][:4], abs=0.07)
    assert last == pytest.approx(ns3.ADR[devices, hours][4], abs=0.025)
    assert agree >= 0.99
