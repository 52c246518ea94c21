"""The PettingZoo environment: an agent on each managed device, in the place of a device policy."""

import reprlib
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from iotsim.errors import InputError, some_of
from iotsim.network.timing import START
from iotsim.rl.device_actions import Choices
from iotsim.rl.device_view import GroupView, SteppedDevice, observation_size
from iotsim.rl.episodes import Episode, Episodes, Info
from iotsim.rl.preparation import Source, managed_groups

Observations = dict[str, NDArray[np.float32]]
Flags = dict[str, bool]


class DevicesEnv(ParallelEnv):  # type: ignore[misc]
    """Steps a scenario, given as a `Scenario`, a path or a bundled name. Its policies are unused.

    A step is one `control.updates` period. Each device's action is its settings for that period,
    and its reward the acknowledgements that it hears. `agents` are the managed devices that are on
    the network at some time in the coming step.

    Raises `InputError` for a scenario that cannot be stepped.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "iotsim_devices_v0", "render_modes": []}
    render_mode = None

    def __init__(self, scenario: Source) -> None:
        self._episodes = Episodes(scenario, "DevicesEnv", SteppedDevice, START)
        point = self._episodes.point
        self._groups = managed_groups(point)
        self._names = [
            [f"device_{number}" for number in range(group.first, group.first + group.count)]
            for group in self._groups
        ]
        self.possible_agents = [name for names in self._names for name in names]
        self.agents: list[str] = []
        self.action_spaces: dict[str, Space[Any]] = {}
        self.observation_spaces: dict[str, Box] = {}
        for group, names in zip(self._groups, self._names, strict=True):
            choices = Choices(point, group)
            observations = Box(0, 1, (observation_size(choices),), np.float32)
            self.observation_spaces |= dict.fromkeys(names, observations)
            # Seeded, since callers seed only `agents`, which lacks the devices that join later.
            for seed, name in enumerate(names, point.seed + group.first):
                self.action_spaces[name] = choices.space(seed)
        self._views: dict[int, GroupView] = {}  # of the groups that have agents

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Info]]:
        """Start run 0 of the scenario with this seed or, with none, the next run."""
        episode = self._episodes.start(seed)
        self._views = {}
        observations, _, _, _, infos = self._report(episode)
        return observations, infos

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[Observations, dict[str, float], Flags, Flags, dict[str, Info]]:
        """A wrong action raises `InputError`, and leaves the episode where it was."""
        episode = self._episodes.current
        self._act(actions)
        episode.advance(episode.step_ends_ns)
        return self._report(episode)

    def _act(self, actions: Mapping[str, Any]) -> None:
        """Apply the actions. Those for devices that have left, or have yet to join, are ignored."""
        if not isinstance(actions, Mapping):
            raise InputError(
                f"actions are a dictionary by agent, such as {{{self.agents[0]!r}: ...}}, "
                f"not {reprlib.repr(actions)}"
            )
        if unknown := [repr(name) for name in actions if name not in self.action_spaces]:
            raise InputError(f"no such agent: {some_of(unknown)}. The names are in env.agents")
        if missing := [name for name in self.agents if name not in actions]:
            raise InputError(f"no action for {some_of(missing)}. Each of env.agents needs one")
        changes = []
        for g, view in self._views.items():
            for name, policy in zip(self._names[g], view.policies, strict=True):
                try:
                    settings = policy.choices.settings_after(actions[name], policy.settings)
                except InputError as error:
                    raise InputError(f"{name}: {error}") from None
                if settings is not policy.settings:
                    changes.append((policy, settings))
        for policy, settings in changes:
            policy.take(settings)

    def _report(
        self, episode: Episode
    ) -> tuple[Observations, dict[str, float], Flags, Flags, dict[str, Info]]:
        """Find the next step's agents, and return the results for them and for the last step's."""
        network, point = episode.network, episode.network.point
        coming = self._coming(episode)
        views = self._views | {
            g: GroupView(Choices(point, self._groups[g]), network.devices[self._groups[g].devices])
            for g in coming
            if g not in self._views
        }
        observations: Observations = {}
        rewards: dict[str, float] = {}
        left: Flags = {}
        infos: dict[str, Info] = {}
        common = episode.info()
        for g, view in views.items():
            group, names = self._groups[g], self._names[g]
            seen, heard = view.observe(episode.now_ns, episode.now_ns / point.duration_ns)
            observations.update(zip(names, seen, strict=True))
            rewards.update(zip(names, heard, strict=True))
            left |= dict.fromkeys(names, g not in coming)
            info = {**common, "quality": network.conditions.qualities[group.qualities].copy()}
            for name, count in zip(names, network.counts.arrived[group.devices], strict=True):
                infos[name] = {**info, "messages_delivered": count}
        self._views = {g: views[g] for g in coming}
        self.agents = [name for g in coming for name in self._names[g]]
        return observations, rewards, left, dict.fromkeys(left, False), infos

    def _coming(self, episode: Episode) -> list[int]:
        """Return the next step's groups. Time with none is skipped, or the episode would end."""
        now_ns, ends_ns, groups = episode.now_ns, episode.step_ends_ns, self._groups
        staying = [g for g, group in enumerate(groups) if group.leaves_ns > now_ns]
        coming = [g for g in staying if groups[g].joins_ns < ends_ns]
        if coming or not episode.paused:
            return coming
        end_ns = episode.network.point.duration_ns
        episode.advance(min((groups[g].joins_ns for g in staying), default=end_ns))
        return self._coming(episode)

    def __getstate__(self) -> dict[str, Any]:
        """A running network cannot be copied, so a copy needs a reset."""
        return {**vars(self), "_views": {}, "agents": []}
