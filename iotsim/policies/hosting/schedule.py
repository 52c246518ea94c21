"""When policy updates happen. Rounds count from 1. The fast engine compiles this plain Python."""

DOUBLING = 0  # as a period, this means updates in rounds 1, 2, 4 and so on


def next_update(earliest: int, period_ns: int, round_ns: int) -> int:
    """Return the first round, from `earliest` on, that has a policy update.

    Each period's update is in the first round that starts no earlier than the period does.
    """
    if period_ns == round_ns or earliest <= 1:
        return max(1, earliest)
    if period_ns == DOUBLING:
        update = 1
        while update < earliest:
            update *= 2
        return update
    periods = (earliest - 2) * round_ns // period_ns + 1
    return -(-periods * period_ns // round_ns) + 1


def updates_until(last: int, period_ns: int, round_ns: int) -> int:
    """Return the number of policy updates in rounds 1 to `last`."""
    if last < 1:
        return 0
    return (last - 1) * round_ns // period_ns + 1 if period_ns else last.bit_length()


def turn_rounds(rate: float, horizon: int) -> int:
    """Return the rounds that muted devices wait before they swap with active ones.

    The wait is ten mean intervals between messages, or a tenth of the run if that is less.
    """
    return max(1, round(min(10 / rate, horizon / 10)))
