"""A very small study that calls every compiled function, so that all are cached."""


def exercise() -> None:
    """Call all the compiled code that Python calls, through a very small study."""
    import numpy as np
    from numpy.typing import ArrayLike

    from iotsim.allocation.instance import analyse
    from iotsim.allocation.load import make_classes
    from iotsim.allocation.solver import solves_exactly
    from iotsim.fast.slotted import runner as fast
    from iotsim.network import engine as network
    from iotsim.policies.base import Evidence, Policy
    from iotsim.policies.catalog import BUILT_IN, PolicySpec
    from iotsim.policies.hosting.planner import Planner
    from iotsim.policies.hosting.problem import Problem
    from iotsim.scenario.scenario import Scenario, points

    class Anything(Policy):
        def allocate(self, evidence: Evidence) -> ArrayLike:
            return self.problem.best(evidence.mean)

    central = [name for name, entry in BUILT_IN.items() if entry.central]
    scenario = Scenario(
        duration="60 slots",
        policies=[*central, "random", {"name": "ucb", "label": "options", "rates": "estimated"}],
        channels={"quality": [0.9, 0.5]},
        devices=[{"count": 3, "traffic": {"kind": "bernoulli", "p": 0.3}}],
    )
    point = next(points(scenario))
    for policy in point.policies:
        network.simulate(point, policy, 0, {})
        fast.simulate(point, policy, 0)
    own = {
        "devices.0.quality": [0.2, 0.9],
        "policies": ["oracle", "ucb", "selfish-thompson"],
        "control.feedback": "deliveries",
    }
    point = next(points(scenario.updated(own)))
    for policy in point.policies:
        network.simulate(point, policy, 0, {})
    point = next(points(scenario.updated({"policies": [Anything]})))
    fast.simulate(point, point.policies[0], 0)
    analyse(np.array([0.9, 0.5]), 3, 0.3, 3)
    crowd = make_classes([(3, 1.0, 0.0, 0)])
    solves_exactly(crowd, 2)
    planner = Planner(PolicySpec("ucb", ""), crowd, 2, 3, np.random.default_rng(0), spread=True)
    Problem(planner.states, crowd, planner.tie_order)._checked_plan([1, 1])
