"""Everything that is fitted to one history."""

from dataclasses import dataclass

import pandas as pd

from iotsim.fitting.habits import MOST_HIDDEN_TRANSMISSIONS, find_habits
from iotsim.fitting.history import History
from iotsim.fitting.links import Links, fit_links
from iotsim.fitting.receivers import Receivers, measure_receivers
from iotsim.fitting.traffic import find_traffic

_CONVINCING = 10  # a gain in log-likelihood


@dataclass(frozen=True)
class Model:
    history: History
    devices: pd.DataFrame  # the habits and traffic of each that was heard
    receivers: Receivers
    links: Links


def fit_model(history: History, power_dbm: float | None, nb_trans: int | None) -> Model:
    """`power_dbm` and `nb_trans` are for devices of which the log does not say."""
    habits, receivers = find_habits(history, power_dbm, nb_trans), measure_receivers(history)
    links = fit_links(history, habits, receivers)
    # Hidden repeats that no one device shows can still be plain in all of them together.
    unknown = habits["assumed"]
    for tries in range(2, MOST_HIDDEN_TRANSMISSIONS + 1) if unknown.sum() > 1 else ():
        repeating = habits.assign(
            tries=habits["tries"].mask(unknown, tries), inferred=habits["inferred"] | unknown
        )
        rival = fit_links(history, repeating, receivers)
        if rival.cost > links.cost - _CONVINCING:
            break
        habits, links = repeating, rival
    return Model(history, habits.join(find_traffic(history)), receivers, links)
