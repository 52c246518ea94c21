"""Runs one policy on one network."""

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from iotsim.network.builder import Network
from iotsim.network.recorder import RunRecorder
from iotsim.policies.catalog import PolicySpec
from iotsim.results.record import RunRecord
from iotsim.results.storage.log_writer import Log
from iotsim.world.spec import SweepPoint

_MANY_DEVICES = 20_000


def simulate(point: SweepPoint, policy: PolicySpec, run: int, logs: Mapping[str, Log]) -> RunRecord:
    with _rare_collections():
        record = _simulate(point, policy, run, logs)
    if point.devices >= _MANY_DEVICES:
        gc.collect()  # processes hold themselves in cycles; free them before the next run
    return record


def _simulate(
    point: SweepPoint, policy: PolicySpec, run: int, logs: Mapping[str, Log]
) -> RunRecord:
    network = Network(point, policy, run, logs)
    return finish(network, RunRecorder(network))


def finish(network: Network, recorder: RunRecorder) -> RunRecord:
    """Simulate what is left of a run."""
    point = network.point
    network.env.run_until(point.duration_ns + point.longest_ns + 1)  # packets on air may finish
    for device in network.devices:
        device.settle(point.duration_ns)
    return recorder.record()


@contextmanager
def _rare_collections() -> Iterator[None]:
    """A run makes no cyclic garbage, and scanning its devices for some can double its time."""
    usual = gc.get_threshold()
    gc.set_threshold(max(usual[0], 1_000_000), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)
