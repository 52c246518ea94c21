"""`blocklist` and `steward` keep to a device's starting mask, and allow for hidden repeats."""

import pytest
from support import poisson, run, scenario

DROPPERS = ["blocklist", "steward", {"name": "steward", "adapt": False, "label": "channels"}]


def network(quality, policies, hours, groups=({},), region="EU868", **keys):
    traffic = {"kind": "periodic", "interval": "10 min", "phase": "spread"}
    usual = {"count": 10, "payload": 11, "traffic": traffic}
    devices = [usual | {"placement": {"kind": "disc", "radius": "200 m"}} | g for g in groups]
    radio = {"profile": "chirpstack", "region": region}
    return scenario(quality, devices, policies, hours * 3600, radio=radio, regret="off", **keys)


def final_masks(results):
    return set(results.devices["channel_mask"])


@pytest.mark.parametrize("policy", DROPPERS, ids=str)
@pytest.mark.parametrize(
    ("region", "channels", "mask"), [("EU868", 8, range(3)), ("US915", 64, range(8, 16))]
)
def test_a_mask_that_was_right_loses_nothing(policy, region, channels, mask):
    quality = [int(k in mask) for k in range(channels)]
    results = run(network(quality, [policy], 48, [{"channels": list(mask)}], region))
    row = results.runs.iloc[0]
    assert row["faded"] == 0 and row["messages_lost"] == 0
    if policy == "blocklist":
        assert row["commands_sent"] == row["acks_sent"] == 0


@pytest.mark.parametrize("alive", [1, 2, 3, 7])
def test_blocklist_drops_every_dead_channel_however_many(alive):
    results = run(network([1] * alive + [0] * (8 - alive), ["blocklist"], 48))
    assert final_masks(results) == {" ".join(map(str, range(alive)))}


def test_blocklist_does_not_blame_channels_for_the_group_that_uses_them():
    groups = [{"channels": [0, 1], "quality": [0.2] * 8, "count": 40}, {}]
    results = run(network([1] * 8, ["blocklist"], 48, groups))
    assert final_masks(results) == {"0 1", "0 1 2 3 4 5 6 7"}


def test_a_back_off_returns_to_the_starting_mask():
    """`blocklist` drops channel 2, and then the two that it kept fail."""
    fails = {"kind": "steps", "at": ["12 h"], "quality": [1, 0]}
    heals = {"kind": "steps", "at": ["12 h"], "quality": [0, 1]}
    study = network([fails, fails, heals, 1], ["blocklist"], 48, [{"channels": [0, 1, 2]}])
    channels = run(study.updated({"warmup": "13 h"})).channels
    assert channels["delivered"][2] > 0 == channels["transmissions"][3]


@pytest.mark.slow
def test_steward_spends_no_more_when_repeats_are_hidden():
    devices = poisson(60, "10 min", placement={"kind": "disc", "radius": "3 km"})
    radio = {"profile": "chirpstack", "path_loss": "hata-suburban", "fading": "rayleigh"}
    study = scenario([1] * 8, devices, ["steward"], 24 * 3600, radio=radio, regret="off")
    hidden, seen, left_alone = (
        run(study.updated(changes)).runs.iloc[0]
        for changes in ({}, {"control.repeats": "handled"}, {"policies": ["random"]})
    )
    assert hidden["energy_j"] < 1.2 * seen["energy_j"]  # taking them for losses gave 2.5 times
    assert hidden["delivery_ratio"] > left_alone["delivery_ratio"]
