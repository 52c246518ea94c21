"""What an agent on a device observes: its own settings, and what came of its own packets."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from iotsim._types import Floats
from iotsim.network.air.device import Device
from iotsim.policies.per_device import DevicePolicy, Outcome
from iotsim.policies.settings import Settings
from iotsim.rl.device_actions import Choices
from iotsim.rl.scaling import write_estimate

_ROWS, _SINGLES = 3, 4
_STEP, _COLLIDED = -2, -1  # after the counts by choice: this step's packets, and its collisions


def observation_size(choices: Choices) -> int:
    return _ROWS * choices.count + _SINGLES


class SteppedDevice(DevicePolicy):
    """Sends by the settings that the environment has left for it, and counts the outcomes."""

    settings: Settings  # complete: every setting that the radio has is filled in

    def connect(self, choices: Choices, counts: Floats, in_use: Floats) -> None:
        """Give the device its rows of the group's arrays, to which it writes."""
        self.choices, self._in_use = choices, in_use
        self._acknowledged, self._sent = counts[0].data, counts[1].data

    def take(self, settings: Settings) -> None:
        self.settings, self._numbers = settings, self.choices.beyond_channels(settings)
        in_use = self._in_use
        in_use.fill(0)
        for number in (*(settings.channels or ()), *self._numbers):
            in_use[number] = 1

    def choose(self) -> Settings:
        return self.settings

    def learn(self, settings: Settings, outcome: Outcome) -> None:
        latest = settings is self.settings
        numbers = self._numbers if latest else self.choices.beyond_channels(settings)
        for number in (outcome.channel, _STEP, *numbers):
            self._sent[number] += 1
            if outcome.acknowledged:
                self._acknowledged[number] += 1
        if outcome.collided:
            self._sent[_COLLIDED] += 1


class GroupView:
    """The observations of one group's devices, made together for speed."""

    def __init__(self, choices: Choices, devices: Sequence[Device]) -> None:
        self._devices, width = devices, choices.count
        self._counts = np.zeros((2, len(devices), width + 2))  # acknowledged, and sent
        self._values = np.zeros((len(devices), observation_size(choices)))
        self._rows = np.split(self._values[:, :-_SINGLES], _ROWS, axis=1)
        self.policies: list[SteppedDevice] = []
        for i, device in enumerate(devices):
            policy = device.policy_host.policy if device.policy_host else None
            assert isinstance(policy, SteppedDevice)
            policy.connect(choices, self._counts[:, i], self._rows[2][i])
            policy.take(device.config.settings)
            self.policies.append(policy)

    def observe(self, now_ns: int, progress: float) -> tuple[NDArray[np.float32], list[float]]:
        """Return each device's observation, and its acknowledgements since the last call."""
        for device in self._devices:
            device.report_overdue_packets(now_ns)
        (acknowledged, sent), values = self._counts, self._values
        write_estimate(acknowledged[:, :_STEP], sent[:, :_STEP], *self._rows[:2])
        write_estimate(acknowledged[:, _STEP], sent[:, _STEP], values[:, -4], values[:, -3])
        values[:, -2] = sent[:, _COLLIDED] / np.maximum(1, sent[:, _STEP])
        values[:, -1] = progress
        rewards = acknowledged[:, _STEP].tolist()
        self._counts[..., _STEP:] = 0
        return values.astype(np.float32), rewards
