"""The paper's slotted model as a compiled loop.

Devices are ordered by assignment: each channel in turn, then hopping, then muted. Each (slot,
device) pair has a message with probability p. The loop jumps from one message to the next, so every
policy sees the same messages. Its cost grows with the number of packets, about one per channel and
slot, and not with the number of devices.
"""

from collections.abc import Callable

import numpy as np

from iotsim._jit import Record, Records, compiled
from iotsim._types import Floats
from iotsim.allocation.load import Plan, shortfall
from iotsim.policies.allocation.memory import NEVER, PLAYED
from iotsim.policies.hosting import schedule
from iotsim.policies.hosting.options import apply_options
from iotsim.policies.hosting.rates import count_frames
from iotsim.radio.medium import COLLIDED, DELIVERED, FADED

RUN = np.dtype(
    [
        # Parameters.
        ("devices", "i8"),
        ("log_idle", "f8"),  # -ln(1 - p)
        ("best", "f8"),  # the optimum's deliveries per slot
        ("warmup", "i8"),  # slots
        ("turn", "i8"),  # slots between rotations of the muted devices
        ("period_ns", "i8"),
        ("round_ns", "i8"),
        ("has_options", "?"),
        # Progress.
        ("slot", "i8"),  # the next to be played, from 0
        ("update_slot", "i8"),  # the slot before which the kernel is next called
        ("update_on_new_data", "?"),
        ("message_slot", "i8"),
        ("sender", "i8"),  # of the next message
        ("drawn", "i8"),  # rows of random draws used
        ("checkpoint", "i8"),
        ("regret_per_slot", "f8"),
        ("muted", "i8"),
        ("shift", "i8"),  # how far the rotations have shifted the order of the devices
        # Totals.
        ("regret", "f8"),
        ("arrivals", "i8"),  # deliveries, including those in the warm-up
        ("messages", "i8"),
        ("dropped", "i8"),
        ("commands", "i8"),
        ("most_muted", "i8"),
        ("outcomes", "i8", 3),
    ],
    align=True,
)
# One record for each channel, and a last one for the devices that hop.
ASSIGNMENT = np.dtype(
    [
        ("devices", "i8"),
        ("end", "i8"),  # the position after this assignment's last device
        ("senders", "i8"),  # in this slot
        ("sender", "i8"),
        ("random_draw", "f8"),  # the packet fades unless this is below the channel's quality
        ("busy", "i8"),  # entry i holds the number of the i-th channel in use in this slot
        ("outcomes", "i8", 3),
    ],
    align=True,
)
GAP, FADING, HOP = range(3)  # columns of the random draws
# Columns of `unreported`, for estimated rates: a device's frames since its last delivery, and the
# round of that delivery.
FRAMES, HEARD = range(2)

_next_update = compiled(schedule.next_update)


@compiled
def _schedule_update(run: Record, earliest_round: int) -> None:
    """Bring the next policy update forward to the first one due from `earliest_round` on."""
    if earliest_round != NEVER:
        run.update_slot = min(
            run.update_slot, _next_update(earliest_round, run.period_ns, run.round_ns) - 1
        )


@compiled
def _apply_plan(
    run: Record, assignments: Records, fleet: Records, truth: Records, plans: Plan
) -> None:
    """Assign the devices as the plan says, and count the fewest commands that would do so."""
    arrivals, placed = 0, 0
    for k in range(len(assignments)):
        arrivals += max(0, plans[PLAYED, 0, k] - assignments[k].devices)
        assignments[k].devices = plans[PLAYED, 0, k]
        placed += assignments[k].devices
        assignments[k].end = placed
    arrivals += max(0, run.devices - placed - run.muted)
    if arrivals:
        run.muted = run.devices - placed
        run.most_muted = max(run.most_muted, run.muted)
        run.regret_per_slot = shortfall(run.best, fleet, truth, plans[PLAYED])
        if run.slot >= max(1, run.warmup):
            run.commands += arrivals


@compiled
def _next_message(run: Record, draws: Floats) -> None:
    """Advance to the next (slot, device) pair that has a message, by a geometric jump."""
    skipped = min(draws[run.drawn, GAP] / run.log_idle, 1e18)
    run.sender += 1 + int(skipped)
    run.drawn += 1
    if run.sender >= run.devices:
        run.message_slot += run.sender // run.devices
        run.sender %= run.devices


