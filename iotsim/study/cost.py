"""A rough guess at a run's time, for sharing out work and for hints. No result depends on it."""

from iotsim.policies.hosting.schedule import askings_until
from iotsim.results.manifest import REFERENCE, RunKey
from iotsim.study.plan import Plan


def run_seconds(plan: Plan, key: RunKey) -> float:
    point = plan.points[key.point]
    messages = float(plan.manifest["points"][key.point]["facts"]["messages_per_run"])
    askings = askings_until(point.horizon, point.control.period_ns, point.round_ns)
    policy = None if key.policy == REFERENCE else point.policies[key.policy]
    fast = point.engine == "fast"
    if policy and policy.plugin:
        asking_s = 5e-5 * askings
    elif policy and policy.entry.learns:
        restless = point.control.deliveries_only or policy.name == "thompson"
        asking_s = (1e-7 * point.channels if fast else 1e-5) * (
            askings if restless else min(askings, messages)
        )
    else:
        asking_s = 0.0
    if fast:
        return 0.002 + 5e-8 * messages + asking_s
    return 0.005 + 5e-6 * point.devices + (4e-5 if point.lora else 7e-6) * messages + asking_s
