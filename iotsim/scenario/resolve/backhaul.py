"""Routes between gateways and the controller, from a graph with `delay` and `loss` on its edges."""

import math
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import networkx as nx

from iotsim.errors import InputError, suggest
from iotsim.importers.files import MAX_DATA_BYTES, decode, read_bytes
from iotsim.scenario.fields import plain, probability
from iotsim.scenario.resolve.reader import Reader
from iotsim.world import spec

_KEY = "control.backhaul"
_CONTROLLER = "controller"


def _read_graphml(path: Path) -> Any:
    raw = read_bytes(path, MAX_DATA_BYTES)
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", raw, re.IGNORECASE)
    text = decode(raw, path, declared[1].decode() if declared else None)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of keys with no type, which it reads as text
            return nx.parse_graphml(re.sub(r"^\s*<\?xml[^>]*\?>", "", text))
    except (SyntaxError, ValueError, KeyError, nx.NetworkXError) as error:
        raise InputError(f"{path} is not valid GraphML: {error}") from None


def _loss(value: Any) -> float:
    return probability(float(value) if isinstance(value, str) else plain(value))


def _links(graph: Any, reader: Reader) -> Any:
    """A directed graph that keeps the quickest link between each pair of nodes."""
    links = nx.DiGraph()
    links.add_nodes_from(str(node).strip() for node in graph)
    for source, target, own in graph.edges(data=True):
        a, b = str(source).strip(), str(target).strip()
        given = {**graph.graph.get("edge_default", {}), **own}
        data = {str(name).strip().lower(): value for name, value in given.items()}
        edge = f"{_KEY}: edge {a} - {b}"
        if unknown := sorted(data.keys() - {"delay", "loss", "id", "label"}):
            reader.notes.append(
                f"{_KEY}: edges have {', '.join(unknown)}; only delay and loss count"
            )
        delay_ns = reader.time(f"{edge}: delay", plain(data.get("delay", 0)))
        loss = reader.quantity(f"{edge}: loss", data.get("loss", 0), _loss)
        for ends in [(a, b)] if graph.is_directed() else [(a, b), (b, a)]:
            if not links.has_edge(*ends) or delay_ns < links.edges[ends]["delay"]:
                links.add_edge(*ends, delay=delay_ns, loss=loss)
    return links


def _routes(links: Any) -> dict[str, spec.Route]:
    """The path of least delay from the controller to each node that it reaches."""
    delays, paths = nx.single_source_dijkstra(links, _CONTROLLER, weight="delay")
    return {
        node: spec.Route(
            delays[node],
            1 - math.prod(1 - links.edges[hop]["loss"] for hop in nx.utils.pairwise(path)),
        )
        for node, path in paths.items()
    }


def connect(
    backhaul: Any, gateways: list[spec.Gateway], listed: bool, reader: Reader
) -> list[spec.Gateway]:
    """Give the gateways their routes. If none is `listed`, the graph's node names tell."""
    graph = reader.load(_KEY, backhaul, _read_graphml) if isinstance(backhaul, str) else backhaul
    links = _links(graph, reader)
    if _CONTROLLER not in links:
        raise InputError(f"{_KEY} has no node named 'controller'. Its nodes: {', '.join(links)}")
    if not listed:
        names = [node for node in links if node.lower().startswith(("gateway", "gw"))]
        gateways = [replace(gateways[0], name=name) for name in names] or gateways
    up, down = _routes(links.reverse()), _routes(links)
    for gateway in gateways:
        if gateway.name not in links:
            raise InputError(
                f"{_KEY} has no node for gateway {gateway.name!r}, so it has no path to the "
                f"controller. Name the node in gateways.name. {suggest(gateway.name, links)}"
            )
        if gateway.name not in up or gateway.name not in down:
            way = "from" if gateway.name in up else "to"
            raise InputError(f"{_KEY}: gateway {gateway.name!r} has no path {way} the controller")
    return [replace(g, up=up[g.name], down=down[g.name]) for g in gateways]
