"""Estimate how many packets the logged devices lost to collisions with each other.

A run simulates collisions again, so a fit that took them for weak links would count them twice.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from iotsim._types import Floats, Mask
from iotsim.fitting.estimate.fading_models import FadingModel
from iotsim.fitting.estimate.link_counts import LinkCounts
from iotsim.fitting.observed.uplink_log import ObservedLog
from iotsim.lorawan.class_a import FRAME_OVERHEAD
from iotsim.radio.capture import EnergyCapture
from iotsim.radio.lora import Modem

_MOST_DRAWS, _MOST_RIVALS, _FEWEST_RIVALS = 2_000_000, 1024, 32


class Survival(NamedTuple):
    """The probabilities that a packet survives collisions. `link_counts.py` defines the terms."""

    everywhere: Floats  # by configuration and channel: no collision destroys it at every gateway
    here: Floats  # by pair and channel: given that, none destroys it at this pair's gateway


def estimate_survival(
    evidence: LinkCounts,
    history: ObservedLog,
    habits: pd.DataFrame,
    law: FadingModel,
    signal_db: Floats,
    sigma_db: Floats,
) -> Survival:
    """Estimate survival by Monte Carlo, testing each pair against sampled interfering packets.

    `signal_db` and `sigma_db` give each link's mean level and the standard deviation of its fading.
    """
    modes, modem, rng = evidence.modes, Modem(history.bandwidth_hz), np.random.default_rng(0)
    device, sf, power = (modes[name].to_numpy() for name in ("device", "sf", "power_dbm"))
    sizes = habits["payload"].round().astype(int)[device] + FRAME_OVERHEAD
    airtime_ns = np.array(
        [modem.airtime_ns(*each) for each in zip(sizes, sf.tolist(), strict=True)]
    )
    rates = _packets_sent(modes, habits) / max(np.ptp(history.span_ns), 100 * airtime_ns.max())
    if not history.frequencies_hz:
        rates = rates / len(history.region.usual_hz(history.bandwidth_hz, 8))
    mode, link = evidence.pair_mode, evidence.pair_link
    size = int(np.clip(_MOST_DRAWS // len(mode), _FEWEST_RIVALS, _MOST_RIVALS))
    rivals = rng.choice(len(modes), (len(modes), size), p=rates / rates.sum())
    windows_ns = (airtime_ns[:, None] + airtime_ns[rivals]) * (device[:, None] != device[rivals])
    reach_ns = rng.uniform(size=rivals.shape) * windows_ns / 2
    overlap_ns = np.minimum(reach_ns, np.minimum(airtime_ns[:, None], airtime_ns[rivals]))

    def faded(links: np.ndarray) -> Floats:
        spread = sigma_db[links] if law.normal else np.full(links.shape, np.nan)
        return np.asarray(signal_db[links] + law.fading.draw_db(spread, rng))

    keys = evidence.link_device * len(history.gateways) + evidence.link_gateway
    wanted = device[rivals][mode] * len(history.gateways) + evidence.link_gateway[link, None]
    found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    theirs = np.where(keys[found] == wanted, faded(found) + power[rivals][mode], -300)
    own = faded(np.repeat(link[:, None], size, axis=1))
    decoded = own >= evidence.needed_db[:, None]
    ratio = 10 ** ((np.maximum(own, evidence.needed_db[:, None]) + power[mode, None] - theirs) / 10)
    hit = np.zeros(ratio.shape, dtype=bool)
    for each in np.unique(sf).tolist():
        rows = sf[mode] == each
        least = EnergyCapture().least_overlap_ns(each, 1, sf[rivals[mode[rows]]], ratio[rows])
        hit[rows] = overlap_ns[mode[rows]] > least * airtime_ns[mode[rows], None]

    def hazard(windows_ns: Floats, harmed: Mask, counted: Mask) -> Floats:
        """Return the mean vulnerable period over the `counted` samples, taking 0 if unharmed."""
        weights = counted + 1e-6  # a link that is seldom decoded is judged at its threshold
        return np.asarray((windows_ns * harmed * weights).sum(axis=1) / weights.sum(axis=1))

    reached = evidence.by_mode(decoded) > 0
    spared = evidence.by_mode(decoded & ~hit) > 0
    common = hazard(windows_ns, reached & ~spared, reached)
    single = (hazard(windows_ns[mode], hit, decoded) - common[mode]).clip(min=0)
    load = rates @ evidence.hops  # packets per nanosecond on each channel
    return Survival(np.exp(-np.outer(common, load)), np.exp(-np.outer(single, load)))


def _packets_sent(modes: pd.DataFrame, habits: pd.DataFrame) -> Floats:
    """Return the number of packets sent with each transmit configuration.

    All repeats of an unconfirmed frame are sent, whether or not they are logged.
    """
    confirmed = habits["confirmed"][modes["device"]].to_numpy()
    repeats = np.where(confirmed, 0, modes["hidden"] * (modes["tries"] - 1))
    return np.asarray(modes["packets"] + modes["unheard"] + repeats, dtype=float)
