"""Lays out one run's devices, links and gateways in the arrays that the compiled loop takes."""

from functools import cache
from typing import Any

import numpy as np

from iotsim._jit import Records
from iotsim._types import Floats
from iotsim.fast.open_loop import devices, medium, powers
from iotsim.fast.open_loop.events import EVENT
from iotsim.fast.open_loop.loop import RUN, LoopState
from iotsim.fast.open_loop.queues import ENTRY
from iotsim.fast.records import make_records
from iotsim.lorawan.class_a import RETRY_DELAY_NS
from iotsim.lorawan.duty_cycle import RULES
from iotsim.lorawan.regions import Band
from iotsim.radio.capture import spare_ns
from iotsim.radio.coverage import Coverage
from iotsim.radio.hashed_draws import normal_table
from iotsim.radio.lora import SPREADING_FACTORS
from iotsim.radio.measured_links import MeasuredLinks
from iotsim.radio.medium import OUTCOMES
from iotsim.radio.propagation import NEAREST_M, LogDistance
from iotsim.world.deployment import Deployment, by_device
from iotsim.world.spec import Group, SweepPoint

_LATENCIES_HELD = 8192
_STEPS = 4096  # of distance; beyond them, a rough gain is that of the last


def _gain(loss_db: Floats) -> Floats:
    return 10 ** (-loss_db / 10)


def mask_of(point: SweepPoint, group: Group) -> tuple[int, ...]:
    """Return the channels over which the group hops."""
    return group.fixed_mask or group.mask or tuple(range(point.channels))


def initial_state(
    point: SweepPoint, deployment: Deployment, qualities: Floats, start_order_key: int
) -> LoopState:
    """Return the state at time 0, with no noise. The loop reads `qualities` as they change."""
    airtimes_ns, config = np.unique(deployment.airtime_ns, return_inverse=True)
    return LoopState(
        runs=_run(point, deployment.coverage, start_order_key),
        heap=np.zeros(point.devices + len(point.groups), EVENT),
        pool=np.zeros(1, ENTRY),
        devices=make_records(
            devices.DEVICE,
            point.devices,
            number=np.arange(point.devices),
            group=deployment.group,
            config=config,
            airtime_ns=deployment.airtime_ns,
        ),
        groups=_groups(point),
        mac=_mac(point, airtimes_ns.tolist()),
        medium=_medium(point, deployment.coverage, qualities),
        tables=_link_tables(deployment.coverage),
        outcomes=np.zeros((point.channels, len(OUTCOMES)), np.int64),
        latencies_ns=np.zeros(_LATENCIES_HELD, np.int64),
    )


def _run(point: SweepPoint, coverage: Coverage | None, start_order_key: int) -> Records:
    access, lora = point.access, point.lora
    radio: dict[str, Any] = {"ack_wait_ns": point.round_trip_ns}
    if lora and coverage:
        radio = {
            "listening_ns": lora.windows.listening_ns,
            "ack_wait_ns": lora.windows.listening_ns,
            "retry_delay_ns": RETRY_DELAY_NS,
            "rule": medium.RULE_OF[lora.capture],
            "spare_ns": [spare_ns(lora.modem, sf) for sf in SPREADING_FACTORS],
            "exponent": lora.path_loss.exponent,
            "varies": coverage.varies,
        }
    return make_records(
        RUN,
        1,
        duration_ns=point.duration_ns,
        warmup_ns=point.warmup_ns,
        slot_ns=access.slot_ns if access.slotted else 0,
        lead_ns=access.guard_ns // 2,
        start_order_key=start_order_key,
        **radio,
    )


def _groups(point: SweepPoint) -> Records:
    names = "leaves_ns", "queue_capacity", "nb_trans", "retry_spread_ns", "newest_wins", "managed"
    return make_records(
        devices.GROUP,
        len(point.groups),
        **{name: [getattr(group, name) for group in point.groups] for name in names},
        hops=[group.channel is None for group in point.groups],
        channels=[len(mask_of(point, group)) for group in point.groups],
        drawn=devices.DRAWS_HELD,
    )


