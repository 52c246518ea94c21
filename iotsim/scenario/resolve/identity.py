"""Digests of a resolved sweep point and of a policy, which decide if two runs are the same.

Every field counts unless this module excludes it, so a new key can never be overlooked.
"""

import hashlib
import json
from typing import Any
from uuid import uuid4

from iotsim.policies.catalog import PolicySpec
from iotsim.policies.hosting.fingerprint import field_values, fingerprint, is_table
from iotsim.policies.hosting.plugin import Plugin
from iotsim.scenario import schema
from iotsim.scenario.fields import plain
from iotsim.scenario.resolve.defaults import with_defaults
from iotsim.world.spec import SweepPoint

_NO_EFFECT_ON_A_RUN: dict[type, set[str]] = {
    SweepPoint: {"swept", "files", "notes", "runs", "policies", "skipped", "rank_by"},
    PolicySpec: {"label"},
    Plugin: {"filename", "code"},  # its digest stands for its code
}


class Identities:
    """The digests of one study's points and policies, for the code that will run them."""

    def __init__(self, code: str) -> None:
        self._code = code
        self._loaded: dict[tuple[str, str, str], str] = {}

    def of(self, item: SweepPoint | PolicySpec) -> str:
        return fingerprint([self._code, item], self._effective)[:16]

    def _effective(self, part: Any) -> Any:
        """Return the part without the fields that have no effect on a run."""
        if type(part) not in _NO_EFFECT_ON_A_RUN:
            return part
        left_out = _NO_EFFECT_ON_A_RUN[type(part)]
        values = {name: value for name, value in field_values(part).items() if name not in left_out}
        if isinstance(part, Plugin) and isinstance(part.code, str):
            values["uses"] = self._uses(part)
        return values

    def _uses(self, plugin: Plugin) -> str:
        """Return a digest of the modules, data and models that a plug-in's file loads."""
        key = plugin.filename, plugin.digest, plugin.class_name
        if key not in self._loaded:
            try:
                self._loaded[key] = fingerprint(plugin.load())
            except RecursionError:  # too deep to digest, so its runs are never reused
                self._loaded[key] = uuid4().hex
        return self._loaded[key]


def sweep_digest(top: schema.TopLevel, swept: list[str]) -> str | None:
    """Return a digest shared by sweeps that differ only in their values, policies and runs."""
    if not swept:
        return None
    apart = {"name", "description", "runs", "policies", "rank_by", "sweep"}
    keys = {key: value for key, value in as_json(top).items() if key not in apart}
    return hashlib.sha256(json.dumps([keys, sorted(swept)], sort_keys=True).encode()).hexdigest()


def stored_form(top: schema.TopLevel) -> Any:
    """Return the scenario as JSON, with each default that holds at every sweep point."""
    if not top.sweep:
        return as_json(with_defaults(top))
    given = as_json(plain(top))
    if "profile" not in json.dumps([given.get("radio"), given["sweep"]]):
        return as_json(top)
    # A profile fills only the keys that are not given, so those must stay out.
    return as_json(top) | {table: given.get(table, {}) for table in ("radio", "devices")}


def as_json(value: Any) -> Any:
    """Return the keys as JSON data, with defaults, and with a description of each Python object."""

    def describe(item: Any) -> object:
        if isinstance(item, type):
            return f"{item.__name__} (defined in Python)"
        if is_table(item):
            return f"DataFrame of {len(item):,} rows, {fingerprint(item)[:16]}"
        if hasattr(item, "edges"):
            edges = [[str(a), str(b), plain(data)] for a, b, data in item.edges(data=True)]
            defaults = item.graph.get("edge_default", {})
            return {"directed": item.is_directed(), "edges": edges, "edge_default": defaults}
        return f"{type(item).__name__} {fingerprint(item)[:16]}"

    return json.loads(json.dumps(plain(value, defaults=True), default=describe), parse_constant=str)
