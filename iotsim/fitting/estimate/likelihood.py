"""The likelihood of a log, given each cell's mean level and fading, and its maximisation.

`link_counts.py` defines link, cell, pair and level. A packet's level is its cell's mean plus a
fade. A gateway hears the packet if the level reaches the decoding threshold and no collision
destroys it. So the log informs on a link in three ways: by the levels heard, by the packets that
only other gateways heard, and by the frames that no gateway heard, whose channels are unknown.

Hierarchical priors pool the cells. A cell's mean lies near its link's mean plus an offset for the
gateway on that channel, and that offset lies near one for the channel. A cell's sigma (the standard
deviation of its fading) lies near its link's, which lies near the network's.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from iotsim._types import Floats
from iotsim.fitting.estimate.collisions import Survival
from iotsim.fitting.estimate.fading_models import FadingModel
from iotsim.fitting.estimate.lbfgs import minimise
from iotsim.fitting.estimate.link_counts import LinkCounts

MIN_SIGMA_DB, MAX_SIGMA_DB = 0.2, 20.0
# The standard deviations of the priors. The priors on sigma apply to its logarithm.
_GATEWAY_DB, _CHANNEL_DB = 2.0, 10.0
_CELL_SIGMA, _LINK_SIGMA, _NETWORK_SIGMA = 0.15, 0.3, 0.7
_USUAL_SIGMA_DB = 3.0
_LOG_SIGMAS, _BEYOND_SIGMAS = np.log([MIN_SIGMA_DB, MAX_SIGMA_DB]), 0.02
_MAX_SHIFT_DB = 1.0  # calibration moves a mean by up to this, or by sigma / 2 if that is more
_UNEXPLAINED_MISSES = (
    1e-3  # the share of packets missed for no modelled reason, which must not widen a sigma
)


class Parameters(NamedTuple):
    """The mean levels and the logarithms of sigma, at each tier of the hierarchical prior."""

    cell_db: Floats
    link_db: Floats
    gateway_db: Floats  # by gateway and channel
    channel_db: Floats
    cell_log_sigma: Floats
    link_log_sigma: Floats
    log_sigma: Floats

    def flat(self) -> Floats:
        return np.concatenate([part.ravel() for part in self])

    def shaped(self, flat: Floats) -> "Parameters":
        """Return the vector `flat` split into arrays of the same shapes as these parameters."""
        parts = np.split(flat, np.cumsum([part.size for part in self])[:-1])
        return Parameters(*(new.reshape(old.shape) for new, old in zip(parts, self, strict=True)))


class _Probabilities(NamedTuple):
    """The probabilities of reception that a set of parameters implies."""

    fade: Floats  # by pair and channel: the lowest fade at which a packet is decoded
    slope: Floats  # of the log of the survival function, at that fade
    heard: Floats  # by pair and channel: this gateway hears a packet
    faded: Floats  # by configuration and channel: a packet is sent there and lost on every link
    silent: Floats  # by configuration: no gateway hears a packet


@dataclass(frozen=True)
class Likelihood:
    """The posterior of the links' parameters, for one fading model and fixed collision losses."""

    link_counts: LinkCounts
    fading_model: FadingModel
    survival: Survival
    cell_spread_db: float  # the standard deviation of the prior on a cell's mean

    def maximum(self, start: Parameters) -> tuple[Parameters, float]:
        """Return the maximum a posteriori parameters and their cost."""
        scale = self._standard_errors(start).flat()

        def scaled(x: Floats) -> tuple[float, Floats]:
            cost, slopes = self.cost(start.shaped(x * scale))
            return cost, slopes.flat() * scale

        best, cost = minimise(scaled, start.flat() / scale)
        return start.shaped(best * scale), cost

    def cost(self, at: Parameters) -> tuple[float, Parameters]:
        """Return the negated sum of the log-likelihood and the log-prior, and its gradient."""
        sigma = self._sigma(at)
        parts = zip(self._heard(at.cell_db, sigma), self._missed(at.cell_db, sigma), strict=True)
        value, by_mean, by_sigma = (heard + missed for heard, missed in parts)
        gateway = self.link_counts.link_gateway
        residuals = (
            (at.cell_db - at.link_db[:, None] - at.gateway_db[gateway], self.cell_spread_db),
            (at.gateway_db - at.channel_db, _GATEWAY_DB),
            (at.channel_db, _CHANNEL_DB),
            (at.cell_log_sigma - at.link_log_sigma[:, None], _CELL_SIGMA),
            (at.link_log_sigma - at.log_sigma, _LINK_SIGMA),
            (at.log_sigma - np.log(_USUAL_SIGMA_DB), _NETWORK_SIGMA),
            (at.cell_log_sigma - at.cell_log_sigma.clip(*_LOG_SIGMAS), _BEYOND_SIGMAS),
        )
        cost = sum(((off / spread) ** 2).sum() / 2 for off, spread in residuals) - value.sum()
        cell, site, channel, cell_sigma, link_sigma, all_sigma, beyond = (
            o / s**2 for o, s in residuals
        )
        by_gateway = site.copy()
        np.subtract.at(by_gateway, gateway, cell)
        return float(cost), Parameters(
            cell - by_mean,
            -cell.sum(axis=1),
            by_gateway,
            channel - site.sum(axis=0),
            cell_sigma + beyond - by_sigma * self.fading_model.normal,
            link_sigma - cell_sigma.sum(axis=1),
            all_sigma - link_sigma.sum(),
        )

    def calibrated(self, at: Parameters) -> Parameters:
        """Shift a device's mean levels a little if they clearly mispredict its lost frames.

        Real SNRs bunch up near the decoding threshold, which pulls the fit away from the loss
        counts.
        """
        configs, sigma = self.link_counts.configs, self._sigma(at)
        device, links = configs["device"].to_numpy(), self.link_counts.link_device
        sent, lost = (np.bincount(device, configs[name]) for name in ("sent", "lost"))

        most_db = np.maximum(_MAX_SHIFT_DB, sigma / 2)

        def expected(shift: Floats) -> Floats:
            silent = self._probabilities(at.cell_db + shift[links, None] * most_db, sigma).silent
            return np.asarray(
                np.bincount(device, configs["sent"] * silent ** configs["tries"]), float
            )

        shift = np.zeros(len(sent))
        chance = np.sqrt(lost * (1 - lost / sent.clip(min=1)) + 1)
        off = np.abs(expected(shift) - lost) > np.maximum(3 * chance, 0.02 * sent)
        for step in 0.5 ** np.arange(1, 9):
            shift += off * step * np.sign(expected(shift) - lost)
        return at._replace(cell_db=at.cell_db + shift[links, None] * most_db)

    def _sigma(self, at: Parameters) -> Floats:
        return np.exp(at.cell_log_sigma) if self.fading_model.normal else np.ones_like(at.cell_db)

    def _heard(self, mean: Floats, sigma: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the levels' log-likelihood, and its slopes in each cell's mean and log sigma."""
        seen = self.link_counts
        fade = (seen.level_db - mean.ravel()[seen.level_cell]) / sigma.ravel()[seen.level_cell]
        density, slope = self.fading_model.log_density(fade)
        counts = seen.by_cell(seen.heard)
        value = (seen.level_count * density).sum() - (counts * np.log(sigma)).sum()
        return (
            np.array(value),
            -seen.over_levels(slope) / sigma,
            -seen.over_levels(slope * fade) - counts,
        )

    def _probabilities(self, mean: Floats, sigma: Floats) -> _Probabilities:
        seen, (everywhere, here) = self.link_counts, self.survival
        fade = (seen.needed_db[:, None] - mean[seen.pair_link]) / sigma[seen.pair_link]
        log_above, slope = self.fading_model.log_above(fade)
        heard = here * np.exp(log_above.clip(max=0)) * (1 - _UNEXPLAINED_MISSES)
        faded = seen.hops * everywhere * np.exp(seen.by_config(np.log1p(-heard)))
        silent = (seen.hops * (1 - everywhere) + faded).sum(axis=1).clip(1e-12, 1)
        return _Probabilities(fade, slope, heard, faded, silent)

    def _missed(self, mean: Floats, sigma: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the misses' log-likelihood, and its slopes in each cell's mean and log sigma."""
        seen = self.link_counts
        fade, slope, chance, faded, silent = self._probabilities(mean, sigma)
        log_miss, misses = np.log1p(-chance), seen.logged[seen.pair_config] - seen.heard
        unheard, hidden, tries = (
            seen.configs[name].to_numpy() for name in ("unheard", "hidden", "tries")
        )
        # A frame whose first copy is logged had j unheard packets before it, for some j < tries.
        j = np.arange(tries.max())
        ways = silent[:, None] ** j * (j < tries[:, None])
        value = (
            (misses * log_miss).sum() + unheard @ np.log(silent) + hidden @ np.log(ways.sum(axis=1))
        )
        silences = unheard + hidden * (ways @ j) / ways.sum(axis=1)
        misses = misses + (faded * (silences / silent)[:, None])[seen.pair_config]
        by_fade = -misses * chance / (1 - chance) * slope
        return np.array(value), -seen.by_cell(by_fade) / sigma, -seen.by_cell(by_fade * fade)

    def _standard_errors(self, start: Parameters) -> Parameters:
        """Return a rough standard error of each parameter, by which it is scaled for L-BFGS."""
        seen = self.link_counts
        counts, (links, channels) = seen.by_cell(seen.heard), seen.shape
        sigma = (
            np.exp(start.cell_log_sigma)
            if self.fading_model.normal
            else self.fading_model.deviation
        )
        cell = self.cell_spread_db**-2
        sharing = np.bincount(seen.link_gateway, minlength=len(start.gateway_db))[:, None]
        curvatures = (
            counts / sigma**2 + cell,
            channels * cell,
            sharing * cell + _GATEWAY_DB**-2,
            len(sharing) * _GATEWAY_DB**-2,
            2 * counts + _CELL_SIGMA**-2,
            channels * _CELL_SIGMA**-2,
            links * _LINK_SIGMA**-2,
        )
        parts = zip(curvatures, start, strict=True)
        return Parameters(
            *(np.broadcast_to(np.asarray(c) ** -0.5, part.shape) for c, part in parts)
        )
