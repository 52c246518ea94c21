"""Speed and memory, as ratios within one run. Usage: python benchmarks/bench.py [NAME ...]

Each benchmark rewrites its table in docs/performance.md.

iotsim is timed through `iotsim.run`, with its set-up and its tables. Each speed is the best of
three, with the things compared taking turns. Run it on an idle machine; it needs Linux or macOS.
"""

import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from baselines import bare_simpy, plain_numpy
from changing import changing
from estimates import estimates
from importing import importing
from measure import Usage, measure
from open_loop import million, open_loop
from own_rules import own_rules
from realistic import javascript, realistic
from scaling import scaling
from stepping import stepping
from timing import Row, in_turns, packet_rate, show, timed

import iotsim
from iotsim.allocation.load import make_classes
from iotsim.allocation.solver import best_plan

COMMAND = [sys.executable, "-m", "iotsim"]


def crowd(devices: int, channels: int, slots: int) -> dict:
    """Return scenario changes: UCB, qualities 0.5 to 0.9, and half a packet a slot per channel."""
    return {
        "duration": f"{slots} slots",
        "policies": ["ucb"],
        "channels.quality": np.linspace(0.5, 0.9, channels).round(3).tolist(),
        "devices.0.count": devices,
        "devices.0.traffic.p": 0.5 * channels / devices,
    }


def command(*words: str, **changes: object) -> Usage:
    """Measure a command in a new folder, with a `--set` option for each change."""
    settings = [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]
    return measure(*words, *settings, quiet=True)


study = partial(command, *COMMAND, "run", "paper-left", "--no-report")


def fast() -> Iterator[Row]:
    slots = 10**7
    for policy in ("ucb", "cautious-greedy"):
        changes = {"duration": f"{slots} slots", "policies": [policy], "engine": "fast"}
        scenario = iotsim.load_scenario("paper-left", changes)
        ours, a, b = in_turns(
            max,
            lambda scenario=scenario: slots / timed(scenario)[0],
            lambda: bare_simpy(30, 300_000),
            lambda: plain_numpy(5_000),
        )
        print(f"  ({1e9 / ours:.0f} ns a slot; A {1e6 / a:.2f} us a packet; B {1e6 / b:.0f} us)")
        yield f"`paper-left`, `{policy}`: speed over plain NumPy's", ours / b, ">=", 500
        yield "Its slots in the time of one packet of bare SimPy", ours / a, ">=", 20

    def seconds(devices: int) -> float:
        changes = crowd(devices, 16, 10**6) | {"engine": "fast"}
        return timed(iotsim.load_scenario("paper-left", changes))[0]

    few, many = in_turns(min, partial(seconds, 1_000), partial(seconds, 100_000))
    yield (
        "`ucb` on 16 channels: time for 100,000 devices over 1,000, at equal load",
        many / few,
        "<=",
        2,
    )


def crowds() -> Iterator[Row]:
    for devices, packets in ((1_000, 400_000), (100_000, 1_000_000)):
        scenario = iotsim.load_scenario("paper-left", crowd(devices, 8, packets // 4))
        ours, a = in_turns(
            max, partial(packet_rate, scenario), partial(bare_simpy, devices, packets)
        )
        print(f"  ({1e6 / ours:.1f} us a packet; A {1e6 / a:.2f} us)")
        yield (
            f"The ideal radio, `ucb`, {devices:,} devices: speed over bare SimPy's",
            ours / a,
            ">=",
            0.25,
        )
    changes = {"devices.0.count": 10_000, "radio.capture": "pairwise", "duration": "40000 s"}
    scenario = iotsim.load_scenario("lorasim", changes)
    ours, a = in_turns(max, partial(packet_rate, scenario), partial(bare_simpy, 10_000, 400_000))
    yield "`lorasim`, 10,000 devices: speed over bare SimPy's", ours / a, ">=", 0.2


def memory() -> Iterator[Row]:
    few, many = (study("--runs", "1", **crowd(n, 8, 25_000)).peak_bytes for n in (1_000, 1_000_000))
    yield "A million devices on the ideal radio: kB each", (many - few) / 999_000 / 1000, "<=", 2.5
    words = "--runs", "1", "--log", "packets,commands"
    short, long = (study(*words, **crowd(1_000, 8, slots)) for slots in (50_000, 500_000))
    print(f"  ({short.peak_bytes / 1e6:.0f} MB, then {long.peak_bytes / 1e6:.0f} MB)")
    yield (
        "Memory for ten times the duration, with both logs on",
        long.peak_bytes / short.peak_bytes,
        "<=",
        1.2,
    )
    yield "Time for the same", long.cpu_seconds / short.cpu_seconds, "<=", 12


def overheads() -> Iterator[Row]:
    def seconds(jobs: int) -> float:
        return study("--runs", "24", "--jobs", str(jobs), **crowd(1_000, 8, 25_000)).wall_seconds

    yield "Two workers: speed over one's, measured once", seconds(1) / seconds(2), ">=", 1.7
    numpy, usage, tiny = in_turns(
        min,
        lambda: command(sys.executable, "-c", "import numpy").wall_seconds,
        lambda: command(*COMMAND, "--help").wall_seconds,
        lambda: study("--runs", "2", duration="100 slots").wall_seconds,
    )
    print(f"  (import numpy {numpy:.3f} s)")
    yield "`iotsim --help`: time over `import numpy`'s", usage / numpy, "<=", 3
    yield "A tiny run with no report: time over `import numpy`'s", tiny / numpy, "<=", 15

    rng = np.random.default_rng(0)
    classes = make_classes((5_000, p, 0.0, 0) for p in rng.uniform(1e-5, 2e-4, 20))
    best_plan(classes, rng.uniform(0.1, 1, 16))  # compile first
    started = time.process_time()
    best_plan(classes, rng.uniform(0.1, 1, 16))
    yield (
        "Solving for 100,000 devices with 20 traffic rates on 16 channels: seconds",
        time.process_time() - started,
        "<=",
        1,
    )


BENCHMARKS = (
    fast,
    open_loop,
    million,
    own_rules,
    crowds,
    realistic,
    javascript,
    changing,
    memory,
    overheads,
    importing,
    stepping,
    scaling,
    estimates,
)

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1] / "analysis"))
    from publish import publish, table

    timed(iotsim.load_scenario("paper-left", {"engine": "fast"}))  # compile and import first
    for benchmark in BENCHMARKS:
        if benchmark.__name__ in sys.argv or len(sys.argv) == 1:
            name = benchmark.__name__
            publish(f"bench {name}", table([f"`{name}`", "Measured"], show(benchmark())))
