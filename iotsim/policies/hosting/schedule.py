"""When the policy is asked. Rounds count from 1. Plain Python that the fast engine compiles."""


def next_update(earliest: int, period_ns: int, round_ns: int) -> int:
    """The first round from `earliest` on in which the policy is asked.

    A period of 0 means doubling. Otherwise each period's asking is in the first round that
    starts no earlier than the period does.
    """
    if period_ns == round_ns or earliest <= 1:
        return max(1, earliest)
    if period_ns == 0:
        update = 1
        while update < earliest:
            update *= 2
        return update
    periods = (earliest - 2) * round_ns // period_ns + 1
    return -(-periods * period_ns // round_ns) + 1


def updates_until(last: int, period_ns: int, round_ns: int) -> int:
    """How many askings rounds 1 to `last` hold."""
    if last < 1:
        return 0
    return (last - 1) * round_ns // period_ns + 1 if period_ns else last.bit_length()


def turn_rounds(rate: float, horizon: int) -> int:
    """How long muted devices wait for their turn: ten mean gaps, or a tenth of the run if less."""
    return max(1, round(min(10 / rate, horizon / 10)))
