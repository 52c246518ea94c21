"""Puts a script's tables and figures into the manual, so that each figure stands in one place."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from scipy import stats

import iotsim

DOCS = Path(__file__).parents[1] / "docs"
RESULTS = DOCS.parent / "results"


def study(name: str, changes: dict) -> iotsim.Results:
    """Run a bundled scenario with these changes. Stored runs are not repeated."""
    return iotsim.run(iotsim.load_scenario(name, changes), out=True, report=False)


def measure(name: str, changes: dict):
    """The `runs` table of such a study."""
    return study(name, changes).runs


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headers, ["---"] * len(headers), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def half_width(values) -> float:
    return float(stats.t.ppf(0.975, len(values) - 1) * np.std(values, ddof=1) / len(values) ** 0.5)


def interval(values, digits: int = 1, sign: str = "") -> str:
    """The mean, with half of its 95% interval."""
    return f"{np.mean(values):{sign},.{digits}f} ± {half_width(values):,.{digits}f}"


def publish(name: str, text: str) -> None:
    """Print the text, and write it between the manual's <!-- name --> and <!-- end --> marks."""
    print(f"\n{text}\n", flush=True)
    block = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in DOCS.glob("*.md"):
        content, found = block.subn(lambda m: f"{m[1]}{text}\n{m[2]}", page.read_text("utf-8"))
        if found:
            page.write_text(content, "utf-8")
            return
    raise LookupError(f"no page in {DOCS} has a <!-- {name} --> mark")


def save(figure, name: str) -> None:
    (DOCS / "figures").mkdir(exist_ok=True)
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=110)
