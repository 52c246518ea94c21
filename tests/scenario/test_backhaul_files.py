"""Backhaul graphs as editors save them, and their routes against a search of every path."""

import math
import random

import networkx as nx
import pytest
from support import scenario

import iotsim
from iotsim.scenario.scenario import points


def gateways(backhaul):
    return next(points(scenario(control={"backhaul": backhaul}))).gateways


def numbered(labels, attribute="label"):
    graph = nx.Graph()
    graph.add_nodes_from((n, {attribute: label}) for n, label in enumerate(labels))
    graph.add_edges_from((n, n + 1, {"delay": f"{20 + 10 * n} ms"}) for n in range(len(labels) - 1))
    return graph


@pytest.mark.parametrize("attribute", ["label", "Label", "name"])
def test_numbered_nodes_are_named_by_their_labels(here, attribute):
    nx.write_graphml(numbered(["controller", "hub", "gateway"], attribute), "net.graphml")
    (gateway,) = gateways("net.graphml")
    assert (gateway.name, gateway.up.delay_ns, gateway.down.delay_ns) == ("gateway", 5e7, 5e7)


def test_nodes_with_one_label_stay_apart():
    (gateway,) = gateways(numbered(["controller", "router", "router", "gateway"]))
    assert gateway.up.delay_ns == 9e7
    with pytest.raises(iotsim.InputError, match="2 nodes have the label 'controller'"):
        gateways(numbered(["controller", "controller", "gateway"]))


def test_ids_win_over_labels_where_they_name_the_controller():
    graph = nx.relabel_nodes(numbered(["Head office", "Roof"]), {0: "controller", 1: "gw1"})
    assert gateways(graph)[0].name == "gw1"


@pytest.mark.parametrize("seed", range(5))
def test_routes_are_the_quickest_of_all_paths(seed):
    rng = random.Random(seed)
    graph = nx.complete_graph(["controller", "a", "b", "gw1", "gw2"], nx.DiGraph)
    delays = dict(zip(graph.edges, rng.sample([2**n for n in range(20)], 20), strict=True))
    for edge, delay in delays.items():
        graph.edges[edge].update(delay=f"{delay} ms", loss=rng.random())
    for gateway in gateways(graph):
        ends = gateway.name, "controller"
        for route, (source, target) in ((gateway.up, ends), (gateway.down, ends[::-1])):
            paths = nx.all_simple_edge_paths(graph, source, target)
            best = min(paths, key=lambda path: sum(map(delays.get, path)))
            assert route.delay_ns == 10**6 * sum(map(delays.get, best))
            arrives = math.prod(1 - graph.edges[edge]["loss"] for edge in best)
            assert route.loss == pytest.approx(1 - arrives)
