"""Each region's rules, read back from the logs. The figures are typed here from RP002-1.0.3."""

from itertools import product

import numpy as np
import pytest
from effort import cases
from support import logged, poisson, run, scenario

import iotsim

HOUR = 3600 * 10**9
SHORT = {7: 242, 8: 242, 9: 115, 10: 51, 11: 51, 12: 51}
DWELLING = {7: 242, 8: 125, 9: 53, 10: 11}
WIDE = [923_300 + 600 * n for n in range(8)]
# Uplinks in kHz, payloads, dwell time in ms, RX2's kHz and spreading factor, and the highest power.
RULES = {
    "EU868": (
        [868_100, 868_300, 868_500, *range(867_100, 868_000, 200)],
        SHORT,
        None,
        (869_525, 12),
        16,
    ),
    "US915": (range(903_900, 905_400, 200), DWELLING, 400, (923_300, 12), 30),
    "AU915": (range(916_800, 918_300, 200), DWELLING, 400, (923_300, 12), 30),
    "AS923": (range(922_000, 923_500, 200), DWELLING, 400, (923_200, 10), 16),
    "IN865": (
        [865_062.5, 865_402.5, 865_985, 865_232.5, *range(866_185, 866_800, 200)],
        SHORT,
        None,
        (866_550, 10),
        30,
    ),
}


class Erratic(iotsim.ServerPolicy):
    """Commands anything that the network offers."""

    def on_uplink(self, uplink):
        network, pick = self.network, self.rng.choice
        size = self.rng.integers(network.fewest_channels, network.channels + 1)
        sfs = [sf for sf in network.spreading_factors if network.carries(sf, uplink.payload)]
        return iotsim.Settings(
            pick(network.channels, size, replace=False),
            pick(sfs),
            pick(network.tx_powers_dbm),
            pick([1, 2]),
        )


def duties(region, hertz):
    """Each packet's sub-band, as a name and a duty cycle."""
    if region == "EU868":
        return np.select([hertz < 868e6, hertz < 868.6e6], ["L", "M"], "P"), np.where(
            hertz > 869e6, 0.1, 0.01
        )
    return np.full(len(hertz), region), np.full(len(hertz), 0.01 if region == "AS923" else 1)


def fullest_share(sent, transmitter, region, rule):
    """Check the duty cycle, and give the most of an hour's allowance that anyone used."""
    band, duty = duties(region, sent["frequency_hz"].to_numpy())
    fullest = 0
    for _, own in (
        sent.assign(band=band, duty=duty).sort_values("start_ns").groupby([transmitter, "band"])
    ):
        starts, ends, duty = (
            own["start_ns"].to_numpy(),
            own["end_ns"].to_numpy(),
            own["duty"].iloc[0],
        )
        hours = np.clip(
            np.minimum(ends, starts[:, None] + HOUR) - np.maximum(starts, starts[:, None]), 0, None
        )
        fullest = max(fullest, hours.sum(axis=1).max() / (duty * HOUR))
        if rule == "off-time":
            assert (np.diff(starts) >= (ends - starts)[:-1] / duty - 1).all()
    assert rule == "off-time" or fullest <= 1
    return fullest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("region", "rule"),
    cases([*product(RULES, ["hourly"]), ("EU868", "off-time")], [("AS923", "off-time")]),
)
def test_every_packet_and_downlink_is_legal(region, rule, tmp_path):
    uplink_khz, payloads, dwell_ms, rx2, most_dbm = RULES[region]
    place = {"kind": "disc", "radius": "1 km"}
    groups = [
        poisson(2, "8 s", payload=11, placement=place),
        poisson(2, "20 s", payload=100, retries=1, placement=place),
    ]
    radio = {"kind": "lora", "region": region, "duty_cycle": rule}
    study = scenario([0.9] * 8, groups, [Erratic], duration="80 min", radio=radio, regret="off")
    _, packets, commands = logged(study, tmp_path)
    sent = commands[commands["event"] == "sent"].astype({"start_ns": "int64", "end_ns": "int64"})

    assert set(packets["frequency_hz"] / 1000) == set(uplink_khz)
    assert set(packets["sf"]) <= payloads.keys()
    assert (packets["frame_bytes"] - 13 <= packets["sf"].map(payloads)).all()
    assert packets["tx_power_dbm"].max() <= most_dbm
    for frames in (packets, sent):
        assert (frames["end_ns"] - frames["start_ns"]).max() <= (dwell_ms or 3000) * 10**6

    delay = np.where(sent["window"] == "RX1", 10**9, 2 * 10**9)
    pairs = sent.assign(end_ns=sent["start_ns"] - delay).merge(
        packets, on=["device", "end_ns"], suffixes=("", "_up")
    )
    assert len(pairs) == len(sent) > 50
    first, second = pairs[pairs["window"] == "RX1"], pairs[pairs["window"] == "RX2"]
    assert set(zip(second["frequency_hz"] / 1000, second["sf"], strict=True)) <= {rx2}
    assert list(first["sf"]) == list(first["sf_up"])
    hopping = region in ("US915", "AU915")
    expected = (
        [1000 * WIDE[k] for k in first["channel"]] if hopping else list(first["frequency_hz_up"])
    )
    assert list(first["frequency_hz"]) == expected

    used = (
        fullest_share(packets, "device", region, rule),
        fullest_share(sent, "gateway", region, rule),
    )
    if region in ("EU868", "AS923") and rule == "hourly":
        assert min(used) > 0.9  # the limit was really met


