"""Builds a run's devices from their parts: clock, protocol, fallback, and a policy of their own."""

from collections.abc import Iterable, Iterator
from itertools import repeat

from iotsim.lorawan.class_a import RETRY_DELAY_NS
from iotsim.lorawan.duty_cycle import RULES
from iotsim.network.air.channel import Channel
from iotsim.network.air.clocks import Clock, DriftingSlots, Slots
from iotsim.network.air.device import Device, DeviceGroupContext
from iotsim.network.air.device_policy_host import DevicePolicyHost, SharedHostContext
from iotsim.network.air.fallback import Fallback, Ladder, Restore
from iotsim.network.air.mac import DutyCycleMac, Mac, NoDutyCycleMac
from iotsim.network.air.packet import Observer
from iotsim.network.air.tx_config import TxConfigCache
from iotsim.network.timing import Simulation
from iotsim.policies.allocation.memory import NEVER
from iotsim.policies.catalog import PolicySpec
from iotsim.policies.hosting.instances import maker
from iotsim.world.deployment import Deployment
from iotsim.world.policy_view import network_facts, settings_rules
from iotsim.world.spec import Group, SweepPoint
from iotsim.world.streams import StreamId, scalar_rng, stream


class DeviceBuilder:
    def __init__(
        self,
        env: Simulation,
        point: SweepPoint,
        policy: PolicySpec,
        run: int,
        channels: list[Channel],
        observer: Observer,
    ) -> None:
        self._env, self._point, self._policy, self._run = env, point, policy, run
        self._channels, self._observer, self._make_policy = channels, observer, maker(policy)
        self._round_trip_ns = max(g.up.delay_ns + g.down.delay_ns for g in point.gateways)

    def build(self, deployment: Deployment) -> Iterator[Device]:
        point, coverage = self._point, deployment.coverage
        for index, group in enumerate(point.groups):
            modes = TxConfigCache(point, group)
            firmware = DeviceGroupContext(
                env=self._env,
                group=group,
                leaves_ns=group.leaves_ns,
                modes=modes,
                fallback=self._fallback(group, modes),
                fallback_after=self._fallback_after(group),
                channels=self._channels,
                draw=scalar_rng(point.seed, self._run, StreamId.DEVICES, index).random,
                observer=self._observer,
            )
            sfs = coverage.sf[group.devices].tolist() if coverage else [0] * group.count
            masked = not self._policy.entry.central  # which counts on hops over every channel
            first = {sf: modes.first(sf, masked) for sf in set(sfs)}
            parts = (
                self._clocks(index, group),
                self._protocols(firmware),
                self._agents(index, firmware),
            )
            for number, (sf, clock, protocol, agent) in enumerate(
                zip(sfs, *parts, strict=False), group.first
            ):
                yield Device(number, firmware, first[sf], clock, protocol, agent)

    def _fallback_after(self, group: Group) -> int:
        """A device that chooses its own settings has nothing to fall back from."""
        commanded = group.channel is None and (self._policy.entry.central or self._policy.servers)
        return (self._point.control.fallback_after if commanded else 0) or NEVER

    def _fallback(self, group: Group, modes: TxConfigCache) -> Fallback:
        lora, after = self._point.lora, self._point.control.fallback_after
        if lora and any("sf" in server.sets for server in self._policy.servers):
            return Ladder(
                modes, after, lora.region.highest_dbm, group.usable_sfs, lora.default_channels
            )
        return Restore(modes, after, group.tx_power_dbm if lora else None)

    def _clocks(self, index: int, group: Group) -> Iterable[Clock | None]:
        access = self._point.access
        if not access.drift_ppm:
            return repeat(Slots(access) if access.slotted else None)
        errors = stream(self._point.seed, self._run, StreamId.CLOCKS, index).uniform(
            -1, 1, group.count
        )
        return (
            DriftingSlots(access, error) for error in (errors * access.drift_ppm / 1e6).tolist()
        )

    def _protocols(self, firmware: DeviceGroupContext) -> Iterable[Mac]:
        point, lora, group = self._point, self._point.lora, firmware.group
        if not lora:
            waiting_ns = self._round_trip_ns
            return repeat(
                NoDutyCycleMac(firmware.draw, waiting_ns * bool(group.retries), waiting_ns, 0)
            )
        duty, listening_ns = RULES[lora.duty_cycle], lora.windows.listening_ns
        if all(band.duty == 1 for band in lora.bands):
            return repeat(NoDutyCycleMac(firmware.draw, listening_ns, listening_ns, RETRY_DELAY_NS))
        return (
            DutyCycleMac(firmware.draw, lora.bands, duty(point.longest_ns), listening_ns)
            for _ in range(group.count)
        )

    def _agents(
        self, index: int, firmware: DeviceGroupContext
    ) -> Iterable[DevicePolicyHost | None]:
        point, policy, group = self._point, self._policy, firmware.group
        if policy.entry.kind != "device" or group.channel is not None:
            return repeat(None)
        network, rng = (
            network_facts(point, group),
            stream(point.seed, self._run, StreamId.POLICY, 1 + index),
        )
        agency = SharedHostContext(
            env=self._env,
            label=policy.label,
            rules=settings_rules(point, network, policy),
            modes=firmware.modes,
            senses_collisions=not point.control.deliveries_only,
            patience_ns=0 if point.lora else self._round_trip_ns,
            checked={},
        )
        numbers = range(group.first, group.first + group.count)
        return (
            DevicePolicyHost(agency, number, self._make_policy(network=network, rng=rng))
            for number in numbers
        )
