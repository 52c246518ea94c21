"""What slow fading and mobility cost, in time and in memory."""

import sys
from collections.abc import Iterator

import numpy as np
from measure import measure
from realistic import city
from timing import Row, in_turns, timed

import iotsim

WAYPOINTS = {"kind": "waypoint", "speed": "30 km/h", "pause": "10 min"}
SLOW, MOVING = {"radio.slow_fading": "typical"}, {"devices.0.mobility": WAYPOINTS}


def vans() -> iotsim.Scenario:
    """10,000 moving devices among 100 gateways, which stand 4 km apart."""
    places = [f"{km} km" for km in range(-18, 19, 4)]
    group = {"count": 10_000, "traffic": {"kind": "poisson", "interval": "30 min"}}
    group |= {"placement": {"kind": "disc", "radius": "18 km"}, "mobility": WAYPOINTS}
    gateways = [{"position": [x, y]} for x in places for y in places]
    return city("adr").updated({"devices": [group], "gateways": gateways, "duration": "3 h"})


SIZES = {
    "short": lambda: city("adr", duration="2 h", **SLOW, **MOVING),
    "long": lambda: city("adr", duration="20 h", **SLOW, **MOVING),
    "vans": vans,
}


def changing() -> Iterator[Row]:
    studies = [city("ucb", regret="off", **changes) for changes in ({}, SLOW, MOVING)]
    runs = [study.updated({"duration": hours}) for study in studies for hours in ("1 h", "6 h")]
    for run in runs[::2]:
        timed(run)  # compile and import first
    # The times are close, and a machine's speed drifts, so the best of three is too rough.
    seconds = in_turns(np.mean, *(lambda run=run: timed(run)[0] for run in runs), turns=10)
    still, slow, moving = np.subtract(seconds[1::2], seconds[::2])  # so that set-up cancels
    yield "The city, `ucb`: time with slow fading, over that without", slow / still, "<=", 1.25
    yield "Time with moving devices, over that without", moving / still, "<=", 1.6
    short, long, many = (measure(sys.executable, __file__, size).peak_bytes for size in SIZES)
    yield "With both: memory for 20 hours, over that for 2 hours", long / short, "<=", 1.2
    yield "10,000 moving devices among 100 gateways: GB", many / 1e9, "<=", 1


if __name__ == "__main__":
    iotsim.run(SIZES[sys.argv[1]]().updated({"regret": "off"}), runs=1, jobs=1, progress=False)
