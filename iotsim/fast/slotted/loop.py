"""The paper's slotted model as a compiled loop.

Devices are lined up by channel, and each (slot, device) pair has a message with probability p.
The loop jumps from one message to the next, so every policy meets the same messages and the
cost follows packets, which a channel carries about one of a slot, and not devices.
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
        # The setting.
        ("devices", "i8"),
        ("log_idle", "f8"),  # -ln(1 - p)
        ("best", "f8"),
        ("warmup", "i8"),  # slots
        ("turn", "i8"),  # slots between turns of the muted
        ("period_ns", "i8"),
        ("round_ns", "i8"),
        ("has_options", "?"),
        # Progress.
        ("slot", "i8"),  # the next to be played, from 0
        ("update_slot", "i8"),  # the slot before which the policy is next asked
        ("update_on_new_data", "?"),
        ("message_slot", "i8"),
        ("sender", "i8"),  # of the next message
        ("drawn", "i8"),
        ("checkpoint", "i8"),
        ("regret_per_slot", "f8"),
        ("muted", "i8"),
        ("shift", "i8"),  # how far the turns have moved the devices along the line
        # Totals.
        ("regret", "f8"),
        ("arrivals", "i8"),  # with the warm-up
        ("messages", "i8"),
        ("dropped", "i8"),
        ("commands", "i8"),
        ("most_muted", "i8"),
        ("outcomes", "i8", 3),
    ],
    align=True,
)
ASSIGNMENT = np.dtype(
    [
        ("devices", "i8"),
        ("end", "i8"),  # the first device in line beyond this channel's
        ("senders", "i8"),  # in this slot
        ("sender", "i8"),
        ("random_draw", "f8"),
        ("busy", "i8"),  # entry i holds the number of the i-th channel in use in this slot
        ("outcomes", "i8", 3),
    ],
    align=True,
)
GAP, FADING, HOP = range(3)  # columns of the random draws
FRAMES, HEARD = range(2)  # for estimated rates: a device's frames since it was heard, and when

_next_update = compiled(schedule.next_update)


@compiled
def _schedule_update(run: Record, earliest_round: int) -> None:
    if earliest_round != NEVER:
        run.update_slot = min(
            run.update_slot, _next_update(earliest_round, run.period_ns, run.round_ns) - 1
        )


@compiled
def _apply_plan(
    run: Record, assignments: Records, fleet: Records, truth: Records, plans: Plan
) -> None:
    """Move the devices to the plan, by the fewest commands. The last lane is for hopping."""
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
    """Judge one channel's packets, and give the policy its evidence. Return the outcome."""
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
    """Swap muted devices for others at each turn before slot `until`."""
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
            if run.has_options:
                apply_options(states, channels, classes, history, counters)
            kernel(states, channels, bids, classes, plans)
            _apply_plan(run, assignments, fleet, truth, plans)
            run.update_slot, run.update_on_new_data = NEVER, state.listening
            _schedule_update(run, min(state.wake, state.options_wake))

        if run.slot == run.message_slot:
            for i in range(_send(run, assignments, draws, unreported)):
                k = assignments[i].busy
                outcome = _receive(run, assignments[k], channels[k], truth[k].value)
                if len(unreported) and outcome == DELIVERED:
                    since = unreported[(assignments[k].sender + run.shift) % run.devices]
                    count_frames(counters, 0, since[FRAMES], run.slot + 1.0 - since[HEARD])
                    since[FRAMES], since[HEARD] = 0, run.slot + 1

        # Nothing changes before the next message, asking or checkpoint.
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
    """The kernel for a policy that Python has just asked."""
