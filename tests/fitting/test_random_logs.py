"""Any mix of a log's features gives a model that runs, and a verdict."""

import json

import numpy as np
import pandas as pd
import pytest
from effort import EFFORT
from made_up_logs import MHZ, drawn

from iotsim.fitting.estimate.model import fit_model
from iotsim.fitting.export.scenario_file import build_scenario_files
from iotsim.fitting.observed.inputs import read_inputs
from iotsim.fitting.validation import replay
from iotsim.fitting.validation.assessment import assess

pytestmark = pytest.mark.filterwarnings("ignore::iotsim.ScenarioWarning")


def random_log(rng):
    def sometimes():
        return rng.random() < 0.3

    devices, gateways, frames = rng.integers(1, 5), rng.integers(1, 4), rng.choice([3, 40, 150])
    log = drawn(
        rng.uniform(-6, 25, (devices, gateways)),
        frames=frames,
        tries=1 + sometimes(),
        every_copy=sometimes(),
        quality=np.where(rng.random(8) < 0.2, 0.1, 1),
        drift=sometimes() and (4, 10),
        hit=sometimes() and (0.5 * (rng.random((gateways, 8)) < 0.3), 15),
        mhz=903.9 + 0.2 * np.arange(8) if sometimes() else MHZ,
        seed=rng.integers(2**32),
    )
    if sometimes():  # an outage
        log = log[~(log["fcnt"].between(frames / 3, frames / 2) & (log["gateway"] == "g0"))]
    slower = [0, log["fcnt"] % 3, 2 * (log["fcnt"] > 0.8 * frames), 1 * (log["fcnt"] < 2)]
    log = log.assign(sf=7 + slower[rng.integers(4)], snr=log["snr"].clip(upper=10))
    extra = {"adr": log["device"] != "d1", "confirmed": True, "tx_power": 8}
    log = log.assign(**{name: value for name, value in extra.items() if sometimes()})
    return log.drop(columns=[c for c in ("fcnt", "frequency", "sf", "snr") if rng.random() < 0.1])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5 * EFFORT))
def test_any_log_gives_a_verdict_and_a_scenario(seed, monkeypatch):
    monkeypatch.setattr(replay, "_MAX_RUNS", 1)
    rng = np.random.default_rng(seed)
    log = random_log(rng)
    sites = pd.DataFrame({"id": log["gateway"].unique()[:2]}).assign(x=0, y=0)
    settings = {"server.profile": str(rng.choice(["chirpstack", "ttn"]))}
    inputs = read_inputs([log], sites if rng.random() < 0.5 else None, None, None, settings)
    model = fit_model(inputs.log, inputs.known)
    files = build_scenario_files(model, "log", inputs.places)
    facts = json.loads(assess(model, files).json(), parse_constant=pytest.fail)  # no NaN
    assert facts["devices"] == log["device"].nunique()
    assert "nan" not in json.dumps(facts) and 0 <= facts["delivery"]["model"] <= 1
    costs = [finding["lost_frames"] for finding in facts["findings"]]
    assert costs == sorted(costs, reverse=True)
    assert len(files.scenario().policies) == 1 + len(files.actions)
