"""Judges each packet: `Channel`, `IdealRadio`, `LoRaRadio` and the capture rules."""

from typing import NamedTuple

import numpy as np

from iotsim._jit import Record, Records, compiled
from iotsim._types import Floats
from iotsim.fast.open_loop.powers import (
    SENDER,
    LinkTables,
    entry_for,
    measured_gain,
    modelled_gain,
    noise_factor,
)
from iotsim.radio.capture import MARGINS, SIX_DB
from iotsim.radio.compiled_draws import table_walk
from iotsim.radio.medium import COLLIDED, DELIVERED, FADED, GATEWAY_BUSY, OUTCOMES, UNHEARD

_IDEAL, _ENERGY, _PAIRWISE, _NO_CAPTURE = range(4)
RULE_OF = {"energy": _ENERGY, "pairwise": _PAIRWISE, "none": _NO_CAPTURE}
_MARGINS = np.array(MARGINS)

PACKET = np.dtype(
    [
        ("device", "i8"),
        ("sender", SENDER),
        ("start_ns", "i8"),
        ("end_ns", "i8"),
        ("fade_first", "i8"),  # see `radio.fading.table_walk`
        ("fade_step", "i8"),
        ("oldest", "i8"),  # the number of the channel's oldest packet on air as this one began
        ("outcome", "i8"),  # unless it is lost at the gateways
    ]
)
# A channel's packets are numbered in order of their starts.
CHANNEL = np.dtype([("oldest", "i8"), ("started", "i8")])
GATEWAY = np.dtype([("free_demodulators", "i8"), ("outcomes", "i8", len(OUTCOMES))])


class Medium(NamedTuple):
    channels: Records
    recent: Records  # by channel, a ring of its latest packets. Its length is a power of 2.
    qualities: Floats  # by row of `SweepPoint.quality_sets` and channel
    noise: Records  # by channel and gateway
    gateways: Records
    senders: Records  # by device
    links: Records  # as in `Coverage`


@compiled
def begin(run: Record, medium: Medium, tables: LinkTables, device: Record, now: int) -> bool:
    """Put the device's packet on the air. Return whether its channel's ring has room for more."""
    k, sender = device.channel, medium.senders[device.number]
    channel, ring = medium.channels[k], medium.recent[k]
    wrap = len(ring) - 1
    while channel.oldest < channel.started and ring[channel.oldest & wrap].end_ns <= now:
        channel.oldest += 1
    sender.packet, packet = channel.started, ring[channel.started & wrap]
    channel.started += 1
    packet.device, packet.sender, packet.oldest = device.number, sender, channel.oldest
    packet.start_ns, packet.end_ns = now, now + device.airtime_ns
    packet.outcome = DELIVERED if device.draw < medium.qualities[sender.quality_row, k] else FADED
    if run.varies:
        packet.fade_first, packet.fade_step = table_walk(device.draw)
    links = medium.links[sender.first_link : sender.end_link]
    for link in links:  # a loop of its own, so that the fades are fetched side by side
        if len(tables.measured):
            link.power_mw = sender.tx_power_mw * measured_gain(tables, packet, k, link.gateway)
        else:
            link.power_mw = link.mean_mw * entry_for(tables.fades, packet, link.gateway)
    for link in links:
        link.outcome = UNHEARD
        if link.power_mw < sender.needed_mw:
            continue
        noise, gateway = medium.noise[k, link.gateway], medium.gateways[link.gateway]
        factor = noise.good
        if noise.share:
            factor = noise_factor(noise, tables.normals, device.draw, link.gateway)
        if link.power_mw >= sender.needed_mw * factor:
            link.outcome = DELIVERED if gateway.free_demodulators else GATEWAY_BUSY
            gateway.free_demodulators -= link.outcome == DELIVERED
    return bool(channel.started - ring[channel.oldest & wrap].oldest < len(ring))


@compiled
def end(run: Record, medium: Medium, tables: LinkTables, device: Record) -> int:
    """Return the outcome of the device's packet, which ends now."""
    k, sender = device.channel, medium.senders[device.number]
    ring, started = medium.recent[k], medium.channels[k].started
    packet = ring[sender.packet & (len(ring) - 1)]
    alone = started - packet.oldest == 1
    if run.rule == _IDEAL:
        return int(packet.outcome if alone else COLLIDED)
    best = UNHEARD
    for link in medium.links[sender.first_link : sender.end_link]:
        if link.outcome == UNHEARD:
            continue
        gateway, outcome = medium.gateways[link.gateway], GATEWAY_BUSY
        if link.outcome == DELIVERED:
            gateway.free_demodulators += 1
            outcome = COLLIDED
            for rough in (True, False):  # most packets survive even an overestimate
                if alone or _survives(run, tables, ring, started, packet, k, link, rough):
                    outcome = packet.outcome
                    break
        gateway.outcomes[outcome] += packet.start_ns >= run.warmup_ns
        best = min(best, outcome)
    return best


@compiled
def _survives(
    run: Record,
    tables: LinkTables,
    ring: Records,
    started: int,
    packet: Record,
    channel: int,
    link: Record,
    rough: bool,
) -> bool:
    """Return whether the link's gateway decodes the packet, in spite of those that overlap it."""
    start, end, i = packet.start_ns, packet.end_ns, packet.sender.sf - 7
    interference = run.interference
    for j in range(len(_MARGINS)):
        interference[j] = 0
    for number in range(packet.oldest, started):
        other = ring[number & (len(ring) - 1)]
        j = other.sender.sf - 7
        if other.end_ns <= start or other.device == packet.device:
            continue
        if run.rule != _ENERGY and j != i:
            continue
        if run.rule == _NO_CAPTURE:
            return False
        other_mw = other.sender.tx_power_mw
        if len(tables.measured):
            other_mw *= measured_gain(tables, other, channel, link.gateway)
        else:
            other_mw *= modelled_gain(run, tables, other, link.gateway, rough)
        if run.rule == _PAIRWISE:
            into_later = other.end_ns - start if other.start_ns < start else end - other.start_ns
            if link.power_mw / SIX_DB < other_mw and into_later > run.spare_ns[i]:
                return False
        else:
            interference[j] += other_mw * (min(end, other.end_ns) - max(start, other.start_ns))
            if link.power_mw * (end - start) < interference[j] * _MARGINS[i, j]:
                return False
    return True
