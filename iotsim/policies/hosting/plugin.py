"""A user's policy, packed so that it can be sent to a worker with no shared disk."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import cloudpickle

from iotsim._sources import PACKAGE
from iotsim.errors import InputError, suggest
from iotsim.policies.base import Policy
from iotsim.policies.hosting.fingerprint import fingerprint
from iotsim.policies.per_device import DevicePolicy, ServerPolicy

# Each base class, with its kind and the method that it asks for.
_BASES: dict[type, tuple[str, str]] = {
    Policy: ("allocation", "allocate(self, evidence)"),
    ServerPolicy: ("server", "on_uplink(self, uplink)"),
    DevicePolicy: ("device", "choose(self)"),
}


@dataclass(frozen=True)
class Plugin:
    """A user's policy class, as source or as a pickle, with its options."""

    class_name: str
    digest: str
    filename: str = ""  # empty for a class given in Python
    code: str | bytes = field(default="", repr=False)  # the file's source, or the class pickled
    options: Mapping[str, Any] = field(default_factory=dict)
    kind: str = "allocation"

    def load(self) -> Any:
        """Return the policy class. The user's code is run afresh, so that runs share no state."""
        found: object
        if isinstance(self.code, bytes):
            found = cloudpickle.loads(self.code)
        else:
            module = ModuleType(f"_iotsim_plugin_{self.digest[:16]}")
            module.__file__ = self.filename
            sys.modules[module.__name__] = module  # dataclasses look their module up
            try:
                exec(compile(self.code, self.filename, "exec", dont_inherit=True), vars(module))
            except (Exception, SystemExit) as error:
                raise InputError(f"{self.filename} failed to load: {describe(error)}") from None
            policies = [name for name, item in vars(module).items() if _is_policy(item)]
            if self.class_name not in vars(module):
                known = suggest(self.class_name, policies) if policies else "It has no policy"
                raise InputError(f"{self.filename} has no class {self.class_name!r}. {known}")
            found = vars(module)[self.class_name]
        return _checked(found, self.class_name)


def _is_policy(item: object) -> bool:
    return isinstance(item, type) and issubclass(item, tuple(_BASES)) and item not in _BASES


def _checked(found: Any, name: str) -> Any:
    """Return `found` if it is a complete policy class of one kind, or raise `InputError`."""
    if not _is_policy(found):
        raise InputError(
            f"{name} must be a subclass of iotsim.Policy, iotsim.ServerPolicy or "
            "iotsim.DevicePolicy"
        )
    methods = [method for base, (_, method) in _BASES.items() if issubclass(found, base)]
    if len(methods) > 1:
        raise InputError(f"{name} must be a subclass of just one of iotsim's kinds of policy")
    if inspect.isabstract(found):
        raise InputError(f"{name} must define {methods[0]}")
    return found


def kind_of(policy: type) -> str:
    return next(kind for base, (kind, _) in _BASES.items() if issubclass(policy, base))


def describe(error: BaseException) -> str:
    """Describe an exception, with the last line of the user's code in its traceback."""
    own = str(PACKAGE)
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((own, "<frozen")) and "site-packages" not in frame.filename
    ]
    where = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{where}"


def from_source(source: str, filename: str, class_name: str) -> Plugin:
    return Plugin(class_name, hashlib.sha256(source.encode()).hexdigest(), filename, source)


def from_class(policy: type) -> Plugin:
    """Pack a class by value, with whatever it uses from its own module."""
    _checked(policy, policy.__name__)
    module = sys.modules.get(policy.__module__)
    if policy.__module__ in ("__main__", *cloudpickle.list_registry_pickle_by_value()):
        module = None
    try:
        if module:
            cloudpickle.register_pickle_by_value(module)
        return Plugin(policy.__name__, fingerprint(policy), code=cloudpickle.dumps(policy))
    except Exception as error:
        raise InputError(
            f"{policy.__name__} uses something that cannot be sent to a worker ({error}). "
            "Create that inside the policy's own methods"
        ) from None
    finally:
        if module:
            cloudpickle.unregister_pickle_by_value(module)
