"""Scripted cases that pin the order of events."""

import networkx as nx
import pytest
from support import logged, scenario

import iotsim


class Script(iotsim.Policy):
    """Plays `moves[r]` from round r on. "All on k" is given as k."""

    def __init__(self, moves):
        self.moves = dict(moves)

    def allocate(self, evidence):
        channel = self.moves[max(r for r in self.moves if r <= evidence.round)]
        return [self.problem.devices * (k == channel) for k in range(self.problem.channels)]


@pytest.fixture
def play(here):
    """Each list of times is one device's. Packets last a second, on perfect channels."""

    def play(*senders, moves=((1, 0),), group=(), seconds=100, policy=None, **keys):
        rows = [f"{time},d{d}" for d, times in enumerate(senders) for time in times]
        (here / "log.csv").write_text("\n".join(["time,device", *rows]))
        devices = {"traffic": {"kind": "trace", "file": "log.csv"}, **dict(group)}
        keys = {"access": {"kind": "unslotted"}, "radio": {"airtime": "1 s"}, **keys}
        policy = policy or {"name": Script, "moves": moves}
        study = scenario([1, 1, 1], devices, [policy], slots=seconds, regret="off", **keys)
        return logged(study, here / "out")

    return play


def story(commands):
    return [
        (row.time_ns / 1e9, row.event, row.target)
        for row in commands.itertuples()
        if row.event != "issued"
    ]


def test_packets_that_touch_do_not_collide_and_a_nanosecond_more_does(play):
    _, packets, _ = play([0, 10], [1, 10.999999999])
    assert list(packets["outcome"]) == ["delivered", "delivered", "collided", "collided"]


def test_a_chain_of_overlaps_destroys_every_link(play):
    _, packets, _ = play([0], [0.9], [1.8], [2.8])
    assert list(packets["outcome"]) == ["collided"] * 3 + ["delivered"]


def test_a_command_that_arrives_mid_transmission_moves_the_next_packet(play):
    _, packets, commands = play([5, 6], moves=[(1, 0), (6, 1)], control={"downlink_delay": "0.5 s"})
    assert story(commands) == [(5, "sent", "1"), (5.5, "applied", "1")]
    assert list(packets["channel"]) == [0, 1]
    assert list(packets["outcome"]) == ["delivered"] * 2


class Follower(iotsim.Policy):
    def allocate(self, evidence):
        return [0, 1, 0] if evidence.samples[0] else [1, 0, 0]


@pytest.mark.parametrize(("delay", "channels"), [(0, [0, 1, 1]), ("1 ns", [0, 0, 1])])
def test_at_one_instant_a_packet_ends_the_policy_decides_and_the_next_obeys(play, delay, channels):
    _, packets, _ = play([0, 1, 2], policy=Follower, control={"uplink_delay": delay})
    assert list(packets["channel"]) == channels


def test_a_lost_command_is_sent_again_at_the_next_uplink_or_after_three_gaps(play):
    times = [0, 1, 2, 3, 4, 5, 6, 7, 20, 70]  # ten in 100 s: the mean gap is 10 s
    _, packets, commands = play(times, moves=[(1, 0), (11, 1)], control={"downlink_loss": 1})
    assert [time for time, event, _ in story(commands) if event == "sent"] == [10, 21, 51, 71]
    assert set(packets["channel"]) == {0}
    assert list(commands["event"]) == ["issued", "sent", "lost"] * 4


def test_a_command_is_repeated_until_one_arrives(play):
    senders = [range(2 * d, 3000, 60) for d in range(30)]
    keys = {"seconds": 3000, "moves": [(1, 0), (11, 1)], "control": {"downlink_loss": 0.6}}
    results, _, commands = play(*senders, **keys)
    fates = commands[~commands["event"].isin(["issued", "sent"])].groupby("device")["event"]
    assert all(list(own) == ["lost"] * (len(own) - 1) + ["applied"] for _, own in fates)
    assert fates.size().max() > 1
    assert list(results.channels["allocation"]) == [0, 30, 0]


