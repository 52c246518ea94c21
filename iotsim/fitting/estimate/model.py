"""Fit the whole model to a log: device settings, traffic, noise and links."""

from dataclasses import dataclass

import pandas as pd

from iotsim.fitting.estimate.device_settings import (
    MOST_HIDDEN_TRANSMISSIONS,
    estimate_device_settings,
)
from iotsim.fitting.estimate.noise_floor import NoiseEstimate, measure_receivers
from iotsim.fitting.estimate.path_loss import FittedLinks, fit_links
from iotsim.fitting.estimate.traffic_pattern import find_traffic
from iotsim.fitting.observed.uplink_log import ObservedLog

_CONVINCING = 10  # the gain in log-likelihood that justifies one more transmission


@dataclass(frozen=True)
class FittedModel:
    history: ObservedLog
    devices: pd.DataFrame  # the settings and traffic of each device that was heard
    receivers: NoiseEstimate
    links: FittedLinks


def fit_model(history: ObservedLog, power_dbm: float | None, nb_trans: int | None) -> FittedModel:
    """Fit a model. `power_dbm` and `nb_trans` apply to devices for which the log gives none."""
    habits, receivers = (
        estimate_device_settings(history, power_dbm, nb_trans),
        measure_receivers(history),
    )
    links = fit_links(history, habits, receivers)
    # Repeats that cannot be detected in any one device may still show in the joint likelihood.
    unknown = habits["assumed"]
    for tries in range(2, MOST_HIDDEN_TRANSMISSIONS + 1) if unknown.sum() > 1 else ():
        repeating = habits.assign(
            tries=habits["tries"].mask(unknown, tries), inferred=habits["inferred"] | unknown
        )
        rival = fit_links(history, repeating, receivers)
        if rival.cost > links.cost - _CONVINCING:
            break
        habits, links = repeating, rival
    return FittedModel(history, habits.join(find_traffic(history)), receivers, links)
