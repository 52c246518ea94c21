"""A progress bar for an import that takes a while."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_AFTER_S = 0.5


@contextmanager
def progress_bar(name: str) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share done. Only a terminal shows the bar."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda share: None
        return
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task("Reading " + "".join(filter(str.isprintable, name)), total=1)
    started = time.monotonic()
    with ExitStack() as shown:

        def advance(share: float) -> None:
            bar.update(task, completed=share)
            if not bar.live.is_started and time.monotonic() - started >= _AFTER_S:
                shown.enter_context(bar)

        yield advance
