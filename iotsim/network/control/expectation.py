"""Samples for a controller that sees only deliveries: the packets that *should* have survived.

It works from the configured rates and radio, the commands sent and the uplinks heard. Its time
is the time of sending, which lags the controller's by the time that a report takes to arrive.
"""

import math
from heapq import heappop, heappush
from itertools import count

import numpy as np

from iotsim.network.messages import HOPPING, Command, Receipt, Report
from iotsim.policies.hosting.planner import Planner
from iotsim.world.deployment import by_device
from iotsim.world.fleet import Fleet
from iotsim.world.spec import Floats, Point

Belief = dict[int, float]  # the chance of each place
_SURE = 0.999
_NEARLY_ONE = 1 - 1e-12
_MESSAGES_TO_REFRESH = 16  # the load that retries add changes slowly
_REVIEW_GAPS = 0.25  # how often silence is weighed, in mean gaps between messages


class Expectation:
    def __init__(self, point: Point, fleet: Fleet, planner: Planner) -> None:
        self._point, self._fleet, self._planner = point, fleet, planner
        self._lag_ns = point.airtime_ns + min(gateway.up.delay_ns for gateway in point.gateways)
        self._class_of: list[int] = fleet.of_device.tolist()
        self._place: list[int | None] = [None] * point.devices  # where sure
        self._leaves_ns = by_device(point, [group.leaves_ns for group in point.groups]).data
        self._doubts: dict[int, Belief] = {}
        self._counts = np.zeros((fleet.managed, point.channels + 2))  # expected, by class and place
        self._due: list[tuple[int, int, list[int], int | None, float]] = []  # a heap
        self._serial = count()
        self._tries = np.ones((2, *self._counts.shape))  # transmissions and messages revealed
        self._retries_seen: dict[int, tuple[tuple[int, int], int, int]] = {}
        self._samples = planner.channels["samples"]
        members = fleet.witness == np.arange(fleet.managed)[:, None]
        # Averages over each class's witnesses, and allows for reports lost on the backhaul.
        self._mean = members * (fleet.reported[: fleet.managed] / members.sum(axis=1))[:, None]
        self._rounds = self._reviewed = self._busiest = 0.0
        self._stale = True
        self._survival = np.zeros((2, fleet.managed, point.channels))  # when pinned, when hopping
        self._per_round = np.zeros(point.channels)

    def expect(
        self, time_ns: int, devices: list[int], place: int | None, chance: float = 1
    ) -> None:
        """From then on, with that chance, the devices are at the place. None: they have left."""
        heappush(self._due, (time_ns, next(self._serial), devices, place, chance))

    def commanded(self, command: Command, receipt: Receipt) -> None:
        self.expect(receipt.arrival_ns, command.devices, command.place, receipt.chance)

    def heard(self, uplink: Report) -> None:
        """A delivered uplink shows where its device is, and the retries it has made."""
        device = uplink.header.device
        unsure = device in self._doubts or self._place[device] != uplink.header.place
        if unsure or uplink.header.retries or (self._due and self._due[0][0] <= uplink.start_ns):
            self._advance(uplink.start_ns)
            if device in self._doubts or self._place[device] is not None:
                self._believe(device, {uplink.header.place: 1.0})
            if uplink.header.retries:
                self._credit_retries(uplink)

    def catch_up(self, now_ns: int) -> None:
        """Add the samples whose reports would have arrived by now."""
        self._advance(min(now_ns - self._lag_ns, self._point.duration_ns - 1))

    def _advance(self, time_ns: int) -> None:
        while self._due and self._due[0][0] <= time_ns:
            due_ns, _, devices, place, chance = heappop(self._due)
            self._accrue(due_ns)
            for device in devices:
                self._apply(due_ns, device, place, chance)
        self._accrue(time_ns + 1)

    def _apply(self, due_ns: int, device: int, place: int | None, chance: float) -> None:
        belief = self._belief(device)
        if place is None:
            self._believe(device, {})
        elif due_ns < self._leaves_ns[device]:
            belief = {there: p * (1 - chance) for there, p in belief.items()}
            self._believe(device, {**belief, place: belief.get(place, 0) + chance})

    def _belief(self, device: int) -> Belief:
        place = self._place[device]
        return self._doubts.get(device, {}) if place is None else {place: 1.0}

    def _believe(self, device: int, belief: Belief) -> None:
        counts = self._counts[self._class_of[device]]
        for place, chance in self._belief(device).items():
            counts[place] -= chance
        likeliest = max(belief, key=belief.__getitem__, default=None)
        self._doubts.pop(device, None)
        self._place[device] = None
        if likeliest is not None and belief[likeliest] >= _SURE:
            self._place[device], belief = likeliest, {likeliest: 1.0}
        elif belief:
            self._doubts[device] = belief
        for place, chance in belief.items():
            counts[place] += chance
        self._stale = True

    def _accrue(self, time_ns: int) -> None:
        rounds = self._point.rounds_before(time_ns)
        if rounds <= self._rounds:
            return
        if self._planner.spec.estimated_rates:  # or the first guess would last until an asking
            self._planner.estimate_rates(rounds)
            self._stale = True
        if self._stale:
            self._refresh(time_ns)
        self._samples += self._per_round * (rounds - self._rounds)
        self._rounds = rounds
        if not self._doubts:
            self._reviewed = rounds
        elif (rounds - self._reviewed) * self._busiest >= _REVIEW_GAPS:
            self._weigh_silence(rounds - self._reviewed)
            self._reviewed = rounds

    def _refresh(self, time_ns: int) -> None:
        """Work out each class's chance of surviving on each channel, and the samples a round."""
        fleet, channels, managed = self._fleet, self._point.channels, self._fleet.managed
        rate = self._planner.classes["rate"]
        overlap = fleet.overlaps(
            np.concatenate([rate, fleet.rate[managed:]]), fleet.reported_exposure
        )
        pinned_log = np.log1p(-np.minimum(overlap[:, :managed], _NEARLY_ONE))
        hopping_log = np.log1p(-np.minimum(overlap / channels, _NEARLY_ONE))
        counts = np.where(self._counts > 1e-9, self._counts, 0)
        tries = self._tries[0] / self._tries[1]  # a device that retries weighs as several
        loads, own = counts * tries, (np.minimum(counts, 1) * tries)[fleet.witness]
        hoppers = hopping_log[:, :managed] @ loads[:, HOPPING]
        if len(fleet.rate) > managed:  # devices that no gateway hears still hop and interfere
            strays = fleet.present(time_ns - 1) * (fleet.channel < 0)
            hoppers += hopping_log[:, managed:] @ strays[managed:]
        everyone = pinned_log @ loads[:, :channels] + hoppers[:, None]
        itself = np.arange(len(fleet.witness)), fleet.witness  # a packet does not meet its sender
        pinned = np.exp(everyone - pinned_log[itself][:, None] * own[:, :channels])
        hopping = np.exp(everyone - (hopping_log[itself] * own[:, HOPPING])[:, None])
        self._survival[0], self._survival[1] = self._mean @ pinned, self._mean @ hopping
        expected = counts[:, :channels] * self._survival[0]
        expected += counts[:, HOPPING, None] / channels * self._survival[1]
        self._per_round, self._busiest, self._stale = rate @ expected, rate.max(), False

    def _weigh_silence(self, rounds: float) -> None:
        """Bayes' rule: a device that stays unheard is likelier to be where little gets through."""
        channels = self._planner.channels
        quality = np.minimum(1, (channels["successes"] + 1) / (channels["samples"] + 2))
        heard: Floats = self._survival * quality * self._planner.classes["rate"][:, None] * rounds
        expected = np.column_stack(
            [heard[0], heard[1].mean(axis=1), np.zeros(len(heard[0]))]
        ).tolist()
        for device, belief in list(self._doubts.items()):
            missed = expected[self._class_of[device]]
            weights = {there: p * math.exp(-min(missed[there], 50)) for there, p in belief.items()}
            total = sum(weights.values())
            self._believe(device, {there: weight / total for there, weight in weights.items()})

    def _credit_retries(self, uplink: Report) -> None:
        """Retries depend on the quality being estimated, so they are counted and not predicted."""
        stay, c = (uplink.header.command, uplink.header.place), self._class_of[uplink.header.device]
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
