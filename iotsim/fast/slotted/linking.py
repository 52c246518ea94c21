"""Hands a kernel to the loop as a function pointer, so that one cached loop serves every policy."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba

from iotsim.fast.slotted import loop

_LINKED: dict[object, Callable[..., None]] = {}


class _Pointer(numba.types.WrapperAddressProtocol):  # type: ignore[misc]
    def __init__(self, kernel: Any, arguments: tuple[Any, ...]) -> None:
        self._signature = numba.types.none(*map(numba.typeof, arguments))
        result = kernel.get_compile_result(self._signature)
        name = result.fndesc.llvm_cfunc_wrapper_name
        self._address: int = result.library.get_pointer_to_function(name)

    def __wrapper_address__(self) -> int:
        return self._address

    def signature(self) -> Any:
        return self._signature


def link(kernel: object, takes: tuple[Any, ...], rest: tuple[Any, ...]) -> Callable[..., None]:
    """Return `loop.play` with its kernel bound.

    `takes` and `rest` are example arguments of the kernel and of the loop, which give their types.
    The result does not check types: the check takes longer than a short run, and they never vary.
    """
    if kernel not in _LINKED:
        pointer = _Pointer(kernel, takes)
        play: Any = loop.play
        _LINKED[kernel] = partial(play.compile(tuple(map(numba.typeof, (pointer, *rest)))), pointer)
    return _LINKED[kernel]
