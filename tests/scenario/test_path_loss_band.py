"""The named path-loss models, in bands other than 868 MHz."""

import pytest
from support import poisson, scenario

import iotsim
from iotsim.radio.propagation import hata
from iotsim.scenario.scenario import points

FAR = poisson(1, "1 min", placement={"kind": "grid", "spacing": "1 m", "center": ["4 km", "0 m"]})


def study(model, *mhz, region="none"):
    radio = {"kind": "lora", "region": region, "path_loss": model}
    base = scenario([1] * (len(mhz) or 2), FAR, ["random"], radio=radio)
    return base.updated({"channels.frequencies": [f"{f} MHz" for f in mhz]}) if mhz else base


def test_hata_follows_the_channels():
    at_433 = study("hata-urban", 433.175)
    assert next(points(at_433)).lora.path_loss.range_m(139.3) == pytest.approx(4000, rel=0.005)
    facts = iotsim.check(at_433)
    assert facts["lora"]["spreading_factors"][0]["devices"] == 1 and not facts["warnings"]


@pytest.mark.parametrize(
    ("region", "channels", "mhz"),
    [
        ("none", (), 868),
        ("none", (863.1, 863.3), 868),
        ("EU868", (867.1, 869.525), 868),
        ("US915", (902.3, 902.5), 915),
        ("AU915", (927.6, 927.8), 915),
        ("AS923", (), 923),
        ("IN865", (), 866),
    ],
)
def test_hata_is_at_the_nominal_frequency_within_a_regions_band(region, channels, mhz):
    point = next(points(study("hata-open", *channels, region=region)))
    assert point.lora.path_loss == hata("open", mhz) and not point.notes


@pytest.mark.parametrize(
    ("model", "channels", "text"),
    [
        ("hata-urban", [2403], "holds from 150 to 1500 MHz"),
        ("hata-urban", [137], "holds from 150 to 1500 MHz"),
        ("hata-urban", [433, 868], "every channel the same loss"),
        ("oulu", [433], "6 dB less"),
        ("oulu", [923], None),
        ({"loss_db": 100, "at": "1 km", "exponent": 3}, [433], None),
    ],
)
def test_a_model_outside_its_band_is_warned_of(model, channels, text):
    notes = next(points(study(model, *channels))).notes
    assert [text in note for note in notes] == [True] * bool(text)
