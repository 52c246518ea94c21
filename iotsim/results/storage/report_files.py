"""Writes, moves and removes the report's files, without touching a user's files beside them."""

import re
from contextlib import suppress
from pathlib import Path

from iotsim.errors import InputError
from iotsim.results.storage.atomic_write import move, remove_if_empty, write_file

PAGE, OUTDATED, COVERAGE = "report.html", "outdated-report", "coverage.graphml"
_LIST = ".written"
_TITLE = b"iotsim report</title>"


def _own_page(folder: Path) -> bytes:
    """Return the content of report.html if iotsim wrote it, or else no bytes."""
    with suppress(OSError):
        if _TITLE in (page := (folder / PAGE).read_bytes()):
            return page
    return b""


def _written(folder: Path) -> set[str]:
    """Return the relative paths of the report's files in the folder.

    They come from the hidden list and from the page's links, as a copied folder may lack the list.
    """
    names = set()
    with suppress(OSError, ValueError):
        names |= set((folder / _LIST).read_text("utf-8").splitlines()) - {PAGE, COVERAGE}
    if page := _own_page(folder):
        stems = re.findall(rb'="(figures/[\w-]+)\.(?:png|pdf)"', page)
        names |= {PAGE} | {f"{s.decode()}.{kind}" for s in stems for kind in ("png", "pdf")}
    inside = folder.resolve()
    return {
        n for n in names if (p := (folder / n).resolve()).is_relative_to(inside) and p.is_file()
    }


def _page_last(names: set[str]) -> list[str]:
    return sorted(names, key=lambda name: name == PAGE)


def _remove(folder: Path) -> None:
    for name in [*_page_last(_written(folder)), _LIST]:
        (folder / name).unlink(missing_ok=True)
    remove_if_empty(folder / "figures")


def _remove_outdated(folder: Path) -> None:
    if (folder / OUTDATED).is_dir():
        _remove(folder / OUTDATED)
        remove_if_empty(folder / OUTDATED)


def remove_report(folder: Path) -> None:
    _remove(folder)
    _remove_outdated(folder)


def set_report_aside(folder: Path) -> None:
    """Move a stale report to outdated-report/, so that it is kept but not taken as current."""
    names = _written(folder)
    if PAGE in names:
        _remove_outdated(folder)
        write_file(folder / OUTDATED / _LIST, "\n".join(sorted(names)).encode())
        for name in _page_last(names):
            move(folder / name, folder / OUTDATED / name)
    _remove(folder)


def replace_report(folder: Path, files: dict[str, bytes]) -> None:
    """Write a report, and then remove what is left of earlier ones."""
    if (folder / PAGE).exists() and not _own_page(folder):
        raise InputError(f"{folder / PAGE} was not written by iotsim; move it away")
    earlier = _written(folder)
    write_file(folder / _LIST, "\n".join(sorted({*earlier, *files})).encode())
    for name, content in files.items():
        write_file(folder / name, content)
    for name in earlier - files.keys():
        (folder / name).unlink()
    write_file(folder / _LIST, "\n".join(files).encode())
    _remove_outdated(folder)
