"""What an agent on a device may choose, and what its action means."""

import reprlib
from typing import Any

from gymnasium.spaces import Discrete, MultiDiscrete, Space

from iotsim.errors import InputError
from iotsim.policies.hosting.instances import WrongSettings
from iotsim.policies.settings import Settings, applied
from iotsim.world.policy_view import network_facts, settings_rules
from iotsim.world.spec import Group, SweepPoint


class Choices:
    """One group's choices, numbered from 0: channels, then any spreading factors and powers."""

    def __init__(self, point: SweepPoint, group: Group) -> None:
        network = network_facts(point, group)
        self._rules = settings_rules(point, network, point.policies[0])
        self._channels = network.channels
        self._sfs, self._powers = network.spreading_factors, network.tx_powers_dbm
        self._sizes = [n for n in (self._channels, len(self._sfs), len(self._powers)) if n]
        self.count = sum(self._sizes)
        self._made: dict[object, Settings] = {}
        rates = [*(("sf", sf) for sf in self._sfs), *(("dbm", dbm) for dbm in self._powers)]
        self._numbers: dict[object, int] = {x: n for n, x in enumerate(rates, self._channels)}

    def space(self, seed: int) -> Space[Any]:
        if self._sfs:
            return MultiDiscrete(self._sizes, seed=seed)
        return Discrete(self._channels, seed=seed)

    def beyond_channels(self, settings: Settings) -> list[int]:
        """Return the choice numbers of the settings' spreading factor and power.

        A device's initial power may not be among the choices, and is then left out.
        """
        keys = ("sf", settings.sf), ("dbm", settings.tx_power_dbm)
        return [self._numbers[key] for key in keys if key in self._numbers]

    def settings_after(self, action: Any, present: Settings) -> Settings:
        """Return the settings that the action leads to. Raise `InputError` for a wrong action."""
        if isinstance(action, Settings):
            try:
                return applied(self._rules.check(action, present), present)
            except WrongSettings as error:
                raise InputError(str(error)) from None
        plain = action.tolist() if hasattr(action, "tolist") else action
        picks = tuple(plain) if isinstance(plain, list | tuple) else (plain,)
        try:
            key = picks, present.nb_trans
            if key not in self._made:
                self._made[key] = self._make(*key)
        except (TypeError, ValueError):
            raise InputError(f"an action is {self._wanted()}, not {reprlib.repr(plain)}") from None
        return self._made[key]

    def _make(self, picks: tuple[Any, ...], nb_trans: int | None) -> Settings:
        channel, *rest = (range(n).index(x) for n, x in zip(self._sizes, picks, strict=True))
        if not rest:
            return Settings([channel], nb_trans=nb_trans)
        return Settings([channel], self._sfs[rest[0]], self._powers[rest[1]], nb_trans)

    def _wanted(self) -> str:
        channel = f"a channel from 0 to {self._channels - 1}"
        if not self._sfs:
            return f"iotsim.Settings(...), or {channel}"
        return (
            f"iotsim.Settings(...), or three whole numbers: {channel}, a spreading factor from 0 "
            f"(SF{self._sfs[0]}) to {len(self._sfs) - 1} (SF{self._sfs[-1]}) and a power from 0 "
            f"({self._powers[0]:g} dBm) to {len(self._powers) - 1} ({self._powers[-1]:g} dBm)"
        )
