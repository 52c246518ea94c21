"""The LoRa radio: each packet is judged at each gateway that it reaches."""

from collections.abc import Sequence
from math import log10

from iotsim.radio.capture import CaptureRule
from iotsim.radio.gateway_phy import GatewayPhy
from iotsim.radio.lora import SPREADING_FACTORS, Receiver
from iotsim.radio.medium import (
    COLLIDED,
    DELIVERED,
    GATEWAY_BUSY,
    OUTCOMES,
    QUIET,
    UNHEARD,
    Noise,
    Reception,
    Transmission,
)
from iotsim.radio.received_power import ReceivedPower


class LoRaRadio:
    """`noise` is by channel. Its owner may replace its items as the run goes on."""

    def __init__(
        self,
        signals: ReceivedPower,
        receiver: Receiver,
        rule: CaptureRule,
        gateways: list[GatewayPhy],
        noise: list[Noise],
        count_from_ns: int,
    ) -> None:
        self._signals, self._gateways, self._noise = signals, gateways, noise
        self._survives, self._faint_mw = rule.survives, signals.faint_mw
        self._noise_dbm = {sf: receiver.noise_dbm(sf) for sf in SPREADING_FACTORS}
        self._count_from_ns = count_from_ns
        self._on_air: list[list[Transmission]] = [[] for _ in noise]
        self.in_range, self._arrivals = signals.in_range, signals.arrivals
        self.counts = [[0] * len(OUTCOMES) for _ in gateways]  # by gateway and outcome
        self.lost_to_downlinks = 0  # of the packets whose outcome is `GATEWAY_BUSY`

    def begin(self, packet: Transmission) -> None:
        packet.power_mw, audible = self._arrivals(packet)
        packet.noise = noise = self._noise[packet.channel]
        if noise is not QUIET:
            powers, floor_mw = packet.power_mw, self._signals.floor_mw[packet.mode.sf]
            audible = [g for g in audible if powers[g] >= floor_mw * noise.at(g)]
        packet.audible, packet.refused = audible, ()
        for gateway in audible:
            radio = self._gateways[gateway]
            if radio.may_refuse and not radio.lock(packet.start_ns, packet.end_ns):
                packet.refused += (gateway,)
        on_air = self._on_air[packet.channel]
        packet.overlaps = on_air.copy()
        for other in on_air:
            other.overlaps.append(packet)
        on_air.append(packet)

    def end(self, packet: Transmission) -> Sequence[int]:
        self._on_air[packet.channel].remove(packet)
        start_ns, others = packet.start_ns, packet.overlaps
        counted, best, heard_by = start_ns >= self._count_from_ns, UNHEARD, []
        for gateway in packet.audible:
            radio = self._gateways[gateway]
            if gateway in packet.refused or (
                start_ns < radio.silent_ns and radio.transmits(start_ns, packet.end_ns)
            ):
                outcome = GATEWAY_BUSY
            elif others and not self._survives(packet, gateway, self._faint_mw):
                outcome = COLLIDED
            elif (outcome := packet.outcome) == DELIVERED:
                heard_by.append(gateway)
            if outcome < best:
                best = outcome
            if counted:
                self.counts[gateway][outcome] += 1
        packet.outcome = best
        others.clear()  # or each packet would keep all earlier ones alive
        if best == GATEWAY_BUSY and counted:
            self.lost_to_downlinks += self._met_a_downlink(packet)
        elif len(heard_by) > 1 and self._signals.varies:
            heard_by.sort(key=packet.power_mw.__getitem__, reverse=True)
        return heard_by

    def _met_a_downlink(self, packet: Transmission) -> bool:
        """One that found no demodulator was already lost when a later downlink began."""
        return any(
            self._gateways[gateway].transmits(
                packet.start_ns, packet.start_ns + 1 if gateway in packet.refused else packet.end_ns
            )
            for gateway in packet.audible
        )

    def receptions(self, packet: Transmission, gateways: Sequence[int]) -> list[Reception]:
        floor_dbm, noise, measured = self._noise_dbm[packet.mode.sf], packet.noise, []
        for gateway in gateways:
            rssi_dbm = 10 * log10(packet.power_mw[gateway])
            snr_db = rssi_dbm - floor_dbm
            if noise is not QUIET:
                snr_db -= 10 * log10(noise.at(gateway))
            measured.append(Reception(gateway, snr_db, rssi_dbm))
        return measured
