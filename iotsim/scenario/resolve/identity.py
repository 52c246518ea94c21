"""What makes two sweep points the same: their keys as JSON, and a digest of those."""

import hashlib
import json
from typing import Any

from iotsim.policies.hosting.fingerprint import fingerprint
from iotsim.scenario import schema
from iotsim.scenario.fields import plain


def point_digest(top: schema.Top, files: dict[str, str]) -> str:
    """Digest the keys that can change a run, and the files that they name."""
    settings = as_json(top)
    for key in ("name", "description", "runs", "sweep"):
        del settings[key]
    return hashlib.sha256(json.dumps([settings, files], sort_keys=True).encode()).hexdigest()


def as_json(value: Any) -> Any:
    """Keys with their defaults, and with a description in place of each Python object."""

    def describe(item: Any) -> object:
        if isinstance(item, type):
            return f"{item.__name__} (defined in Python)"
        if hasattr(item, "edges"):
            edges = [[str(a), str(b), plain(data)] for a, b, data in item.edges(data=True)]
            defaults = item.graph.get("edge_default", {})
            return {"directed": item.is_directed(), "edges": edges, "edge_default": defaults}
        return f"{type(item).__name__} {fingerprint(item)[:16]}"

    return json.loads(json.dumps(plain(value, defaults=True), default=describe), parse_constant=str)
