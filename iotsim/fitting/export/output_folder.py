"""Writes a fit into a folder that may hold a user's own files."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from iotsim._text import listed
from iotsim.errors import InputError, RunError
from iotsim.results.storage.atomic_write import write_file


def refuse_clashes(
    folder: Path, names: Iterable[str], inputs: Iterable[Path], overwrite: bool
) -> None:
    """Raise `InputError` if writing `names` into `folder` would replace something it must not.

    An input file or a folder is never replaced, and any other file only with `overwrite`.
    """
    if blocking := [p for p in (folder, *folder.parents) if p.exists() and not p.is_dir()]:
        raise InputError(f"{blocking[0]} is a file. Name a folder to write to.")
    taken = [
        folder / name for name in names if (folder / name).exists() or (folder / name).is_symlink()
    ]
    kept = {path.resolve() for path in inputs}
    for path in taken:
        if path.is_dir() or path.resolve() in kept:
            what = "a folder" if path.is_dir() else "one of the files to be read"
            raise InputError(f"{path} is {what}, and would be replaced. Write to another folder.")
    if taken and not overwrite:
        raise InputError(
            f"{folder} already has {listed([path.name for path in taken])}. Write to another "
            "folder, or replace with --overwrite (in Python, overwrite=True)."
        )


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        try:
            write_file(folder / name, content)
        except RunError as error:
            raise RunError(str(error).partition(". Finished")[0]) from None
