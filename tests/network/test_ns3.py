"""Against figures measured with ns-3. The tolerances are those of docs/validation.md."""

import ns3
import pytest
from support import run

QUIETLY = {"jobs": 1, "progress": False}


def test_every_unconfirmed_and_confirmed_network():
    ours = ns3.shares(run("ns3").runs)
    assert ours.keys() == ns3.UNCONFIRMED.keys() | ns3.CONFIRMED.keys()
    for case, theirs in ns3.UNCONFIRMED.items():
        assert ours[case] == pytest.approx(theirs, abs=0.025), case
    for case, theirs in ns3.CONFIRMED.items():
        tolerances = 0.025, 0.06, 0.1 * theirs[2], 0.025
        for mine, figure, tolerance in zip(ours[case], theirs, tolerances, strict=True):
            assert mine == pytest.approx(figure, abs=tolerance), case


@pytest.mark.filterwarnings("ignore::iotsim.ScenarioWarning")
@pytest.mark.parametrize(("devices", "hours"), ns3.ADR)
def test_its_adr_converges_alike(devices, hours, tmp_path):
    *hourly, last, agree = ns3.under_adr(devices, hours, tmp_path, runs=2, **QUIETLY)
    assert hourly == pytest.approx(ns3.ADR[devices, hours][:4], abs=0.07)
    assert last == pytest.approx(ns3.ADR[devices, hours][4], abs=0.025)
    assert agree >= 0.99
