"""Each device's spreading factor, and the gateways that can decode it."""

from dataclasses import dataclass

import numpy as np

from iotsim.radio.lora import SPREADING_FACTORS, Modem
from iotsim.radio.propagation import Floats, Indices, Propagation


@dataclass(frozen=True)
class Coverage:
    """Device d's links are entries starts[d] to starts[d + 1], strongest first."""

    propagation: Propagation
    tx_power_dbm: Floats
    sf: Indices
    needed_sf: Indices  # the lowest that reaches a gateway; 13 if none does
    starts: Indices
    gateways: Indices
    loss_db: Floats

    @property
    def links(self) -> Indices:
        """How many gateways each device reaches."""
        return np.diff(self.starts)

    def received_dbm(self, devices: Indices, gateways: Indices) -> Floats:
        """Uplink power on any links, in range or not. The indices broadcast."""
        return self.tx_power_dbm[devices] - self.propagation.loss_db(devices, gateways)


def find_coverage(
    propagation: Propagation,
    modem: Modem,
    tx_power_dbm: Floats,
    lowest_sf: Indices,
    highest_sf: Indices,
) -> Coverage:
    """Give each device the lowest spreading factor in its own range that reaches a gateway."""
    sensitivity = np.array([modem.gateway_sensitivity_dbm(sf) for sf in SPREADING_FACTORS])
    needed, sf = np.full(len(tx_power_dbm), 13), highest_sf.copy()
    links = []
    for device, gateway, loss in propagation.candidates(tx_power_dbm.max() - sensitivity[-1]):
        power = tx_power_dbm[device] - loss
        reached, strongest = np.unique(device, return_index=True)
        needed[reached] = 7 + (power[strongest, None] < sensitivity).sum(axis=1)
        sf[reached] = np.clip(needed[reached], lowest_sf[reached], highest_sf[reached])
        heard = power >= sensitivity[sf[device] - 7]
        links.append((device[heard], gateway[heard], loss[heard]))
    device, gateway, loss = (np.concatenate(column) for column in zip(*links, strict=True))
    starts = np.searchsorted(device, np.arange(len(sf) + 1))
    return Coverage(propagation, tx_power_dbm, sf, needed, starts, gateway, loss)