@compiled
def _send(run: Record, assignments: Records, draws: Floats, unreported: Plan) -> int:
    """Put this slot's messages on their channels. Return how many channels are in use."""
    channels, counted = len(assignments) - 1, run.slot >= run.warmup
    k = busy = 0
    while run.message_slot == run.slot:
        while k <= channels and run.sender >= assignments[k].end:
            k += 1
        run.messages += counted
        if len(unreported):
            unreported[(run.sender + run.shift) % run.devices, FRAMES] += 1
        if k > channels:
            run.dropped += counted
        else:
            channel = k if k < channels else int(draws[run.drawn, HOP] * channels)
            assignment = assignments[channel]
            if not assignment.senders:
                assignments[busy].busy = channel
                busy += 1
            assignment.senders += 1
            assignment.sender, assignment.random_draw = run.sender, draws[run.drawn, FADING]
        _next_message(run, draws)
    return busy


@compiled
def _receive(run: Record, assignment: Record, channel: Record, quality: float) -> int:
    """Decide and return the outcome of one channel's packets, and add it to the evidence."""
    outcome = (
        COLLIDED
        if assignment.senders > 1
        else DELIVERED
        if assignment.random_draw < quality
        else FADED
    )
    if run.slot >= run.warmup:
        assignment.outcomes[outcome] += assignment.senders
        run.outcomes[outcome] += assignment.senders
    assignment.senders = 0
    if outcome != COLLIDED:
        channel.samples += 1
        channel.successes += outcome == DELIVERED
        run.arrivals += outcome == DELIVERED
        if run.update_on_new_data:
            run.update_on_new_data = False
            _schedule_update(run, run.slot + 2)
    return outcome


@compiled
def _rotate_muted(run: Record, until: int) -> None:
    """Swap muted devices with active ones at each rotation before slot `until`."""
    swapped, last = min(run.muted, run.devices - run.muted), (until - 1) // run.turn
    run.shift += swapped * (last - (max(run.slot, 1) - 1) // run.turn)
    run.commands += 2 * swapped * max(0, last - (max(run.slot, run.warmup, 1) - 1) // run.turn)


@compiled
def play(
    kernel: Callable[..., None],
    policy: tuple[Records, ...],
    world: tuple[Records, ...],
    saved: tuple[Records, ...],
    draws: Floats,
    reserve: int,
    stop: int,
) -> None:
    """Play slots up to `stop`, or until fewer than `reserve` draws are left."""
    states, channels, bids, classes, plans, history, counters = policy
    runs, assignments, fleet, truth, unreported = world
    rounds, saved_runs, saved_assignments, saved_states, saved_channels = saved
    run, state = runs[0], states[0]
    if not run.slot and run.sender < 0:
        _next_message(run, draws)
    while run.slot < stop and run.drawn + reserve <= len(draws):
        if run.slot == run.update_slot:
            state.round = run.slot + 1
            if run.has_options and state.round != state.next_turn:
                apply_options(states, channels, classes, history, counters)
            kernel(states, channels, bids, classes, plans)
            _apply_plan(run, assignments, fleet, truth, plans)
            run.update_slot, run.update_on_new_data = state.next_turn - 1, state.listening
            _schedule_update(run, min(state.wake, state.options_wake))

        if run.slot == run.message_slot:
            for i in range(_send(run, assignments, draws, unreported)):
                k = assignments[i].busy
                outcome = _receive(run, assignments[k], channels[k], truth[k].value)
                if len(unreported) and outcome == DELIVERED:
                    since = unreported[(assignments[k].sender + run.shift) % run.devices]
                    count_frames(counters, 0, since[FRAMES], run.slot + 1.0 - since[HEARD])
                    since[FRAMES], since[HEARD] = 0, run.slot + 1

        # Nothing changes before the next message, policy update or checkpoint.
        until = min(run.message_slot, run.update_slot, rounds[run.checkpoint], stop)
        run.regret += (until - run.slot) * run.regret_per_slot
        if run.muted:
            _rotate_muted(run, until)
        run.slot = until
        if until == rounds[run.checkpoint]:
            i = run.checkpoint
            saved_runs[i], saved_states[i] = run, state
            for k in range(len(channels)):
                saved_channels[i, k] = channels[k]
            for k in range(len(assignments)):
                saved_assignments[i, k] = assignments[k].devices
            run.checkpoint += 1


@compiled
def no_op_kernel(
    states: Records, channels: Records, bids: Records, classes: Records, plans: Plan
) -> None:
    """Do nothing. This is the kernel for a user's policy, which Python has already updated."""
