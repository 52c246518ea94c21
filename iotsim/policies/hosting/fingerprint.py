"""A digest of a class defined in a script or notebook, stable from one process to the next.

A pickle will not do, as it holds random identifiers; nor will the source, which a notebook may
lack and which omits the globals that the class reads.
"""

import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from iotsim._sources import PACKAGE

_BOOKKEEPING = {"__module__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__"}
_BOOKKEEPING |= {"_abc_impl", "__dataclass_fields__", "__dataclass_params__", "__annotations__"}


def fingerprint(item: object) -> str:
    """Digest the item's code and everything of the user's that the code refers to."""
    return hashlib.sha256(repr(_outline(item, [])).encode()).hexdigest()


def _user_file(module_name: str | None) -> Path | None:
    """The file of a module that is not an installed library."""
    name = getattr(sys.modules.get(module_name or ""), "__file__", None)
    library = (sys.prefix, sys.base_prefix, str(PACKAGE))
    if not name or name.startswith(library) or "site-packages" in name:
        return None
    return Path(name)


def _is_library(item: Any) -> bool:
    name = item.__module__
    return name != "__main__" and name in sys.modules and not _user_file(name)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _outline(item: Any, enclosing: list[int]) -> object:
    if id(item) in enclosing:
        return enclosing.index(id(item))

    def inner(*parts: object) -> list[object]:
        return [_outline(part, [*enclosing, id(item)]) for part in parts]

    if item is None or isinstance(item, bool | int | float | str | bytes):
        return item
    if isinstance(item, list | tuple):
        return inner(*item)
    if isinstance(item, set | frozenset):
        return sorted(map(repr, inner(*item)))
    if isinstance(item, dict):
        return inner(*item.keys(), *item.values())
    if isinstance(item, ModuleType):
        file = _user_file(item.__name__)
        return item.__name__, file.read_bytes() if file and file.is_file() else None
    if isinstance(item, CodeType):
        return inner(item.co_code, item.co_consts, item.co_names)
    if isinstance(item, type | FunctionType) and _is_library(item):
        return item.__module__, item.__qualname__
    if isinstance(item, type):
        members = {key: value for key, value in vars(item).items() if key not in _BOOKKEEPING}
        return inner(item.__name__, item.__bases__, sorted(members.items()))
    if isinstance(item, FunctionType):
        used = [item.__globals__.get(name) for name in _names(item.__code__)]
        cells = [cell.cell_contents for cell in item.__closure__ or ()]
        return inner(item.__code__, item.__defaults__, item.__kwdefaults__, used, cells)
    if isinstance(item, property):
        return inner(item.fget, item.fset)
    for wrapped in ("__wrapped__", "func"):  # decorated functions and partials
        if isinstance(getattr(item, wrapped, None), FunctionType):
            return inner(*(getattr(item, name, None) for name in (wrapped, "args", "keywords")))
    if not _is_library(type(item)):
        slots = [getattr(item, name, None) for name in getattr(item, "__slots__", ())]
        return inner(type(item), getattr(item, "__dict__", None), slots)
    return cloudpickle.dumps(item)