def _mac(point: SweepPoint, airtimes_ns: list[int]) -> devices.MacTables:
    masks = np.array([np.resize(mask_of(point, group), point.channels) for group in point.groups])
    band_of, lora = np.zeros(point.channels, np.int64), point.lora
    allowances = np.zeros((len(airtimes_ns), 0), devices.ALLOWANCE)
    if lora and any(band.duty < 1 for band in lora.bands):
        bands = sorted(set(lora.bands))
        band_of[:] = [bands.index(band) for band in lora.bands]
        rows = [[_allowance(lora.duty_cycle, band, ns) for band in bands] for ns in airtimes_ns]
        allowances = np.array(rows, devices.ALLOWANCE)
    sub_bands = np.zeros((point.devices, allowances.shape[1]), devices.SUB_BAND)
    return devices.MacTables(masks, band_of, allowances, sub_bands, np.empty_like(band_of))


@cache
def _allowance(rule: str, band: Band, airtime_ns: int) -> tuple[int, int]:
    """Ask the duty-cycle rule how many packets close a sub-band, and for how long."""
    if band.duty == 1:
        return 1, 0
    duty_cycle, packets = RULES[rule](airtime_ns), 0
    while not (packets and (closed_ns := duty_cycle.opens_ns(band, airtime_ns))):
        duty_cycle.spend(band, 0, airtime_ns)
        packets += 1
    return packets, closed_ns


def _medium(point: SweepPoint, coverage: Coverage | None, qualities: Floats) -> medium.Medium:
    rows = by_device(point, [group.qualities for group in point.groups])
    sender: dict[str, Any] = {"quality_row": rows}
    links = np.zeros(0, powers.LINK)
    if coverage:
        propagation, tx_power_mw = coverage.propagation, _gain(-coverage.tx_power_dbm)
        mean_mw = tx_power_mw[coverage.senders] * _gain(coverage.loss_db)
        links = make_records(powers.LINK, len(mean_mw), mean_mw=mean_mw, gateway=coverage.gateways)
        needed_mw = np.array([coverage.receiver.least_power_mw(sf) for sf in SPREADING_FACTORS])
        sender |= {
            "x_m": propagation.devices_m[:, 0],
            "y_m": propagation.devices_m[:, 1],
            "tx_power_mw": tx_power_mw,
            "needed_mw": needed_mw[coverage.sf - 7],
            "first_link": coverage.starts[:-1],
            "end_link": coverage.starts[1:],
            "sf": coverage.sf,
        }
        if isinstance(propagation, LogDistance):
            sender["shadow_first"], sender["shadow_step"] = propagation.offsets
    demodulators = [gateway.demodulators or point.devices for gateway in point.gateways]
    return medium.Medium(
        channels=np.zeros(point.channels, medium.CHANNEL),
        recent=np.zeros((point.channels, 2), medium.PACKET),
        qualities=qualities,
        noise=make_records(powers.NOISE, (point.channels, len(demodulators)), good=1),
        gateways=make_records(medium.GATEWAY, len(demodulators), free_demodulators=demodulators),
        senders=make_records(powers.SENDER, point.devices, **sender),
        links=links,
    )


def _link_tables(coverage: Coverage | None) -> powers.LinkTables:
    none = np.zeros(0)
    measured = np.zeros((0, 0), powers.MEASURED_LINK)
    if not coverage:
        return powers.LinkTables(np.zeros((0, 2)), none, none, none, none, measured)
    propagation, shadows, most_gains = coverage.propagation, none, none
    if isinstance(propagation, MeasuredLinks):
        loss_db, sigma_db = np.moveaxis(propagation.table, -1, 0)
        fields = {"key": propagation.keys[:, None], "gain": _gain(loss_db), "sigma_db": sigma_db}
        measured = make_records(powers.MEASURED_LINK, loss_db.shape, **fields)
    else:
        assert isinstance(propagation, LogDistance)
        shadows = _gain(propagation.model.at(1.0) + propagation.shadows_db)
        nearest_m = np.maximum(NEAREST_M, np.arange(_STEPS) * powers.STEP_M)
        most_gains = nearest_m**-propagation.model.exponent
    fades = _gain(-coverage.fading.shuffled_db()) if coverage.varies else np.ones(1)
    gateways_m = np.ascontiguousarray(propagation.gateways_m, float)
    return powers.LinkTables(gateways_m, shadows, most_gains, fades, normal_table(), measured)
