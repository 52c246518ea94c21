"""A digest of settings, tables or a user's class, stable from one process to the next.

A pickle will not do, as it holds random identifiers; nor will a class's source, which a notebook
may lack and which omits the globals that the class reads.
"""

import hashlib
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from enum import Enum
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle

from iotsim._sources import PACKAGE

_BOOKKEEPING = {"__module__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__"}
_BOOKKEEPING |= {"_abc_impl", "__dataclass_fields__", "__dataclass_params__", "__annotations__"}

Simplify = Callable[[Any], Any]


def fingerprint(item: object, simplify: Simplify = lambda part: part) -> str:
    """Digest the item, with any code in it and everything of the user's that the code refers to.

    `simplify` sees each part first, and may give what should stand for it.
    """
    return hashlib.sha256(repr(_outline(item, [], simplify)).encode()).hexdigest()


def field_values(item: Any) -> dict[str, Any]:
    return {field.name: getattr(item, field.name, None) for field in fields(item)}


def is_table(item: object) -> bool:
    """Whether it is a pandas DataFrame, without importing pandas."""
    return hasattr(type(item), "columns") and hasattr(type(item), "to_csv")


def is_opaque(item: object) -> bool:
    """Whether it is a library's object, of which only a pickle tells anything."""
    clear = (bool, int, float, str, bytes, list, tuple, set, frozenset, Mapping, type, property)
    if item is None or isinstance(item, (*clear, ModuleType, CodeType, FunctionType, MethodType)):
        return False
    kind = type(item)
    known = kind.__module__.startswith("iotsim.") or is_table(item) or _is_array(item)
    return _is_library(kind) and not known and not _wrapped(item)


def _is_array(item: object) -> bool:
    return type(item).__module__ == "numpy" and hasattr(item, "tobytes")


def _wrapped(item: object) -> str | None:
    """The attribute that holds the function, in a decorated function or a partial."""
    names = ("__wrapped__", "func")
    return next((n for n in names if isinstance(getattr(item, n, None), FunctionType)), None)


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


def _outline(given: Any, enclosing: list[int], simplify: Simplify) -> object:
    if given is None or isinstance(given, bool | int | float | str | bytes):
        return given
    if id(given) in enclosing:
        return enclosing.index(id(given))
    item, within = simplify(given), [*enclosing, id(given)]

    def inner(*parts: object) -> list[object]:
        return [_outline(part, within, simplify) for part in parts]

    if isinstance(item, str):
        return item
    if isinstance(item, list | tuple):
        return inner(*item)
    if isinstance(item, set | frozenset):
        return sorted(map(repr, inner(*item)))
    if isinstance(item, Mapping):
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
    if isinstance(item, MethodType):
        return inner(item.__func__, item.__self__)
    if isinstance(item, Enum):
        return inner(type(item).__name__, item.name, item.value)
    if _is_array(item):
        content = inner(item.tolist()) if item.dtype.hasobject else _digest(item.tobytes())
        return str(item.dtype), item.shape, content
    if is_table(item):
        return list(map(str, item.dtypes)), _digest(item.to_csv().encode(errors="replace"))
    if wrapped := _wrapped(item):
        return inner(*(getattr(item, name, None) for name in (wrapped, "args", "keywords")))
    if is_opaque(item):
        return _digest(cloudpickle.dumps(item))
    if is_dataclass(item) and _is_library(type(item)):
        return inner(type(item), field_values(item))
    slots = [getattr(item, name, None) for name in getattr(item, "__slots__", ())]
    return inner(type(item), getattr(item, "__dict__", None), slots)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
