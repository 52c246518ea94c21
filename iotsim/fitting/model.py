"""Everything that is fitted to one history."""

from dataclasses import dataclass

import pandas as pd

from iotsim.fitting.habits import find_habits
from iotsim.fitting.history import History
from iotsim.fitting.links import Links, fit_links
from iotsim.fitting.receivers import Receivers, measure_receivers
from iotsim.fitting.traffic import find_traffic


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
    return Model(history, habits.join(find_traffic(history)), receivers, links)
