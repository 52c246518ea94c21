"""Builds one run's network, and drives it with traffic, weather and devices that come and go."""

from collections.abc import Iterable, Mapping
from itertools import repeat
from random import Random

import numpy as np

from iotsim.network.air.channel import Channel
from iotsim.network.air.clocks import Clock, DriftingSlots, Slots, Unslotted
from iotsim.network.air.device import Device, Firmware
from iotsim.network.air.downlinks import Downlinks
from iotsim.network.air.gateways import Gateways
from iotsim.network.air.modes import Modes
from iotsim.network.air.protocols import ClassA, Plain
from iotsim.network.air.receive_windows import ReceiveWindows
from iotsim.network.control.controller import Controller
from iotsim.network.observers.packet_counts import PacketCounts
from iotsim.network.observers.panel import Observers
from iotsim.network.observers.regret import RegretMeter
from iotsim.network.timing import WORLD, Bell, Process, Simulation
from iotsim.policies.catalog import PolicySpec
from iotsim.policies.device.selfish import LEARNERS
from iotsim.policies.hosting.planner import Planner
from iotsim.radio.capture import capture_rule
from iotsim.radio.lora_medium import LoRaRadio
from iotsim.radio.medium import IdealRadio, Radio
from iotsim.radio.transceiver import Transceiver
from iotsim.results.logs import Log
from iotsim.world import traffic, weather
from iotsim.world.deployment import deploy
from iotsim.world.fleet import Fleet
from iotsim.world.spec import Group, Point
from iotsim.world.streams import Use, stream


class Network:
    def __init__(self, point: Point, policy: PolicySpec, run: int, logs: Mapping[str, Log]) -> None:
        self.point, self.policy, self._run = point, policy, run
        self.env = env = Simulation()
        self.deployment = deploy(point, run)
        fleet = Fleet(point, self.deployment)
        self.counts = PacketCounts(point, logs.get("packets"))
        self.regret_meter = RegretMeter(env, point, fleet, point.regret_kind(policy) == "expected")
        self._observers = Observers(self.counts, self.regret_meter)
        self.windows: ReceiveWindows | None = None
        self.radio = self._build_radio()

        if policy.estimated_rates:
            fleet = Fleet(point, self.deployment, by_group=True)
        self.planner = Planner(
            policy,
            fleet.classes(fleet.present(0)),
            point.channels,
            point.horizon,
            self._stream(Use.POLICY),
            noisy=point.control.deliveries_only,
            spread=point.control.spread,
        )
        self.devices: list[Device] = []
        self.downlinks = Downlinks(
            env,
            point,
            self.devices,
            self.windows,
            self._dice(Use.DOWNLINKS),
            logs.get("commands"),
        )
        self.controller = Controller(env, point, fleet, self.planner, self.downlinks)
        self.gateways = Gateways(env, point, self.controller, self._dice(Use.BACKHAUL))
        self.channels = [
            Channel(env, self.radio, self.gateways, self._observers) for _ in point.qualities
        ]
        for number in range(point.channels):
            env.process(self._weather(number))
        for index, group in enumerate(point.groups):
            self._build_devices(index, group)
            if group.joins_ns < group.leaves_ns:
                env.process(self._stay(index, group))
                env.process(self._traffic(index, group))

    def _stream(self, use: Use, index: int = 0) -> np.random.Generator:
        return stream(self.point.seed, self._run, use, index)

    def _dice(self, use: Use, index: int = 0) -> Random:
        """A generator for draws made one at a time, at which Python's is quicker than NumPy's."""
        return Random(self._stream(use, index).bytes(16))

    def _build_radio(self) -> Radio:
        point, lora, coverage = self.point, self.point.lora, self.deployment.coverage
        if not (lora and coverage):
            return IdealRadio(point.channels, len(point.gateways))
        transceivers = [Transceiver(g.demodulators, point.airtime_ns) for g in point.gateways]
        self.windows = ReceiveWindows(point, lora, coverage, transceivers)
        rule = capture_rule(lora.capture, lora.modem)
        return LoRaRadio(
            coverage, rule, transceivers, point.channels, point.airtime_ns, point.warmup_ns
        )

    def _build_devices(self, index: int, group: Group) -> None:
        point, managed = self.point, group.channel is None
        round_trip_ns = max(g.up.delay_ns + g.down.delay_ns for g in point.gateways)
        draw = self._dice(Use.DEVICES, index).random
        firmware = Firmware(
            env=self.env,
            group=group,
            modes=Modes(point, group),
            fallback_after=point.control.fallback_after * managed,
            channels=self.channels,
            draw=draw,
            observer=self._observers,
        )
        plain = Plain(draw, round_trip_ns * bool(group.retries))
        learner = LEARNERS[self.policy.name] if managed and self.policy.selfish else None
        rng = self._stream(Use.POLICY, 1 + index)
        coverage = self.deployment.coverage
        sfs = coverage.sf[group.devices].tolist() if coverage else [0] * group.count
        for number, (clock, sf) in enumerate(
            zip(self._clocks(index, group), sfs, strict=True), group.first
        ):
            own = learner(point.channels, rng) if learner else None
            protocol = ClassA(draw, point.lora.bands) if point.lora else plain
            self.devices.append(
                Device(number, firmware, firmware.modes.first(sf), clock, protocol, own)
            )

    def _clocks(self, index: int, group: Group) -> Iterable[Clock]:
        access = self.point.access
        if not access.drift_ppm:
            return repeat(Slots(access) if access.slotted else Unslotted(), group.count)
        errors = (
            self._stream(Use.CLOCKS, index).uniform(-1, 1, group.count) * access.drift_ppm / 1e6
        )
        return (DriftingSlots(access, error) for error in errors.tolist())

    def _weather(self, channel: int) -> Process:
        bell = Bell(self.env, WORLD)
        for time_ns, quality in weather.history(self.point, self._run, channel):
            if time_ns >= self.point.duration_ns:
                return
            yield bell.ring_at(time_ns)
            self.channels[channel].quality = quality
            self.regret_meter.change_quality(channel, quality)
            self._tell_the_oracle()

    def _stay(self, index: int, group: Group) -> Process:
        bell = Bell(self.env, WORLD)
        devices = np.arange(group.first, group.first + group.count)
        if self.point.lora:  # or the first allocation would give each channel one part of the map
            self._stream(Use.PLACEMENT, len(self.point.groups) + index).shuffle(devices)
        for time_ns, joining in ((group.joins_ns, True), (group.leaves_ns, False)):
            if time_ns < self.point.duration_ns:
                yield bell.ring_at(time_ns)
                self.regret_meter.change_devices(group.devices, 1 if joining else -1)
                self.controller.change_devices(devices.tolist(), joining)
                self._tell_the_oracle()

    def _tell_the_oracle(self) -> None:
        if self.policy.is_built_in("oracle"):
            self.planner.channels["truth"] = self.regret_meter.values
            self.controller.reconsider()

    def _traffic(self, index: int, group: Group) -> Process:
        bell, devices = Bell(self.env, WORLD), self.devices
        rng = self._stream(Use.TRAFFIC, index)
        for born, senders, luck, until_ns in traffic.blocks(group, self.point.access.slotted, rng):
            senders = senders + group.first
            self.counts.born(born, senders)
            for born_ns, sender, draw in zip(
                born.tolist(), senders.tolist(), luck.tolist(), strict=True
            ):
                devices[sender].offer(born_ns, draw)
            yield bell.ring_at(until_ns)
