"""A fit recovers what a log was drawn from."""

import numpy as np
import pandas as pd
import pytest
from made_up_logs import MHZ, drawn, fitted, mean_snr, model_of

import iotsim
from iotsim.fitting.estimate import likelihood
from iotsim.fitting.estimate.channel_yield import channel_table
from iotsim.fitting.estimate.fading_models import CANDIDATES, fading_model_of
from iotsim.fitting.observed.inputs import read_inputs
from iotsim.radio.fading import STANDARD_NORMAL


def read_log(*logs):
    return read_inputs(logs, None, None, None, {}).log


def test_a_weak_link_is_not_flattered_by_the_frames_that_got_through():
    log = drawn([[-10, -7.5, 0]], frames=2000)
    scenario = fitted(log)
    assert log.groupby("gateway")["snr"].mean()["g0"] > -6.5
    # The weakest has 400 receptions, and a standard error of 0.2 dB.
    np.testing.assert_allclose(mean_snr(scenario), [-10, -7.5, 0], atol=0.6)
    np.testing.assert_allclose(scenario.radio.links["sigma_db"].mean(), 3, atol=0.3)


def test_frames_that_nobody_heard_are_shared_out_among_the_channels():
    means = np.array([-4, -4, -12, -4, -6, -4, -12, -4])
    model = model_of(drawn([[means]], frames=4000))
    np.testing.assert_allclose(14 + 119 - model.links.loss_db[0], means, atol=1.2)
    table = channel_table(model)
    assert table.index[table["state"] == "bad"].tolist() == ["867.5", "868.3"]


def test_links_with_few_frames_are_pooled():
    truth = np.random.default_rng(1).uniform(0, 20, (60, 2))
    log = drawn(truth, frames=12)
    scenario = fitted(log)
    assert len(scenario.radio.links) < 2 * truth.size
    errors = mean_snr(scenario).to_numpy() - truth[np.argsort([f"d{n}" for n in range(60)])].ravel()
    assert errors.std() < 1.25 * 3 / 12**0.5  # one channel's frames alone would give 2.4 dB
    assert scenario.radio.links["sigma_db"].std() < 0.6


def test_rayleigh_fading_is_recognised_and_keeps_the_mean_power():
    truth = np.linspace(-8, 15, 12).reshape(6, 2)
    scenario = fitted(drawn(truth, sigma_db="rayleigh"))
    assert scenario.radio.fading == "rayleigh" and "sigma_db" not in scenario.radio.links
    np.testing.assert_allclose(mean_snr(scenario), truth.ravel(), atol=1)


def test_noise_is_told_from_loss_and_from_a_jammer():
    noise = np.array([0, 0, 8, 0, 0, 0, 0, 0])
    quality = [1, 1, 1, 1, 1, 0.5, 1, 1]
    log = drawn(np.array([[20, 3]] * 10)[:, :, None] - noise, quality=quality)
    log["rssi"] += 8 * (log["frequency"] == MHZ[2])
    scenario = fitted(log)
    np.testing.assert_allclose(scenario.channels.noise_db, noise, atol=0.2)
    np.testing.assert_allclose(scenario.channels.quality, quality, atol=0.1)
    np.testing.assert_allclose(mean_snr(scenario), [20, 3] * 10, atol=0.6)


def test_a_real_gateways_snr_levels_off_and_its_rssi_includes_noise():
    log = drawn([[30, -5]] * 3)
    log["rssi"] = (log["rssi"] + 10 * np.log10(1 + 10 ** (-log["snr"] / 10))).round()
    log["snr"] = log["snr"].clip(upper=9.5)
    np.testing.assert_allclose(mean_snr(fitted(log)), [30, -5] * 3, atol=0.7)


@pytest.mark.parametrize("every_copy", [False, True])
def test_repeats_are_found_whether_or_not_the_server_hides_them(every_copy):
    means = [0, 0, 0, -13, -13, -9, -9, -9]
    scenario = fitted(drawn([[means]], frames=2000, tries=2, every_copy=every_copy))
    assert scenario.devices[0].nb_trans == 2 and not scenario.devices[0].retries
    np.testing.assert_allclose(14 + 119 - scenario.radio.links["loss_db"], means, atol=1.5)


@pytest.mark.slow
@pytest.mark.parametrize("tries", [1, 2])
def test_repeats_that_only_the_whole_fleet_shows(tries):
    log = drawn([[[0, 0, -11, 0, 0, 0, 0, 0]]] * 30, frames=120, tries=tries)
    scenario = fitted(log)
    assert [group.nb_trans for group in scenario.devices] == [tries]
    assert scenario.channels.quality == [1] * 8


