"""The built-in policies and their options, by name. Importing this compiles nothing."""

import re
from dataclasses import dataclass

from iotsim.policies.hosting.plugin import Plugin

OPTIONS = {
    "horizon": '"known" (default) or "unknown": the doubling trick on the T in the bounds',
    "rates": '"known" (default) or "estimated": learn each group\'s rate from frame counters',
    "window": 'a time such as "1 h": forget older evidence',
    "solver": '"throughput" (default) or "fair": how devices are placed',
    "explore": 'a time such as "500 slots": how long devices hop before the commitment',
}
CHOICES = {
    "horizon": ("known", "unknown"),
    "rates": ("known", "estimated"),
    "solver": ("throughput", "fair"),
}
SHARED = ("horizon", "rates", "window", "solver")
_UNBOUNDED = ("rates", "window", "solver")  # for policies with no T in their rule


@dataclass(frozen=True)
class Entry:
    summary: str
    module: str  # holds the kernel
    options: tuple[str, ...] = ()
    learns: bool = True  # from the controller's evidence
    central: bool = True


BUILT_IN = {
    "cautious-greedy": Entry(
        "greedy, but empties a channel only when sure; the paper's Algorithm 1",
        "cautious_greedy",
        SHARED,
    ),
    "ucb": Entry("the best allocation for upper confidence bounds", "ucb", SHARED),
    "etc": Entry(
        "hop at random, then commit to the estimates",
        "etc",
        ("explore", "horizon", "rates", "solver"),
    ),
    "scout": Entry("greedy, but optimistic about each channel's first device", "scout", SHARED),
    "kl-ucb": Entry("ucb with tighter, Kullback-Leibler bounds", "kl_ucb", SHARED),
    "thompson": Entry("the best allocation for a posterior draw", "thompson", _UNBOUNDED),
    "greedy": Entry("the best allocation for the estimates", "greedy", _UNBOUNDED),
    "oracle": Entry("knows the true qualities", "oracle", ("solver",), learns=False),
    "even": Entry("equal shares, never changed", "even", learns=False),
    "random": Entry(
        "each device hops at random, as in LoRaWAN", "hopping", learns=False, central=False
    ),
    "selfish-ucb": Entry(
        "each device runs UCB on its own acknowledgements", "hopping", learns=False, central=False
    ),
    "selfish-thompson": Entry(
        "each device runs Thompson sampling likewise", "hopping", learns=False, central=False
    ),
}
PLUGIN = Entry("a user's policy", "", SHARED)


def canonical(name: str) -> str:
    """Read "Cautious Greedy" and "cautious_greedy" as "cautious-greedy"."""
    return re.sub(r"[\s_-]+", "-", name.strip().lower())


@dataclass(frozen=True)
class PolicySpec:
    """One policy of a study, with its options resolved. Lengths are in rounds."""

    name: str
    label: str
    plugin: Plugin | None = None
    unknown_horizon: bool = False
    estimated_rates: bool = False
    window: int = 0
    fair: bool = False
    explore: int | None = None

    @property
    def entry(self) -> Entry:
        return PLUGIN if self.plugin else BUILT_IN[self.name]

    @property
    def selfish(self) -> bool:
        return self.is_built_in("selfish-ucb", "selfish-thompson")

    def is_built_in(self, *names: str) -> bool:
        return self.plugin is None and self.name in names
