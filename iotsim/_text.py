"""Small helpers for the wording of messages."""


def count(number: int, noun: str) -> str:
    """Write "1 row" or "2,000 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def shorten(text: str) -> str:
    """Cut a value down to what fits in a message."""
    return text if len(text) <= 60 else text[:57] + "..."


def time_span(seconds: float) -> str:
    """Write a time as "90 s", "20 min", "12 h" or "3.5 days"."""
    units = (("days", 86_400, 3), ("h", 3600, 2), ("min", 60, 2))  # name, seconds, the fewest shown
    unit, size = next(
        ((u, size) for u, size, fewest in units if seconds >= fewest * size), ("s", 1)
    )
    return f"{float(f'{seconds / size:.4g}'):,.10g} {unit}"
