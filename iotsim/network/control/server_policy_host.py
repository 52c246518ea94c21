"""Runs the server policies: shows them each uplink, and turns their answers into one command."""

from dataclasses import replace
from typing import NamedTuple

from numpy.random import Generator

from iotsim.network.messages import Command, Header, TxReceipt, UplinkReport
from iotsim.network.timing import Simulation
from iotsim.policies.catalog import PolicySpec
from iotsim.policies.hosting.instances import SettingsRules, failure, maker
from iotsim.policies.per_device import ServerPolicy, Uplink
from iotsim.policies.settings import ALL, Settings, applied
from iotsim.world.policy_view import network_facts, settings_rules
from iotsim.world.spec import SweepPoint

_RATE = ALL[1:]


class _Hosted(NamedTuple):
    label: str
    policy: ServerPolicy
    rules: SettingsRules
    decides: tuple[str, ...]  # under the option `adr`, the first has the channels and it the rest


class ServerPolicyHost:
    def __init__(
        self, env: Simulation, point: SweepPoint, spec: PolicySpec, rngs: list[Generator]
    ) -> None:
        self._env, self._point = env, point
        self._groups = [g for g in point.groups for _ in range(g.count)]
        network = network_facts(point)
        self._hosted = [
            _Hosted(
                spec.label,
                maker(each)(network=network, rng=rng),
                settings_rules(point, network, each),
                _RATE if each is spec.adr else each.sets,
            )
            for each, rng in zip(spec.servers, rngs, strict=False)
        ]
        self._masks = "channels" in self._hosted[0].decides
        self._on_the_way: dict[int, tuple[int, int, Settings]] = {}  # number, arrival, settings
        self._fallen_back: dict[int, tuple[int, Settings]] = {}  # since which command, and to what

    def propose(self, report: UplinkReport) -> Settings | None:
        """The settings to command, if the device neither has them nor is about to."""
        header, receptions = report.header, report.receptions
        group, known = self._groups[header.device], header.settings
        if group.channel is not None:
            return None
        if (
            header.sf != (known.sf or 0)
            or header.device in self._fallen_back
            or (self._masks and report.channel not in (known.channels or ()))
        ):
            known = self._infer(header, report.channel)
        _, snr_db, rssi_dbm = receptions[0]
        if len(receptions) > 1 and snr_db is not None:
            for reception in receptions:  # noise can differ, so the strongest may not be the best
                if reception[1] > snr_db:  # type: ignore[operator]
                    _, snr_db, rssi_dbm = reception
        wanted = known
        for label, policy, rules, decides in self._hosted:
            uplink = Uplink(
                header.device, group.name, report.end_ns / 1e9, report.counter, report.channel,
                group.payload, header.confirmed, known, snr_db, rssi_dbm, receptions,
            )  # fmt: skip
            try:
                if (answer := policy.on_uplink(uplink)) is not None:
                    wanted = applied(rules.check(answer, known), wanted, decides)
            except (Exception, SystemExit) as error:
                raise failure(label, header.device, self._env.now_ns, error) from error
        if wanted is known or wanted == known:
            return None
        if not self._masks:
            wanted = replace(wanted, channels=None)
        number, arrival_ns, last = self._on_the_way.get(header.device, (-1, 0, None))
        stale = header.command < number and report.start_ns < arrival_ns
        return None if stale and wanted == last else wanted

    def sent(self, command: Command, receipt: TxReceipt) -> None:
        if command.settings:
            self._on_the_way[command.devices[0]] = (
                command.number,
                receipt.arrival_ns,
                command.settings,
            )

    def _infer(self, header: Header, channel: int) -> Settings:
        """A slower rate, or a channel outside its mask, shows that a device has fallen back."""
        number, known = self._fallen_back.pop(header.device, (None, header.settings))
        if number != header.command:
            known = header.settings
        lora = self._point.lora
        if lora and header.sf != known.sf:
            power_dbm = max(lora.region.highest_dbm, known.tx_power_dbm or 0)
            known = replace(known, sf=header.sf, tx_power_dbm=power_dbm)
        if self._masks and channel not in (mask := known.channels or ()):
            ladder = lora and any("sf" in hosted.decides for hosted in self._hosted)
            restored = lora.default_channels if lora and ladder else range(self._point.channels)
            known = replace(
                known,
                channels=tuple({*mask, *restored, channel}),
                nb_trans=1 if ladder else known.nb_trans,
            )
        if known is not header.settings:
            self._fallen_back[header.device] = header.command, known
        return known
