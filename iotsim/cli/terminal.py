"""Printing in which users' text is never taken for markup or control codes."""

import re
import sys
from collections.abc import Iterable, Sequence

from iotsim.report.wording import DASH, defined


def printable(text: str) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def say(text: str = "") -> None:
    print(printable(text))


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    """The first `text_columns` are aligned left, and the rest right. Nothing is cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    grid.show_header = bool(headers)
    for i, header in enumerate(headers):
        grid.add_column(
            Text(printable(header)),
            justify="left" if i < text_columns else "right",
            overflow="fold",
        )
    for row in rows:
        grid.add_row(*(Text(printable(str(cell))) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(grid)


def percent(share: float | None) -> str:
    return f"{share:.1%}" if defined(share) else DASH
