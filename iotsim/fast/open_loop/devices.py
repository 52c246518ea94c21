"""A device's queue, repeats and duty cycle: `Device` and its `Mac`, with no downlinks."""

from typing import NamedTuple

import numpy as np

from iotsim._jit import Record, Records, compiled
from iotsim._types import Ints
from iotsim.fast.open_loop.events import START, START_RANK_SHIFT, schedule
from iotsim.fast.open_loop.queues import QUEUE, append, rotate, take
from iotsim.radio.compiled_draws import start_rank
from iotsim.radio.medium import OUTCOMES
from iotsim.results.metrics import DROPPED, LOST, PENDING

# What a device is waiting for.
IDLE, NEXT_MESSAGE, CHANCE_TO_SEND, END_OF_PACKET, END_OF_LISTENING = range(5)
DRAWS_HELD = 1024  # of each group's stream

DEVICE = np.dtype(
    [
        ("number", "i4"),
        ("group", "i4"),
        ("config", "i4"),  # its row of `MacTables.allowances`
        ("queue", QUEUE),  # messages not yet taken up; the last of them may not be born yet
        ("airtime_ns", "i8"),
        ("ready_ns", "i8"),  # when the last packet and its receive windows are over
        # The current message.
        ("born_ns", "i8"),
        ("draw", "f8"),
        ("attempts", "i2"),
        ("arrived", "?"),
        ("state", "i1"),
        ("channel", "i4"),
        # Totals after the warm-up.
        ("messages", "i8"),
        ("messages_delivered", "i8"),
        ("outcomes", "i8", len(OUTCOMES)),
    ],
    align=True,
)
GROUP = np.dtype(
    [
        ("leaves_ns", "i8"),
        ("queue_capacity", "i8"),
        ("nb_trans", "i8"),
        ("retry_spread_ns", "i8"),
        ("newest_wins", "?"),
        ("managed", "?"),
        ("hops", "?"),  # False if it has a fixed channel
        ("channels", "i8"),  # the length of its mask
        ("block", QUEUE),  # messages that its devices have not been given yet
        ("block_until_ns", "i8"),
        ("drawn", "i8"),
        ("draws", "f8", DRAWS_HELD),
    ],
    align=True,
)
# A duty cycle lets a device have so many packets in a sub-band, each of which counts for so long.
ALLOWANCE = np.dtype([("packets", "i8"), ("counts_ns", "i8")])
SUB_BAND = np.dtype([("opens_ns", "i8"), ("expiries", QUEUE)], align=True)


class MacTables(NamedTuple):
    masks: Ints  # each group's channels, padded
    band_of: Ints  # by channel
    allowances: Records  # by configuration and sub-band
    sub_bands: Records  # by device and sub-band; with no duty cycle, it has no columns
    open_channels: Ints  # working space


@compiled
def sleep_until(run: Record, heap: Records, device: Record, group: Record, time_ns: int) -> None:
    """Wake the device at its first chance to send from this time on, unless it will have left."""
    if run.slot_ns:
        time_ns += (run.lead_ns - time_ns) % run.slot_ns
    if time_ns < group.leaves_ns:
        phase, key = START, run.start_order_key
        if key:
            rank = start_rank(key, np.uint64(device.number), np.uint64(time_ns))
            phase += np.int64(rank) << START_RANK_SHIFT  # type: ignore[assignment]
        schedule(run, heap, device.number, time_ns, phase)


@compiled
def await_message(
    run: Record, heap: Records, pool: Records, device: Record, group: Record, now: int
) -> None:
    device.state = NEXT_MESSAGE if device.queue.length else IDLE
    if device.queue.length:
        due_ns = max(pool[device.queue.head].time_ns, device.ready_ns, now)
        sleep_until(run, heap, device, group, due_ns)


@compiled
def count_fate(run: Record, born_ns: int, fate: int) -> None:
    run.fates[fate] += born_ns >= run.warmup_ns


@compiled
def _take_message(pool: Records, device: Record) -> None:
    message = take(pool, device.queue)
    device.born_ns, device.draw = message.time_ns, message.draw
    device.attempts, device.arrived, device.state = 0, False, CHANCE_TO_SEND


