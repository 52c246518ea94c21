"""The assignment problem, and the exact solver for channels that each hold one device.

The method is the Hungarian one, with shortest augmenting paths. SciPy has it too, but compiled
policies cannot call SciPy.
"""

import numpy as np

from iotsim._jit import Records, compiled, compiled_with_arrays
from iotsim._types import Floats
from iotsim.allocation.load import Plan, count_muted, least_opening_rate, opening_bonus, weight

UNMATCHED = -1


@compiled_with_arrays
def _match_every_row(gains: Floats) -> Plan:
    """Return each column's row in the best matching. There must be no more rows than columns."""
    rows, columns = gains.shape
    root = columns  # a spare column, from which each new row's search starts
    row_of = np.full(columns + 1, UNMATCHED)
    row_price, column_price = np.zeros(rows), np.zeros(columns + 1)
    came_from = np.zeros(columns, np.int64)
    for new_row in range(rows):
        distance, reached = np.full(columns, np.inf), np.zeros(columns + 1, np.bool_)
        column, row_of[root] = root, new_row
        while row_of[column] != UNMATCHED:
            reached[column] = True
            row, nearest, step = row_of[column], root, np.inf
            for j in range(columns):
                if not reached[j]:
                    slack = row_price[row] + column_price[j] - gains[row, j]
                    if slack < distance[j]:
                        distance[j], came_from[j] = slack, column
                    if distance[j] < step:
                        nearest, step = j, distance[j]
            for j in range(columns + 1):
                if reached[j]:
                    row_price[row_of[j]] -= step
                    column_price[j] += step
                elif j != root:
                    distance[j] -= step
            column = nearest
        while column != root:
            row_of[column] = row_of[came_from[column]]
            column = came_from[column]
    return row_of[:columns]


@compiled_with_arrays
def best_matching(gains: Floats) -> Plan:
    """Return each column's row, or `UNMATCHED`, in the matching with the largest total gain.

    The gains must be finite. A pair that would gain nothing is left unmatched.
    """
    rows, columns = gains.shape
    padded = np.zeros((rows, max(rows, columns)))
    for i in range(rows):
        for j in range(columns):
            padded[i, j] = max(0.0, gains[i, j])
    row_of = _match_every_row(padded)[:columns]
    for j in range(columns):
        if row_of[j] != UNMATCHED and padded[row_of[j], j] <= 0:
            row_of[j] = UNMATCHED
    return row_of


@compiled_with_arrays
def candidates(classes: Records, plan: Plan) -> Plan:
    """Return the class of each muted device that a matching with the channels could use."""
    channels, total = plan.shape[1] - 1, 0
    for c in range(len(classes)):
        total += min(count_muted(classes, plan, c), channels)
    class_of, filled = np.zeros(total, np.int64), 0
    for c in range(len(classes)):
        for _ in range(min(count_muted(classes, plan, c), channels)):
            class_of[filled] = c
            filled += 1
    return class_of


@compiled
def holds_one_device(classes: Records) -> bool:
    """Return whether no channel can gain from a second device.

    If every overlap is at least 1/2, n devices deliver at most n / 2^(n - 1) times what the best of
    them would alone.
    """
    holds_one = True
    for device_class in classes:
        holds_one &= device_class.count == 0 or device_class.overlap >= 0.5
    return holds_one


@compiled_with_arrays
def solve_by_matching(classes: Records, bids: Records, weights: Floats, plan: Plan) -> None:
    """Fill an empty plan with the best one that has at most one device on each channel."""
    class_of, least_rate = candidates(classes, plan), least_opening_rate(classes)
    gains = np.zeros((len(bids), len(class_of)))
    for k in range(len(bids)):
        bonus = opening_bonus(classes, bids, k)
        for i, c in enumerate(class_of):
            rate = classes[c].rate
            gains[k, i] = bids[k].value * rate * weight(weights, c, k) + bonus * (
                rate >= least_rate
            )
    for i, k in enumerate(best_matching(gains)):
        if k != UNMATCHED:
            plan[class_of[i], k] += 1
