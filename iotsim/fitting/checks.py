"""Sets a model against its own log, and a model of the first half against the second."""

from collections.abc import Callable
from dataclasses import dataclass

from iotsim.fitting.draft import Draft, write_draft
from iotsim.fitting.history import History
from iotsim.fitting.measures import Comparison, measure
from iotsim.fitting.model import Model
from iotsim.fitting.places import Places
from iotsim.fitting.replay import replay

FEWEST_PACKETS_A_HALF = 50


@dataclass(frozen=True)
class Checks:
    match: Comparison  # the whole log against its model
    forecast: Comparison | None  # the second half against a model of the first
    persistence: Comparison | None  # the second half against the first, as it was


def check_model(
    model: Model, draft: Draft, profile: str, refit: Callable[[History], Model]
) -> Checks:
    match = Comparison(measure([model.history]), replay(model, draft))
    first, second = model.history.halves()
    if min(len(first.packets), len(second.packets)) < FEWEST_PACKETS_A_HALF:
        return Checks(match, None, None)
    early, later = refit(first), measure([second])
    forecast = replay(early, write_draft(early, "first half", profile, Places()))
    return Checks(match, Comparison(later, forecast), Comparison(later, measure([first])))
