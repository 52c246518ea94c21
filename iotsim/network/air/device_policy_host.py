"""Runs one device's own policy: asks it before each packet, and tells it what came of that."""

from dataclasses import dataclass

from iotsim.network.air.packet import Packet
from iotsim.network.air.tx_config import TxConfig, TxConfigCache
from iotsim.network.timing import Simulation
from iotsim.policies.hosting.instances import SettingsRules, failure
from iotsim.policies.per_device import DevicePolicy, Outcome
from iotsim.policies.settings import Settings
from iotsim.radio.medium import COLLIDED

_KEEP = Settings()
_MOST_REMEMBERED = 100_000


@dataclass(frozen=True, slots=True)
class SharedHostContext:
    """What the agents of one group have in common."""

    env: Simulation
    label: str
    rules: SettingsRules
    modes: TxConfigCache
    senses_collisions: bool
    patience_ns: int  # after a packet's end, until no acknowledgement can come
    checked: dict[tuple[TxConfig, Settings], TxConfig]


class DevicePolicyHost:
    __slots__ = ("_agency", "_chosen", "_device", "_pending", "policy")

    def __init__(self, agency: SharedHostContext, device: int, policy: DevicePolicy) -> None:
        self._agency, self._device, self.policy = agency, device, policy
        self._pending: list[tuple[Packet, Settings]] = []  # oldest first
        self._chosen = _KEEP

    def choose(self, mode: TxConfig, now_ns: int) -> TxConfig:
        agency = self._agency
        if self._pending:
            self.give_up(now_ns - agency.patience_ns)
        try:
            answer = self.policy.choose()
            self._chosen = chosen = _KEEP if answer is None else answer
            if type(chosen) is not Settings or not (new := agency.checked.get((mode, chosen))):
                new = agency.modes.changed(mode, agency.rules.check(chosen, mode.settings))
                if len(agency.checked) < _MOST_REMEMBERED:
                    agency.checked[mode, chosen] = new
        except (Exception, SystemExit) as error:
            raise failure(agency.label, self._device, now_ns, error) from error
        return new

    def sent(self, packet: Packet) -> None:
        self._pending.append((packet, self._chosen))

    def acknowledged(self, start_ns: int) -> None:
        """The packet that started then."""
        for i, (packet, settings) in enumerate(self._pending):
            if packet.start_ns == start_ns:
                del self._pending[i]
                self._teach(packet, settings, True)
                return

    def catch_up(self, now_ns: int) -> None:
        """Teach now the failures that a choice at this time would teach first."""
        self.give_up(now_ns - self._agency.patience_ns)

    def give_up(self, ended_by_ns: int) -> None:
        """No acknowledgement will come for the packets that had ended by then."""
        pending = self._pending
        while pending and pending[0][0].end_ns <= ended_by_ns:
            packet, settings = pending.pop(0)
            self._teach(packet, settings, False)

    def _teach(self, packet: Packet, settings: Settings, acknowledged: bool) -> None:
        agency = self._agency
        collided = packet.outcome == COLLIDED if agency.senses_collisions else None
        try:
            self.policy.learn(settings, Outcome(acknowledged, collided, packet.channel))
        except (Exception, SystemExit) as error:
            raise failure(agency.label, self._device, agency.env.now_ns, error) from error
