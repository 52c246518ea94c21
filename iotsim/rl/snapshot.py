"""Serialises an agent, with all the state and user code that it refers to.

A run loads the agent from these bytes. They also identify the agent, so a retrained agent is never
mistaken for its earlier version.
"""

import io
import sys
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from iotsim.policies.hosting.fingerprint import _user_file


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles the user's modules by value. A worker that imported one would get it untrained."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.registered: list[ModuleType] = []

    def reducer_override(self, item: object) -> Any:
        if isinstance(item, ModuleType):
            self._take_by_value(item.__name__)
        elif isinstance(item, type | FunctionType):
            self._take_by_value(item.__module__)
        reduced = super().reducer_override(item)
        if isinstance(item, type) and reduced is not NotImplemented and len(reduced) > 2:
            # Drop the class's random identifier. With it the bytes would differ in each process,
            # and loading them here would overwrite the user's own class, and not make a copy.
            make, (*arguments, _, extra), *state = reduced
            return (make, (*arguments, None, extra), *state)
        return reduced

    def _take_by_value(self, name: str) -> None:
        file = _user_file(name)
        taken = cloudpickle.list_registry_pickle_by_value()
        if file and file.suffix == ".py" and name != "__main__" and name not in taken:
            cloudpickle.register_pickle_by_value(sys.modules[name])
            self.registered.append(sys.modules[name])


def snapshot(agent: object) -> bytes:
    """Return the agent as bytes, from which each `pickle.loads` makes an independent copy."""
    file = io.BytesIO()
    pickler = _Pickler(file)
    try:
        pickler.dump(agent)
    finally:
        for module in pickler.registered:
            cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()
