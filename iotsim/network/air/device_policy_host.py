"""Runs one device's own policy: asks it before each packet, and tells it each packet's outcome."""

from dataclasses import dataclass, field

from iotsim.network.air.packet import Packet
from iotsim.network.air.tx_config import TxConfig, TxConfigCache
from iotsim.network.timing import Environment
from iotsim.policies.hosting.instances import SettingsRules, failure
from iotsim.policies.per_device import DevicePolicy, Outcome
from iotsim.policies.settings import Settings
from iotsim.radio.medium import COLLIDED

_NO_CHANGE = Settings()
_MOST_CHECKED_CHOICES = 100_000


@dataclass(frozen=True, slots=True)
class SharedHostContext:
    """What the hosts of one group's devices share."""

    env: Environment
    label: str  # the policy's
    rules: SettingsRules
    configs: TxConfigCache
    senses_collisions: bool
    ack_timeout_ns: int  # an acknowledgement cannot come later than this after a packet's end
    _checked: dict[tuple[TxConfig, Settings], TxConfig] = field(default_factory=dict)

    def config_after(self, config: TxConfig, choice: Settings) -> TxConfig:
        """Return the configuration that a policy's choice gives. Raise if the choice is wrong."""
        if type(choice) is Settings and (known := self._checked.get((config, choice))):
            return known
        new = self.configs.changed(config, self.rules.check(choice, config.settings))
        if len(self._checked) < _MOST_CHECKED_CHOICES:
            self._checked[config, choice] = new
        return new


class DevicePolicyHost:
    __slots__ = ("_choice", "_device", "_shared", "_unreported", "policy")

    def __init__(self, shared: SharedHostContext, device: int, policy: DevicePolicy) -> None:
        self._shared, self._device, self.policy = shared, device, policy
        self._choice = _NO_CHANGE  # what the policy returned for the next packet
        # Packets whose outcome the policy has not been told, oldest first, each with its choice.
        self._unreported: list[tuple[Packet, Settings]] = []

    def choose(self, config: TxConfig, now: int) -> TxConfig:
        """Ask the policy, and return the configuration for the next packet."""
        self.report_overdue(now)
        try:
            choice = self.policy.choose()
            self._choice = _NO_CHANGE if choice is None else choice
            return self._shared.config_after(config, self._choice)
        except (Exception, SystemExit) as error:
            raise failure(self._shared.label, self._device, now, error) from error

    def on_sent(self, packet: Packet) -> None:
        self._unreported.append((packet, self._choice))

    def on_acknowledged(self, start_ns: int) -> None:
        """Report the success of the packet that started at this time."""
        for i, (packet, choice) in enumerate(self._unreported):
            if packet.start_ns == start_ns:
                del self._unreported[i]
                self._report_outcome(packet, choice, acknowledged=True)
                return

    def report_overdue(self, now: int) -> None:
        """Report the failure of the packets whose acknowledgement can no longer come."""
        self.report_unacknowledged(now - self._shared.ack_timeout_ns)

    def report_unacknowledged(self, ended_by_ns: int) -> None:
        """Report the failure of the unacknowledged packets that had ended by this time."""
        unreported = self._unreported
        while unreported and unreported[0][0].end_ns <= ended_by_ns:
            packet, choice = unreported.pop(0)
            self._report_outcome(packet, choice, acknowledged=False)

    def _report_outcome(self, packet: Packet, choice: Settings, acknowledged: bool) -> None:
        shared = self._shared
        collided = packet.outcome == COLLIDED if shared.senses_collisions else None
        try:
            self.policy.learn(choice, Outcome(acknowledged, collided, packet.channel))
        except (Exception, SystemExit) as error:
            raise failure(shared.label, self._device, shared.env.now, error) from error