def test_the_hourly_rule_allows_a_burst_that_off_time_spreads_out():
    devices = {"count": 1, "sf": 12, "traffic": {"kind": "periodic", "interval": "10 s"}}
    counts = [
        run(
            scenario(
                [1],
                devices,
                ["random"],
                duration="10 min",
                radio={"kind": "lora", "duty_cycle": rule},
            )
        ).runs["transmissions"][0]
        for rule in ("hourly", "off-time")
    ]
    assert counts == [int(36 / 1.810432), 1 + int(590 / 181.0432)]


@pytest.mark.parametrize("region", ["US915", "AU915"])
def test_a_policy_that_pins_is_refused_where_devices_must_hop(region):
    with pytest.raises(iotsim.InputError, match=f"{region} requires at least 2"):
        scenario(radio={"kind": "lora", "region": region})


def test_a_policy_is_skipped_at_just_the_points_where_it_cannot_run():
    keys = {"radio": {"kind": "lora"}, "sweep": {"radio.region": ["EU868", "US915"]}, "slots": 60}
    rows = run(scenario(policies=["ucb", "random"], **keys)).runs
    assert list(zip(rows["radio.region"], rows["policy"], strict=True)) == [
        ("EU868", "ucb"),
        ("EU868", "random"),
        ("US915", "random"),
    ]
    with pytest.raises(iotsim.InputError, match="ucb"):
        run(
            scenario(
                policies=["ucb", "random"], **keys | {"sweep": {"radio.region": ["AU915", "US915"]}}
            )
        )


def warnings_of(**changes):
    return " ".join(
        iotsim.check(scenario([1], policies=["random"], radio={"kind": "lora"}).updated(changes))[
            "warnings"
        ]
    )


def test_what_eu868_does_not_allow_gets_a_warning():
    assert "no 500 kHz rate" in warnings_of(**{"radio.bandwidth": "500 kHz"})
    assert "limit" not in warnings_of(**{"devices.0.tx_power_dbm": 16})
    assert "limit of 16 dBm" in warnings_of(**{"devices.0.tx_power_dbm": 17})


@pytest.mark.parametrize(
    ("profile", "keys", "delay_s", "sf"),
    [
        ("chirpstack", {}, 2, 12),
        ("ttn", {}, 6, 9),
        ("ttn", {"rx1_delay": "1 s", "rx2_sf": 12}, 2, 12),
    ],
)
def test_a_profile_sets_the_windows_unless_they_are_given(profile, keys, delay_s, sf, tmp_path):
    control = {"downlink_delay": f"{delay_s - 0.5} s"}  # too late for RX1
    devices = poisson(1, "10 min", confirmed=True)
    study = scenario(
        [1],
        devices,
        ["random"],
        duration="2 h",
        radio={"profile": profile, **keys},
        control=control,
    )
    _, packets, commands = logged(study, tmp_path)
    first = commands[commands["event"] == "sent"].iloc[0]
    assert (first["start_ns"] - packets["end_ns"][0], first["sf"]) == (delay_s * 10**9, sf)


@pytest.mark.parametrize(
    ("radio", "group", "loss_db", "sf"),
    [
        ({}, {}, 146, 8),
        ({"sensitivity": "sx1301"}, {}, 146, 10),
        ({"sensitivity": [-120, -125, -130, -135, -140, -145]}, {}, 146, 10),
        ({}, {"sf_margin_db": 5}, 146, 10),
        ({}, {"sf": "two-way"}, 146, 10),
        ({}, {"sf": "two-way", "sf_margin_db": 2}, 146, 11),
        ({"profile": "chirpstack"}, {}, 134, 9),
        ({"profile": "ttn"}, {}, 134, 11),
        ({"profile": "ttn"}, {"sf_margin_db": 0}, 134, 7),
    ],
)
def test_the_starting_spreading_factor(radio, group, loss_db, sf):
    path_loss = {"loss_db": loss_db, "at": "1 km", "exponent": 3}
    place = {"kind": "grid", "spacing": "1 m", "center": ["1 km", 0]}
    devices = poisson(1, "1 h", placement=place, **group)
    study = scenario(
        [1], devices, ["random"], radio={"kind": "lora", "path_loss": path_loss, **radio}
    )
    assert iotsim.coverage(study).nodes["device 0"]["sf"] == sf
