"""Builds one run's network, and drives it with traffic, weather and devices that come and go."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from itertools import count

from iotsim.network.air.channel import Channel
from iotsim.network.air.device import Device
from iotsim.network.air.downlink_scheduler import DownlinkScheduler
from iotsim.network.air.downlinks import Downlinks
from iotsim.network.air.uplink_backhaul import UplinkBackhaul
from iotsim.network.control.allocator import Allocator
from iotsim.network.control.controller import Controller
from iotsim.network.control.server_policy_host import ServerPolicyHost
from iotsim.network.device_builder import DeviceBuilder
from iotsim.network.observers.fanout import Observers
from iotsim.network.observers.packet_counts import PacketCounts
from iotsim.network.observers.regret import RegretMeter
from iotsim.network.observers.settings_histogram import SettingsHistogram
from iotsim.network.timing import DECIDE, WORLD, Bell, Process, Simulation
from iotsim.policies.catalog import PolicySpec
from iotsim.policies.hosting.planner import Planner
from iotsim.radio.capture import capture_rule
from iotsim.radio.gateway_phy import GatewayPhy
from iotsim.radio.lora_medium import LoRaRadio
from iotsim.radio.medium import QUIET, IdealRadio, Noise, Radio
from iotsim.radio.received_power import ReceivedPower
from iotsim.results.storage.log_writer import Log
from iotsim.world import channel_dynamics, traffic
from iotsim.world.conditions import Conditions
from iotsim.world.deployment import deploy
from iotsim.world.fleet import Fleet
from iotsim.world.spec import Group, SweepPoint
from iotsim.world.streams import StreamId, scalar_rng, stream


class Network:
    def __init__(
        self, point: SweepPoint, policy: PolicySpec, run: int, logs: Mapping[str, Log]
    ) -> None:
        self.point, self.policy, self._run = point, policy, run
        self.env = env = Simulation()
        self.deployment = deploy(point, run, adaptive=not policy.channels_only)
        self.conditions = Conditions(point)
        self._noise = [QUIET] * point.channels
        self.windows: DownlinkScheduler | None = None
        self.radio = self._build_radio()

        self.counts = PacketCounts(point, self.radio, logs.get("packets"))
        self.census = SettingsHistogram(point.channels)
        truth = Fleet(point, self.deployment, by_quality=True)
        self.regret_meter = RegretMeter(
            env, point, truth, self.conditions, point.regret_kind(policy) == "expected"
        )
        observers = Observers(self.counts, self.regret_meter, self.census)

        self.devices: list[Device] = []
        rng = scalar_rng(point.seed, run, StreamId.DOWNLINKS)
        self.downlinks = Downlinks(
            env, point, self.devices, self.windows, rng, logs.get("commands")
        )
        self.allocator: Allocator | None = None
        controller = self._build_controller(truth)
        self.gateways = UplinkBackhaul(
            env, point, self.radio, controller, scalar_rng(point.seed, run, StreamId.BACKHAUL)
        )
        rows = len(point.quality_sets)
        self.channels = [
            Channel(env, self.radio, self.gateways, observers, rows) for _ in point.qualities
        ]
        self.devices += DeviceBuilder(env, point, policy, run, self.channels, observers).build(
            self.deployment
        )
        self._start_the_world()

    def _build_radio(self) -> Radio:
        point, lora, coverage = self.point, self.point.lora, self.deployment.coverage
        if not (lora and coverage):
            return IdealRadio(point.channels, len(point.gateways))
        transceivers = [GatewayPhy(g.demodulators, point.longest_ns) for g in point.gateways]
        signals, rule = (
            ReceivedPower(coverage, point.channels),
            capture_rule(lora.capture, lora.modem),
        )
        self.windows = DownlinkScheduler(point, lora, signals, transceivers)
        return LoRaRadio(signals, lora.receiver, rule, transceivers, self._noise, point.warmup_ns)

    def _build_controller(self, truth: Fleet) -> Controller:
        env, point, policy = self.env, self.point, self.policy
        bell, numbers, server = Bell(env, DECIDE), count(1), None
        if policy.entry.central:
            fleet, oracle = truth, policy.is_built_in("oracle")
            if policy.estimated_rates or policy.adr or (len(point.quality_sets) > 1 and not oracle):
                fleet = Fleet(
                    point,
                    self.deployment,
                    by_group=policy.estimated_rates,
                    by_quality=oracle,
                    follows=bool(policy.adr),
                )
            planner = Planner(
                policy,
                fleet.classes(fleet.present(0)),
                point.channels,
                point.horizon,
                stream(point.seed, self._run, StreamId.POLICY),
                noisy=point.control.deliveries_only,
                spread=point.control.spread,
            )
            self.allocator = Allocator(env, point, fleet, planner, bell, numbers, self.downlinks)
            if oracle:
                self.allocator.before_asking = self._tell_the_oracle
        if policy.servers:
            server = ServerPolicyHost(
                env,
                point,
                policy,
                [stream(point.seed, self._run, StreamId.SERVER, i) for i in (0, 1)],
            )
        return Controller(env, point, bell, numbers, self.downlinks, self.allocator, server)

    def _tell_the_oracle(self) -> None:
        assert self.allocator
        fleet = self.allocator.fleet
        present = (
            self.regret_meter.present
            if fleet is self.regret_meter.fleet
            else fleet.present(self.env.now_ns)
        )
        self.allocator.planner.reveal(self.conditions.worth(fleet, present))

    def _start_the_world(self) -> None:
        env, point = self.env, self.point
        for row in range(len(point.quality_sets)):
            for k in range(point.channels):
                history = channel_dynamics.quality_history(point, self._run, row, k)
                env.process(self._weather(history, partial(self._set_quality, row, k)))
        for gateway, k, history in channel_dynamics.noise_histories(point, self._run):
            env.process(self._weather(history, partial(self._set_noise, gateway, k)))
        env.process(self._comings_and_goings())
        for index, group in enumerate(point.groups):
            if group.joins_ns < group.leaves_ns:
                env.process(self._traffic(index, group))

    def _weather(
        self, history: channel_dynamics.History, change: Callable[[float], None]
    ) -> Process:
        bell = Bell(self.env, WORLD)
        for time_ns, value in history:
            if time_ns >= self.point.duration_ns:
                return
            yield bell.ring_at(time_ns)
            self.regret_meter.expect_change()
            change(value)
            self._wake_the_oracle()

    def _wake_the_oracle(self) -> None:
        if self.allocator and self.policy.is_built_in("oracle"):
            self.allocator.reconsider()

    def _set_quality(self, row: int, channel: int, quality: float) -> None:
        self.channels[channel].qualities[row] = self.conditions.qualities[row, channel] = quality

    def _set_noise(self, gateway: int | None, channel: int, noise_db: float) -> None:
        common, own = self._noise[channel]
        if gateway is None:
            self.conditions.noise_db[channel], common = noise_db, 10 ** (noise_db / 10)
        else:
            self.conditions.own_noise_db[channel][gateway] = noise_db
            own = {**own, gateway: 10 ** (noise_db / 10)}  # packets on air keep the old
        self._noise[channel] = Noise(common, own)

    def _comings_and_goings(self) -> Process:
        point, bell = self.point, Bell(self.env, WORLD)
        rng = stream(point.seed, self._run, StreamId.ORDER)
        events: dict[tuple[int, int], list[Group]] = defaultdict(list)
        for group in point.groups:
            if group.joins_ns < group.leaves_ns:
                events[group.joins_ns, 1].append(group)
                events[group.leaves_ns, -1].append(group)
        for time_ns, sign in sorted(events):
            if time_ns >= point.duration_ns:
                return
            if time_ns > self.env.now_ns or not time_ns:
                yield bell.ring_at(time_ns)
            groups = events[time_ns, sign]
            devices = [d for g in groups for d in range(g.first, g.first + g.count)]
            if point.lora or len(groups) > 1:  # or each channel would get one town, or one group
                devices = rng.permutation(devices).tolist()
            self.regret_meter.change_devices(devices, sign)
            self.census.change_devices((self.devices[d].mode for d in devices), sign)
            if self.allocator:
                self.allocator.change_devices(devices, sign > 0)
            self._wake_the_oracle()

    def _traffic(self, index: int, group: Group) -> Process:
        bell, devices = Bell(self.env, WORLD), self.devices
        rng = stream(self.point.seed, self._run, StreamId.TRAFFIC, index)
        for born, senders, luck, until_ns in traffic.blocks(group, self.point.access.slotted, rng):
            senders = senders + group.first
            self.counts.born(born, senders)
            for born_ns, sender, draw in zip(
                born.tolist(), senders.tolist(), luck.tolist(), strict=True
            ):
                devices[sender].offer(born_ns, draw)
            yield bell.ring_at(until_ns)
