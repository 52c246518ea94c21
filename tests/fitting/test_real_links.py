"""A fit recovers slow fading, interference, outages and what ADR commanded."""

import made_up_exports as exports
import numpy as np
import pandas as pd
import pytest
from made_up_logs import case, drawn, fitted, model_of
from support import run

from iotsim.fitting.validation.replay import packet_logs

pytestmark = pytest.mark.filterwarnings("ignore::iotsim.ScenarioWarning")


@pytest.mark.parametrize("snr_db", [5, -7.5], ids=["all heard", "half heard"])
def test_slow_fading_is_told_from_fast(snr_db):
    links = model_of(drawn([[snr_db]] * 12, frames=1000, sigma_db=2, drift=(2.5, 25))).links
    error = 1 / np.sqrt(12 * 1000 / 25)  # of a deviation, as a share, from so many slow fades
    assert links.drift.sigma_db == pytest.approx(2.5, rel=4 * error)
    assert links.drift.correlation_s == pytest.approx(25 * 600, rel=8 * error)
    assert np.median(links.sigma_db) == pytest.approx(2, abs=0.5)


def test_interference_is_found_at_its_gateway_and_channel_and_nowhere_else():
    share = np.zeros((2, 8))
    share[0, [1, 4]] = 0.3, 0.6
    snrs_db = np.column_stack([np.linspace(-2, 15, 10), np.linspace(12, 0, 10)])
    model = model_of(drawn(snrs_db, frames=600, sigma_db=2, hit=(share, 15)))
    links = model.links
    np.testing.assert_allclose(links.hit_share, share, atol=4 * np.sqrt(0.25 / 750))
    np.testing.assert_allclose(links.hit_depth_db[share > 0], 15, atol=2)
    np.testing.assert_allclose(14 + 119 - links.loss_db.mean(axis=1), snrs_db.ravel(), atol=0.5)
    assert (links.quality == 1).all() and not links.drift.sigma_db and model.outages.empty


def test_an_outage_leaves_the_links_as_they_are_and_happens_in_a_run():
    log = drawn([[0, -8]] * 8)
    log = log[~(log["fcnt"].between(100, 199) & (log["gateway"] == "g0"))]
    model, scenario = model_of(log), fitted(log)
    ((gateway, start_ns, end_ns),) = model.outages[["gateway", "start_ns", "end_ns"]].to_numpy()
    assert model.log.gateways[gateway] == "g0"
    np.testing.assert_allclose([start_ns / 600e9, end_ns / 600e9], [100, 200], atol=1)
    own = model.links.gateways == gateway
    np.testing.assert_allclose(14 + 119 - model.links.loss_db[own].mean(), 0, atol=0.3)
    np.testing.assert_allclose(model.links.sigma_db[own].mean(), 3, atol=0.3)
    observed = run(scenario.updated({"policies": scenario.policies[:1]}), runs=1)
    delivery = log.groupby(["device", "fcnt"]).ngroups / 3200
    assert observed.runs["delivery_ratio"][0] == pytest.approx(delivery, abs=0.03)


def test_a_weak_links_long_fade_is_no_outage():
    model = model_of(drawn([[5, -9]] * 2, frames=2000, sigma_db=1, drift=(3, 200)))
    assert model.outages.empty and not model.log.outages_ns


@pytest.mark.slow
def test_the_powers_that_adr_commanded_are_recovered(tmp_path):
    truth = exports.network_under_adr(0, healthy=True).updated({"policies": ["adr"]})
    true = packet_logs(truth, 1)[0][0]
    events = exports.server_events(truth, adr=True)
    model = model_of(exports.save(events[len(events) // 5 :], tmp_path / "log.ndjson"))
    late = true.uplinks[len(true.uplinks) // 5 :]
    true_dbm = late.groupby("device")["power_dbm"].mean().rename(lambda d: true.devices[d])
    found = model.adr.devices.rename(lambda d: model.log.devices[d])
    errors_db = (16 - found["turned_down_db"] - true_dbm[found.index]).abs()
    assert model.adr.acts and len(found) == len(true_dbm) and true_dbm.min() < 6
    assert (errors_db <= found["doubt_db"] + 2).mean() > 0.9
    gains_db = 16 - true_dbm - errors_db  # over the error of assuming full power
    assert gains_db.mean() > 3 * gains_db.sem()


def test_adr_is_not_assumed_for_devices_that_ignore_it():
    slow, fast = drawn([[15]] * 3, sf=10, prefix="slow"), drawn([[15]] * 3, prefix="fast")
    assert not model_of(pd.concat([slow, fast])).adr.acts  # the log has no ADR bit
    assert not model_of(slow.assign(adr=True)).adr.acts
    assert not model_of(fast.assign(adr=False)).adr.acts
    assert model_of(fast, **{"devices.adr": True}).adr.devices["turned_down_db"].min() > 13


def by_device(scenario, **changes):
    scenario = scenario.updated({"policies": scenario.policies[:1], **changes})
    devices = run(scenario, runs=2).devices.groupby("label")
    return devices["messages_delivered"].sum() / devices["messages"].sum()


def test_one_devices_weakness_is_not_the_channels_quality():
    scenario = fitted(case("mixed-sf-caps-strong-devices"))
    assert scenario.channels.quality == [1] * 8
    np.testing.assert_allclose(by_device(scenario), [1, 0.695, 0.688], atol=0.045)


def test_a_slower_rate_seldom_beats_interference():
    scenario = fitted(case("slower-sf-overrated"))
    error = 4 * np.sqrt(0.85 * 0.15 / 1800)
    assert 0.76 - error < by_device(scenario, **{"devices.0.sf": 10})["d2"] < 0.85 + error


def test_strong_links_show_no_noise():
    assert not fitted(case("snr-ceiling-as-noise")).channels.noise_db