def test_of_two_commands_that_cross_the_older_is_ignored(here):
    from iotsim.network.engine import Run
    from iotsim.network.messages import Command, FrameHeader, UplinkReport
    from iotsim.network.timing import run_until
    from iotsim.scenario.scenario import points

    graph = nx.Graph(
        [("controller", "gw-far", {"delay": "9 s"}), ("controller", "gw-near", {"delay": "1 s"})]
    )
    point = next(points(scenario([1, 1, 1], policies=["even"], control={"backhaul": graph})))
    network = Run(point, point.policies[0], 0, {}).network
    run_until(network.env, 1)
    far, near = (
        UplinkReport(
            FrameHeader(0, 1, 0, 0, 0, iotsim.Settings(), False, 0, False, False),
            0,
            0,
            1,
            False,
            [g],
        )
        for g in (0, 1)
    )
    network.downlinks.answer(far, Command([0], 0, number=1))
    network.downlinks.answer(near, Command([0], 1, number=2))
    run_until(network.env, 20 * 10**9)
    assert network.devices[0].config.assignment == 1
    assert (network.downlinks.commands_sent, network.downlinks.commands_applied) == (2, 1)


def test_two_commands_under_way_at_once_apply_in_order(play):
    control = {"downlink_delay": "10 s"}
    _, packets, commands = play([14, 16, 18], moves=[(1, 0), (6, 1), (8, 2)], control=control)
    assert story(commands) == [
        (5, "sent", "1"),
        (7, "sent", "2"),
        (15, "applied", "1"),
        (17, "applied", "2"),
    ]
    assert list(packets["channel"]) == [0, 1, 2]


def test_a_device_that_leaves_never_applies_its_pending_command(play):
    keys = {"group": {"leaves": "8 s"}, "control": {"downlink_delay": "10 s"}}
    results, packets, commands = play([7.5, 7.6, 9], moves=[(1, 0), (6, 1)], **keys)
    row = results.runs.iloc[0]
    assert story(commands) == [(5, "sent", "1"), (15, "ignored", "1")]
    assert (row["commands_sent"], row["commands_applied"]) == (1, 0)
    assert list(packets["end_ns"]) == [8.5e9]
    assert (row["messages"], row["messages_delivered"], row["messages_dropped"]) == (2, 1, 1)


def test_after_uplink_moves_whichever_device_speaks(play):
    control = {"downlink": "after-uplink", "uplink_delay": "1 s", "downlink_delay": "2 s"}
    _, _, commands = play([50, 60], [20, 21.5], moves=[(1, 0), (6, 1)], control=control)
    applied = commands[commands["event"] == "applied"]
    assert list(zip(applied["device"], applied["time_ns"] / 1e9, strict=True)) == [(1, 24), (0, 54)]


def test_a_waiting_command_is_replaced_by_a_newer_decision(play):
    _, _, commands = play(
        [1], moves=[(1, 0), (3, 1), (6, 2)], control={"downlink_rate": "6 per min"}
    )
    assert story(commands) == [(10, "sent", "2"), (10, "applied", "2")]


def test_a_queue_holds_its_length_and_the_last_packet_may_finish(play):
    results, packets, _ = play([0, 0, 0, 0, 0, 99.5, 99.6], group={"queue": 2})
    row = results.runs.iloc[0]
    assert list(packets["start_ns"] / 1e9) == [0, 1, 2, 99.5]
    assert (row["messages_delivered"], row["messages_dropped"], row["messages_pending"]) == (
        4,
        2,
        1,
    )


def test_a_slotted_packet_starts_half_a_guard_into_the_next_slot(play):
    _, packets, _ = play([0.05, 3.2], access={"guard": "200 ms"}, radio={})
    assert list(zip(packets["start_ns"] / 1e9, packets["end_ns"] / 1e9, strict=True)) == [
        (0.1, 0.9),
        (4.1, 4.9),
    ]