@compiled
def _drop_overflow(run: Record, pool: Records, device: Record, capacity: int) -> None:
    """Drop the messages that found the queue full while the device was busy."""
    if device.queue.length <= capacity:
        return
    for position in range(device.queue.length):
        if position >= capacity and pool[device.queue.head].time_ns < device.ready_ns:
            count_fate(run, take(pool, device.queue).time_ns, DROPPED)
        else:
            rotate(pool, device.queue)


@compiled
def find_message(run: Record, pool: Records, device: Record, group: Record, now: int) -> bool:
    """Make current the message that a device wakes to send. Return False if it was dropped."""
    if device.state == NEXT_MESSAGE:
        born_while_busy = pool[device.queue.head].time_ns < device.ready_ns
        if born_while_busy:
            _drop_overflow(run, pool, device, group.queue_capacity)
            if not group.queue_capacity:
                return False
        _take_message(pool, device)
    elif device.attempts and group.newest_wins:
        while device.queue.length and pool[device.queue.head].time_ns <= now:
            if not device.arrived:
                count_fate(run, device.born_ns, LOST if device.attempts else DROPPED)
            _take_message(pool, device)
    return True


@compiled
def start_attempt(run: Record, device: Record, group: Record, now: int) -> None:
    if device.attempts:
        device.draw = draw(group)
    device.attempts += 1
    device.state = END_OF_PACKET
    pause_ns = run.ack_wait_ns if device.attempts < group.nb_trans else run.listening_ns
    device.ready_ns = now + device.airtime_ns + pause_ns


@compiled
def draw(group: Record) -> float:
    group.drawn += 1
    value: float = group.draws[group.drawn - 1]
    return value


@compiled
def opens_ns(mac: MacTables, device: Record, group: Record) -> int:
    """Return the time from which one of the device's channels may be used."""
    if not mac.sub_bands.shape[1]:
        return 0
    earliest_ns = np.iinfo(np.int64).max
    for i in range(group.channels):
        band = mac.band_of[mac.masks[device.group, i]]
        earliest_ns = min(earliest_ns, mac.sub_bands[device.number, band].opens_ns)
    return earliest_ns


@compiled
def take_channel(mac: MacTables, pool: Records, device: Record, group: Record, now: int) -> bool:
    """Choose the channel for a packet that starts now. Return False if none may be used yet."""
    mask, sub_bands = mac.masks[device.group], mac.sub_bands[device.number]
    if not len(sub_bands):
        device.channel = mask[int(draw(group) * group.channels) if group.hops else 0]
        return True
    choices = 0
    for i in range(group.channels):
        mac.open_channels[choices] = mask[i]
        choices += sub_bands[mac.band_of[mask[i]]].opens_ns <= now
    if choices:
        device.channel = mac.open_channels[int(draw(group) * choices) if choices > 1 else 0]
        band = mac.band_of[device.channel]
        _spend(pool, sub_bands[band], mac.allowances[device.config, band], now)
    return choices > 0


@compiled
def _spend(pool: Records, sub_band: Record, allowance: Record, now: int) -> None:
    if allowance.packets == 1:
        sub_band.opens_ns = now + allowance.counts_ns
        return
    expiries = sub_band.expiries
    while expiries.length and pool[expiries.head].time_ns <= now:
        take(pool, expiries)
    append(pool, expiries).time_ns = now + allowance.counts_ns
    sub_band.opens_ns = pool[expiries.head].time_ns if expiries.length == allowance.packets else 0


@compiled
def count_unsent(run: Record, pool: Records, devices: Records, groups: Records) -> None:
    """Count the messages left at the end of the run: pending, or dropped if the device has left."""
    for device in devices:
        group = groups[device.group]
        fate = PENDING if group.leaves_ns == run.duration_ns else DROPPED
        capacity = group.queue_capacity
        if device.state <= NEXT_MESSAGE:
            _drop_overflow(run, pool, device, capacity)
            capacity += 1  # the first message waits for its slot, and takes no room in the queue
        elif not device.arrived:
            count_fate(run, device.born_ns, fate)
        for position in range(device.queue.length):
            born_ns = take(pool, device.queue).time_ns
            count_fate(run, born_ns, fate if position < capacity else DROPPED)
