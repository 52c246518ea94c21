"""Samples for a controller that sees only deliveries: the packets that *should* have survived.

It works from the configured rates and radio, the commands sent and the uplinks heard. Its time
is the time of sending, which lags the controller's by the time that a report takes to arrive.
"""

from heapq import heappop, heappush
from itertools import count

import numpy as np

from iotsim._types import Floats
from iotsim.allocation.survival import sent_and_spared, survival
from iotsim.network.control.assignment_belief import AssignmentBelief
from iotsim.network.messages import HOPPING, Command, TxReceipt, UplinkReport
from iotsim.policies.hosting.planner import Planner
from iotsim.world.deployment import by_device
from iotsim.world.fleet import Fleet
from iotsim.world.reference_devices import ReferenceDevices
from iotsim.world.spec import SweepPoint

_MESSAGES_TO_REFRESH = 16  # the load that retries add changes slowly
REVIEW_GAPS = 0.25  # how often silence is weighed, in mean gaps between messages


class SampleEstimator:
    def __init__(self, point: SweepPoint, fleet: Fleet, planner: Planner) -> None:
        self._point, self._fleet, self._planner = point, fleet, planner
        airtime_ns = point.longest_ns if planner.spec.adr else point.airtime_ns
        self._lag_ns = airtime_ns + min(gateway.up.delay_ns for gateway in point.gateways)
        self._where = AssignmentBelief(fleet.of_device.tolist(), len(fleet.rate), point.channels)
        self._known_ns = [0] * point.devices  # the time of the latest command or uplink counted
        self._leaves_ns = by_device(point, [group.leaves_ns for group in point.groups]).data
        self._due: list[tuple[int, int, list[int], int | None, float]] = []  # a heap
        self._serial = count()
        self._tries = np.ones((2, *self._where.counts.shape))  # transmissions and messages revealed
        self._retries_seen: dict[int, tuple[tuple[int, int], int, int]] = {}
        self._samples = planner.channels["samples"]
        self._deaf: list[TxReceipt] = []  # downlinks not yet allowed for
        self._rounds = self._reviewed = self._busiest = 0.0
        self._stale = True
        self._witnesses: ReferenceDevices | None = None
        self._survival = np.zeros((2, fleet.managed, point.channels))  # when pinned, when hopping
        self._expected = self._survival[0]  # samples a round, by class and channel
        self._per_round = np.zeros(point.channels)

    def change_devices(self, now_ns: int, devices: list[int], joining: bool) -> None:
        """Devices that no gateway hears are not among them, but hop and interfere."""
        fleet = self._fleet
        self._expect(now_ns, devices, HOPPING if joining else None)
        strays = fleet.present(now_ns) * (fleet.channel < 0)
        self._where.counts[fleet.managed :, HOPPING] = strays[fleet.managed :]
        self._stale = True

    def commanded(self, command: Command, receipt: TxReceipt) -> None:
        if command.place is not None:
            self._expect(receipt.arrival_ns, command.devices, command.place, receipt.chance)

    def reclass(self, device: int, c: int) -> None:
        self._where.reclass(device, c)
        self._stale = True

    def deafened(self, receipt: TxReceipt) -> None:
        """A gateway sends a downlink, and misses the packets that overlap it."""
        self._deaf.append(receipt)

    def _expect(
        self, time_ns: int, devices: list[int], place: int | None, chance: float = 1
    ) -> None:
        """From then on, with that chance, the devices are at the place. None: they have left."""
        heappush(self._due, (time_ns, next(self._serial), devices, place, chance))

    def heard(self, uplink: UplinkReport) -> None:
        """A delivered uplink shows where its device was, and the retries it has made."""
        header, where, start_ns = uplink.header, self._where, uplink.start_ns
        device = header.device
        if (
            where.place[device] != header.place
            or header.retries
            or (self._due and self._due[0][0] <= start_ns)
        ):
            self._advance(start_ns)
            current = start_ns >= self._known_ns[device]
            if current and where.place[device] != header.place and where.belief(device):
                where.believe(device, {header.place: 1.0})
                self._stale = True
            if header.retries:
                self._credit_retries(uplink)
        if start_ns > self._known_ns[device]:
            self._known_ns[device] = start_ns

    def catch_up(self, now_ns: int) -> None:
        """Add the samples whose reports would have arrived by now."""
        self._advance(min(now_ns - self._lag_ns, self._point.duration_ns - 1))

    def _advance(self, time_ns: int) -> None:
        while self._due and self._due[0][0] <= time_ns:
            due_ns, _, devices, place, chance = heappop(self._due)
            self._accrue(due_ns)
            for device in devices:
                if place is None:
                    self._where.believe(device, {})
                elif due_ns < self._leaves_ns[device]:
                    self._where.command(device, place, chance)
                    self._known_ns[device] = max(due_ns, self._known_ns[device])
            self._stale = True
        self._accrue(time_ns + 1)

    def _accrue(self, time_ns: int) -> None:
        rounds = self._point.rounds_before(time_ns)
        if rounds <= self._rounds:
            return
        if self._planner.spec.estimated_rates:  # or the first guess would last until an asking
            self._planner.estimate_rates(rounds)
            self._stale, self._witnesses = True, None
        if self._stale:
            self._refresh()
        self._samples += self._per_round * (rounds - self._rounds)
        self._rounds = rounds
        if self._deaf:
            self._allow_for_downlinks()
        if not self._where.doubts:
            self._reviewed = rounds
        elif (rounds - self._reviewed) * self._busiest >= REVIEW_GAPS:
            self._weigh_silence(rounds - self._reviewed)
            self._reviewed = rounds

    def _refresh(self) -> None:
        """Work out each class's chance of surviving on each channel, and the samples a round."""
        fleet, channels, managed = self._fleet, self._point.channels, self._fleet.managed
        rate, witnesses = self._planner.classes["rate"], fleet.witnesses
        if witnesses is not self._witnesses:
            self._witnesses, self._busiest = witnesses, rate.max()
            rates = np.concatenate([rate, fleet.rate[managed:]])
            self._logs = fleet.spare_logs(rates, witnesses.reported_exposure)
            self._heard = np.repeat(
                (witnesses.heard * witnesses.reported)[:, None], channels, axis=1
            )
        counts, tries = self._where.counts, self._tries[0] / self._tries[1]
        shares = survival(self._logs, witnesses.stand_ins, self._heard, counts, tries)
        self._survival = shares[:, :managed]
        self._expected = sent_and_spared(counts, shares)[:managed] * rate[:, None]
        self._per_round, self._stale = self._expected.sum(axis=0), False

    def _allow_for_downlinks(self) -> None:
        """Take off the samples that only a gateway which was sending could have heard."""
        fleet, witnesses = self._fleet, self._fleet.witnesses
        of, w = witnesses.stand_ins["of"], witnesses.stand_ins["witness"]
        sent = np.zeros((2, len(self._point.gateways)))
        for receipt in self._deaf:
            sent[0, receipt.gateway] += 1
            sent[1, receipt.gateway] += receipt.airtime_ns
        self._deaf.clear()
        downlinks, airtime_ns = sent[:, witnesses.gateway[w]]
        lost_ns = witnesses.mean(
            witnesses.only_there[w] * (airtime_ns + downlinks * fleet.airtime_ns[of])
        )
        lost = lost_ns[: fleet.managed] / self._point.round_ns @ self._expected
        self._samples[:] = np.maximum(0, self._samples - lost)

    def _weigh_silence(self, rounds: float) -> None:
        channels = self._planner.channels
        quality = np.minimum(1, (channels["successes"] + 1) / (channels["samples"] + 2))
        heard: Floats = self._survival * quality * self._planner.classes["rate"][:, None] * rounds
        self._where.weigh_silence(
            np.column_stack([heard[0], heard[1].mean(axis=1), np.zeros(len(heard[0]))])
        )
        self._stale = True

    def _credit_retries(self, uplink: UplinkReport) -> None:
        """Retries depend on the quality being estimated, so they are counted and not predicted."""
        stay, c = (
            (uplink.header.command, uplink.header.place),
            self._where.class_of[uplink.header.device],
        )
        last_stay, retries, messages = self._retries_seen.get(uplink.header.device, (None, 0, 0))
        if uplink.counter < messages or (stay == last_stay and uplink.header.retries < retries):
            return  # overtaken on the backhaul
        self._retries_seen[uplink.header.device] = stay, uplink.header.retries, uplink.counter
        retries = uplink.header.retries - retries * (stay == last_stay)
        if stay == last_stay:  # else some of the messages were sent elsewhere
            messages = uplink.counter - messages
            self._tries[:, c, uplink.header.place] += retries + messages, messages
            self._stale |= self._tries[1, c, uplink.header.place] % _MESSAGES_TO_REFRESH < messages
        if uplink.header.place == HOPPING:
            self._samples += retries * self._survival[1, c] / self._point.channels
        else:
            self._samples[uplink.channel] += retries * self._survival[0, c, uplink.channel]
