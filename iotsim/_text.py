"""Small helpers for the wording of messages."""


def count(number: int, noun: str) -> str:
    """Write "1 row" or "2,000 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def shorten(text: str) -> str:
    """Cut a value down to what fits in a message."""
    return text if len(text) <= 60 else text[:57] + "..."
