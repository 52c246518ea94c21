"""Simulates one run on its sweep point's engine, or the reference run for measured regret."""

from dataclasses import replace

from iotsim.policies.catalog import PolicySpec
from iotsim.results.record import RunRecord
from iotsim.results.storage.log_writer import LogWriter
from iotsim.world.spec import SweepPoint


def simulate(
    point: SweepPoint, policy: PolicySpec, run: int, logs: dict[str, LogWriter]
) -> RunRecord:
    if point.engine == "fast":
        from iotsim.fast.slotted import runner as fast

        return fast.simulate(point, policy, run)
    from iotsim.network import engine as network

    return network.simulate(point, policy, run, logs)


def reference(point: SweepPoint, run: int) -> RunRecord:
    """Run the oracle on the same traffic, with instant, certain commands that take no airtime.

    On the ideal radio the oracle mutes surplus devices, as the optimum of expected regret does.
    """
    control = replace(
        point.control,
        period_ns=point.round_ns,
        after_uplink=False,
        fallback_after=0,
        free_commands=True,
        starts_hopping=False,
        spread=point.control.spread and point.lora is not None,
    )
    record = simulate(replace(point, control=control), PolicySpec("oracle", "oracle"), run, {})
    return RunRecord(
        {}, {"series": {"managed_arrivals": record.tables["series"]["managed_arrivals"]}}
    )
