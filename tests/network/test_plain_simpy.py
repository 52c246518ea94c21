"""Ordinary SimPy works inside a real run's environment, and leaves the run as it was."""

import pytest
import simpy
from support import scenario

from iotsim.network.engine import Run
from iotsim.scenario.scenario import points

S = 10**9


def store(env, seen):
    def producer():
        for item in "ab":
            yield env.timeout(S)
            yield shelf.put(item)

    shelf = simpy.Store(env)
    env.process(producer())
    for _ in range(2):
        item = yield shelf.get()
        seen.append((item, env.now))


def resource(env, seen):
    def user(name):
        with desk.request() as turn:
            yield turn
            seen.append((name, env.now))
            yield env.timeout(3 * S)

    desk = simpy.Resource(env, capacity=1)
    yield env.process(user("a")) & env.process(user("b"))


def condition(env, seen):
    done = yield env.timeout(2 * S, "a") | env.timeout(5 * S, "b")
    seen.append((*done.values(), env.now))


def interrupt(env, seen):
    def sleeper():
        try:
            yield env.timeout(9 * S)
        except simpy.Interrupt as interruption:
            seen.append((interruption.cause, env.now))

    sleeping = env.process(sleeper())
    yield env.timeout(4 * S)
    sleeping.interrupt("a")


def two_wait_on_a_process(env, seen):
    def worker():
        yield env.timeout(7 * S)
        return "a"

    def waiter():
        seen.append(((yield working), env.now))

    working = env.process(worker())
    yield env.process(waiter()) & env.process(waiter())


def new_run():
    point = next(points(scenario(slots=50)))
    return Run(point, point.policies[0], 0, {})


@pytest.mark.parametrize(
    ("process", "expected"),
    [
        (store, [("a", S), ("b", 2 * S)]),
        (resource, [("a", 0), ("b", 3 * S)]),
        (condition, [("a", 2 * S)]),
        (interrupt, [("a", 4 * S)]),
        (two_wait_on_a_process, [("a", 7 * S)] * 2),
    ],
)
def test_simpy_works_in_a_run(process, expected):
    run, seen = new_run(), []
    env = run.network.env
    assert type(env) is simpy.Environment
    env.process(process(env, seen))
    metrics = run.finish().metrics
    assert seen == expected
    assert metrics["transmissions"] > 0
    assert metrics == new_run().finish().metrics


def test_an_exception_in_a_process_comes_out_as_it_was_raised():
    def failing(env):
        yield env.timeout(S)
        raise raised from KeyError("the cause")

    run, raised = new_run(), OSError(28, "No space left on device", "packets.parquet")
    run.network.env.process(failing(run.network.env))
    with pytest.raises(OSError) as caught:
        run.finish()
    assert caught.value is raised and isinstance(raised.__cause__, KeyError)
