"""Takes a network's totals at each checkpoint, and makes the run's record at the end."""

from typing import Any

import numpy as np

from iotsim.network.messages import HOPPING, MUTED
from iotsim.network.timing import RECORD, Bell, Process
from iotsim.network.topology import Network
from iotsim.policies.hosting.trace import Trace
from iotsim.radio.lora_medium import LoRaRadio
from iotsim.results import metrics
from iotsim.results.record import Columns, RunRecord
from iotsim.world.deployment import by_device
from iotsim.world.spec import Ints


class RunRecorder:
    def __init__(self, network: Network) -> None:
        self._network, self._point = network, network.point
        self._rounds = metrics.checkpoints(network.point.horizon)
        self._trace = Trace(network.planner, len(self._rounds))
        self._rows: list[dict[str, Any]] = []
        network.env.process(self._work())

    def _work(self) -> Process:
        """The last checkpoint is left to `record`, when the last packets have ended."""
        bell = Bell(self._network.env, RECORD)
        for rounds in self._rounds[:-1].tolist():
            yield bell.ring_at(rounds * self._point.round_ns)
            self._take()

    def _take(self) -> None:
        network = self._network
        counts, regret_meter, downlinks = (
            network.counts,
            network.regret_meter,
            network.downlinks,
        )
        network.controller.catch_up()
        self._trace.take(len(self._rows))
        self._rows.append(
            {
                "outcomes": counts.by_channel.sum(axis=0),
                "places": regret_meter.allocation(),
                "messages_delivered": counts.fates[metrics.ARRIVED],
                "managed_arrivals": counts.managed_arrivals,
                "regret": regret_meter.regret(),
                "commands_sent": downlinks.commands_sent,
                "commands_applied": downlinks.commands_applied,
                "acks_sent": downlinks.acks_sent,
                "optimum": regret_meter.optimum(),
                "quality": regret_meter.qualities.copy(),
            }
        )

    def record(self) -> RunRecord:
        network, point, counts = self._network, self._point, self._network.counts
        self._take()
        series = {name: np.array([row[name] for row in self._rows]) for name in self._rows[0]}
        places = series.pop("places")
        series |= {
            "allocation": places[:, :HOPPING],
            "hopping": places[:, HOPPING],
            "muted": places[:, MUTED],
        }
        series |= metrics.outcome_columns(series.pop("outcomes"))
        series |= metrics.time_columns(point, self._rounds, network.policy.entry.central)
        if point.regret_kind(network.policy) != "expected":
            del series["regret"]
        beliefs, evidence = self._trace.columns()
        series |= beliefs

        outcomes = counts.by_device
        devices = self._devices(outcomes)
        spoke = counts.messages > 0
        totals = metrics.run_metrics(
            point,
            series,
            {
                "messages": int(counts.messages.sum()),
                **dict(zip(metrics.FATES, counts.fates, strict=True)),
            },
            outcomes[devices["managed"]].sum(axis=0),
            network.deployment.airtime_ns.astype(float) @ outcomes,
            by_device(point, [group.payload for group in point.groups])
            @ devices["messages_delivered"],
        )
        totals |= counts.latencies.metrics()
        totals["fairness"] = metrics.jain(
            devices["messages_delivered"][spoke] / counts.messages[spoke]
        )
        totals["muted_devices"] = network.controller.most_muted
        totals["stranded_devices"] = int(devices["stranded"].sum())
        totals["unreachable_devices"] = int((devices["gateways_in_range"] == 0).sum())
        if "energy_j" in devices:
            totals["energy_j"] = float(devices["energy_j"].sum())
        channels = metrics.channel_columns(point, series, counts.by_channel) | evidence
        tables = {
            "series": series,
            "channels": channels,
            "devices": devices,
            "gateways": self._gateways(),
        }
        return RunRecord(totals, tables)

    def _devices(self, outcomes: Ints) -> Columns:
        network, point = self._network, self._point
        fixed = by_device(point, [-1 if g.channel is None else g.channel for g in point.groups])
        place = np.where(fixed < 0, network.regret_meter.place, fixed)
        stays = by_device(
            point, [g.joins_ns < g.leaves_ns == point.duration_ns for g in point.groups]
        )
        control, central = point.control, network.policy.entry.central
        no_way_back = central and control.after_uplink and not control.fallback_after
        on_dead_channel = (place >= 0) & (network.regret_meter.qualities[place.clip(0)] == 0)
        columns = {
            "device": np.arange(point.devices),
            "group": np.repeat([g.name for g in point.groups], [g.count for g in point.groups]),
            "managed": fixed < 0,
            "channel": np.where(place >= 0, place, np.nan),
            "stranded": on_dead_channel & stays & (fixed < 0) & no_way_back,
            "messages": network.counts.messages,
            "messages_delivered": np.array(network.counts.arrived),
            **metrics.outcome_columns(outcomes),
            "gateways_in_range": np.full(point.devices, len(point.gateways)),
        }
        if any(group.labels for group in point.groups):
            labels = [g.labels or range(g.first, g.first + g.count) for g in point.groups]
            columns["label"] = np.array([str(label) for group in labels for label in group])
        if (coverage := network.deployment.coverage) and network.windows:
            columns["x_m"], columns["y_m"] = coverage.propagation.devices_m.T
            columns |= {"sf": coverage.sf, "gateways_in_range": coverage.links}
            columns["energy_j"] = network.windows.energy_j(
                columns["transmissions"], network.deployment.airtime_ns
            )
        return columns

    def _gateways(self) -> Columns:
        network, radio = self._network, self._network.radio
        lora = isinstance(radio, LoRaRadio)
        counts = (
            radio.counts if isinstance(radio, LoRaRadio) else network.counts.by_channel.sum(axis=0)
        )
        columns = metrics.gateway_columns(
            self._point, np.array(counts), np.array(network.downlinks.sent_by)
        )
        columns["reports_lost"] = np.array(network.gateways.reports_lost)
        if lora:
            columns["x_m"], columns["y_m"] = np.array(
                [g.position_m for g in self._point.gateways]
            ).T
        return columns