def test_the_user_may_say_what_the_log_cannot():
    log = drawn([[-8]], frames=2000, tries=3)
    scenario = fitted(log, settings={"devices.nb_trans": 3, "devices.tx_power_dbm": 16})
    assert (scenario.devices[0].nb_trans, scenario.devices[0].tx_power_dbm) == (3, 16)
    np.testing.assert_allclose(mean_snr(scenario) + 2, -8, atol=0.4)


def test_each_device_keeps_its_settings_and_channels():
    few = drawn([[10]] * 2, mask=[5, 6, 7], sf=9, prefix="few").assign(tx_power=8)
    deaf_on_one = drawn([[[10, 10, -40, 10, 10, 10, 10, 10]]], prefix="one")
    scenario = fitted([drawn([[10]] * 3), few, deaf_on_one])
    groups = [(g.count, g.sf, g.tx_power_dbm, g.channels) for g in scenario.devices]
    assert groups == [(4, 7, 14, None), (2, 9, 8, [5, 6, 7])]
    assert {g.traffic.interval for g in scenario.devices} == {"10 min"}


def test_traffic_is_periodic_poisson_or_replayed():
    rng = np.random.default_rng(0)
    steady, random, late = (drawn([[5]] * 2, prefix=name) for name in ("s", "r", "l"))
    random["time_s"] = (
        pd.Series(rng.exponential(600, len(random)), random.index)
        .groupby(random["device"])
        .cumsum()
    )
    random = random[random["time_s"] < steady["time_s"].max()]
    scenario = fitted([steady, random, late[late["fcnt"] > 200].query("fcnt % 10 != 5")])
    kinds = {group.traffic.kind: group for group in scenario.devices}
    assert {kind: g.count for kind, g in kinds.items()} == {"periodic": 2, "poisson": 2, "trace": 2}
    assert len(kinds["trace"].traffic.file) == 2 * 199


def test_a_loggers_outage_is_no_loss_but_one_devices_silence_is():
    log = drawn([[-3]] * 4)
    whole = read_log(log)
    cut = read_log(log[~log["fcnt"].between(100, 199)])
    assert (len(whole.outages_ns), len(cut.outages_ns)) == (0, 1)
    assert 400 <= cut.frames["unlogged"].sum() <= 404
    lone = read_log(log[~(log["fcnt"].between(100, 199) & (log["device"] == "d0"))])
    assert not lone.outages_ns and lone.frames["lost"].sum() > whole.frames["lost"].sum() + 80


def test_logs_that_overlap_count_each_frame_once():
    log = drawn([[-3, 0]] * 2)
    whole, parts = read_log(log), read_log(log[log["fcnt"] < 300], log[log["fcnt"] > 100])
    pd.testing.assert_frame_equal(whole.deliveries(), parts.deliveries())
    assert len(whole.receptions) == len(parts.receptions) == len(log)


@pytest.mark.parametrize(
    ("first", "region", "dr", "sf"),
    [
        (903.9, "US915", 1, 9),
        (916.8, "AU915", 3, 9),
        (922.0, "AS923", 5, 7),
        (433.1, "none", 0, 12),
    ],
)
def test_the_region_and_its_data_rates(first, region, dr, sf):
    log = drawn([[10]], frames=80, mhz=first + 0.2 * np.arange(8)).drop(columns="sf").assign(dr=dr)
    scenario = fitted(log)
    assert (scenario.radio.region, scenario.devices[0].sf) == (region, sf)
    assert scenario.channels.frequencies[0] == f"{first:g} MHz"
    with pytest.raises(iotsim.InputError, match="outside its band"):
        fitted(log, region="eu868")


@pytest.mark.parametrize("fading", [STANDARD_NORMAL, *CANDIDATES])
def test_each_law_is_the_one_that_runs_draw_from(fading):
    margins = np.linspace(-3, 15, 19)
    chances = np.exp(fading_model_of(fading).log_above(-margins)[0])
    np.testing.assert_allclose(chances, fading.chance(margins), atol=2e-4)


def test_the_likelihoods_slopes_are_its_derivatives(monkeypatch):
    rng, checked = np.random.default_rng(0), []

    def check(function, x):
        x, step = x + rng.normal(0, 0.3, len(x)), rng.normal(0, 1e-4, len(x))
        rise = function(x + step)[0] - function(x - step)[0]
        checked.append(rise == pytest.approx(2 * function(x)[1] @ step, rel=0.01))
        return x, 0.0

    monkeypatch.setattr(likelihood, "minimise", check)
    log = drawn([[-8, -5], [0, -9], [12, 20]], tries=2, sigma_db=5, hit=(0.2, 15))
    log["snr"] = log["snr"].clip(upper=10)
    log.loc[log["fcnt"] < 100, "sf"] = 8
    fitted(log, settings={"devices.nb_trans": 2})
    assert len(checked) > 2 and all(checked)
