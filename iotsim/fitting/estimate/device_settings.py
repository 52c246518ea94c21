"""How each device sends: its spreading factor, power, payload, repeats and channels."""

import numpy as np
import pandas as pd
from scipy import stats

from iotsim._types import Floats
from iotsim.fitting.observed.uplink_log import ObservedLog

USUAL_POWER_DBM, USUAL_PAYLOAD = 14.0, 20
MOST_HIDDEN_TRANSMISSIONS = 3  # the most that servers' ADR asks for
_MOST_RETRIES = 7
_BY_CHANCE = 1e-4  # below this, an uneven use of channels is believed


def estimate_device_settings(
    history: ObservedLog, power_dbm: float | None, nb_trans: int | None
) -> pd.DataFrame:
    """A row for each device that was heard. `power_dbm` and `nb_trans` fill what the log lacks.

    Besides `sf`, `power_dbm`, `payload`, `confirmed`, `tries` (the most packets of one frame) and
    `mask`, it has `steady` (the share of packets at that `sf`), `all_logged` (the log has every
    packet that was heard, not only a frame's first), `inferred` (`tries` is from uneven channels),
    `uneven` (nothing explains those) and `assumed` (`tries` is 1 for want of evidence).
    """
    frames, packets = history.frames[history.frames["copies"] > 0], history.packets
    habits, by_device = history.deliveries(), frames.groupby("device")
    habits["sf"] = _commonest(packets, "sf").astype(int)
    habits["steady"] = (
        (packets["sf"] == packets["device"].map(habits["sf"])).groupby(packets["device"]).mean()
    )
    habits["power_dbm"] = _commonest(packets, "power_dbm")
    habits["power_dbm"] = habits["power_dbm"].fillna(power_dbm or USUAL_POWER_DBM)
    habits["payload"] = by_device["payload"].mean().fillna(USUAL_PAYLOAD)
    habits["tries"] = _commonest(frames, "nb_trans")
    habits["tries"] = habits["tries"].fillna(nb_trans or np.nan)
    _repeats(habits, frames)
    counts = np.zeros((len(history.devices), history.channels))
    np.add.at(counts, (packets["device"], packets["channel"]), 1)
    _channels(habits, counts[habits.index], history)
    return habits.astype({"tries": int})


def _commonest(table: pd.DataFrame, name: str) -> pd.Series:
    counts = table.value_counts(["device", name]).reset_index()
    return counts.drop_duplicates("device").set_index("device")[name]


def _repeats(habits: pd.DataFrame, frames: pd.DataFrame) -> None:
    by_device = frames.groupby("device")
    repeated = (frames["copies"] > 1).groupby(frames["device"])
    share, flag = repeated.mean(), by_device["confirmed"].mean()
    habits["all_logged"] = (repeated.sum() >= 3) & (share > 0.02)
    # A device that always repeats, and loses few frames, mostly has several copies heard.
    retrying = habits["all_logged"] & (share < 0.4) & (habits["delivered"] > 0.9 * habits["sent"])
    habits["confirmed"] = (flag > 0.5) | (flag.isna() & retrying & habits["tries"].isna())
    most = by_device["copies"].quantile(0.99, interpolation="higher")
    seen = most.clip(upper=np.where(habits["confirmed"], _MOST_RETRIES + 1, 15))
    habits["tries"] = habits["tries"].fillna(seen.where(habits["all_logged"]))


def _channels(habits: pd.DataFrame, counts: Floats, history: ObservedLog) -> None:
    """A channel that a device was never heard on is either not its own, or dead for it."""
    shares = counts.sum(axis=0) / counts.sum()
    defaults = np.isin(history.frequencies_hz or [0], history.region.default_hz)
    masks, tries, uneven = [], [], []
    for heard, habit in zip(counts, habits.itertuples(), strict=True):
        used, sent = heard > 0, round(habit.sent)
        avoided = max(shares[used].sum(), used.mean()) ** heard.sum() < _BY_CHANCE
        packets = sent * (habit.tries if habit.all_logged else 1)
        too_well = stats.binom.sf(heard.sum() - 1, packets, used.mean()) < _BY_CHANCE
        mask = used if avoided and (too_well or (used == defaults).all()) else np.ones_like(used)
        unknown = np.isnan(habit.tries)
        least = _least_tries(heard[mask], habit.delivered / habit.sent, sent) if unknown else 1
        masks.append(tuple(np.flatnonzero(mask).tolist()))
        tries.append(least or 1)
        uneven.append(least is None)
    habits["mask"], habits["uneven"] = masks, uneven
    habits["inferred"] = np.array(tries) > 1
    habits["assumed"] = habits["tries"].isna() & ~habits["inferred"]
    habits["tries"] = habits["tries"].fillna(pd.Series(tries, habits.index))


def _least_tries(heard: Floats, delivery: float, sent: int) -> int | None:
    """The fewest transmissions of each frame with which the best channel can have so many.

    A server logs the first copy that it hears. Even a perfect channel carries only its share of
    the packets that were sent until then, which is more with each repeat.
    """
    for tries in range(1, MOST_HIDDEN_TRANSMISSIONS + 1 if delivery < 0.99 else 2):
        miss = (1 - delivery) ** (1 / tries)
        most = min(delivery / (1 - miss) / len(heard), 1)
        if stats.binom.sf(heard.max() - 1, sent, most) * len(heard) > _BY_CHANCE:
            return tries
    return None
