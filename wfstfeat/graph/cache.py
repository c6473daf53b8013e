"""Graphs that are compiled on first use, and then kept."""

from collections.abc import Callable

from wfstfeat.formats.storage.cache import Cache
from wfstfeat.graph.graph import Graph

_GRAPHS = Cache(".graph", "graph")


def cached_graph(ingredients: object, build: Callable[[], Graph]) -> Graph:
    """`ingredients` are all that the graph depends on: JSON values, arrays and bytes."""
    return _GRAPHS.fetch(ingredients, build, Graph.save, Graph.load)
