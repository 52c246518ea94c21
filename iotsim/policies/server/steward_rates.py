"""Steward's model of a link, and its choice of spreading factor, power and NbTrans."""

import math
from itertools import product

import numpy as np

from iotsim.lorawan.energy import listening_j, transmit_w
from iotsim.policies.settings import NetworkFacts

Rate = tuple[int, float, int]  # spreading factor, power, NbTrans
_ENERGY_PRICE = 0.1  # of a device's messages, for e times the energy
_TOLERANCE = 0.002  # of its messages: what it may lose, to save energy, beyond its first rate
_LISTENING_J = listening_j(270_000_000)  # two empty receive windows


def faded(margin_db: np.ndarray, spread_db: float) -> np.ndarray:
    """The chance of a fade below the margin, by Gumbel's law. It is exact for Rayleigh fading."""
    depth = np.minimum(-margin_db * (math.pi / 6**0.5 / spread_db) - np.euler_gamma, 5)
    return np.asarray(-np.expm1(-np.exp(depth)))


def overflow(busy: float | np.ndarray) -> np.ndarray:
    """The share dropped by a device with a queue of one, whose messages need this much time."""
    return np.asarray(1 - 1 / (busy + np.exp(-busy)))


class Rates:
    """The rates open to devices with one payload and one first rate, which is row 0."""

    def __init__(self, network: NetworkFacts, payload: int, first: Rate, confirmed: bool) -> None:
        sfs = [sf for sf in network.spreading_factors if network.carries(sf, payload)]
        repeats = {first[2]} if confirmed else {1, 2, 3, first[2]}
        self._rates = [first, *product(sfs, network.tx_powers_dbm, sorted(repeats))]
        self._rows = {rate: row for row, rate in enumerate(self._rates)}
        self._legal = np.array([dbm in network.tx_powers_dbm for _, dbm, _ in self._rates])
        self._sf = np.array([sf for sf, _, _ in self._rates])
        self._sends = np.array([1 if confirmed else n for _, _, n in self._rates])
        self._airtime_s = np.array([network.airtime_s(sf, payload) for sf, _, _ in self._rates])
        self._gain_db = np.array([dbm - network.required_snr_db(sf) for sf, dbm, _ in self._rates])
        watts = np.array([transmit_w(dbm) for _, dbm, _ in self._rates])
        self._price = _ENERGY_PRICE * np.log(self._sends * (self._airtime_s * watts + _LISTENING_J))

    def choose(
        self,
        present: Rate,
        link_db: tuple[float, float],
        quality: float,
        rivals_hz: list[float],
        allowance_s: float,
        command: float,
    ) -> tuple[Rate, float]:
        """The best rate, and by how much it beats the present one, as a share of the messages.

        `link_db` is the mean SNR at 0 dBm, and its spread. `rivals_hz` is the rate of harmful
        frames on one channel, by spreading factor. `allowance_s` is the airtime that the duty
        cycle leaves each message, and `command` each message's part in a command's cost.
        """
        row = self._rows.get(present, 0)
        crowd = 2 * self._airtime_s * np.array(rivals_hz)[self._sf]
        arrives = quality * (1 - faded(link_db[0] + self._gain_db, link_db[1])) * np.exp(-crowd)
        kept = 1 - overflow(self._sends * self._airtime_s / allowance_s)
        harm = 1 - kept * (1 - (1 - arrives) ** self._sends) + self._sends * crowd * _HARM
        excess = harm + command - harm[0] - _TOLERANCE
        excess[row] -= command
        cost = harm + self._price + _STRICT * np.maximum(excess, 0)
        best = int(np.where(self._legal, cost, np.inf).argmin())
        gain = float(cost[row] - cost[best])
        return (self._rates[best], gain) if gain > 0 else (present, 0.0)


_HARM = 0.5
_STRICT = 30
