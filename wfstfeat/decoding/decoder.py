"""The decoder: score matrices in, lattices out."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from wfstfeat._ext.search import Network, Search
from wfstfeat.arrays import Floats, Ints, floats
from wfstfeat.decoding.trellis import Trellis, word_lattice
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.container import damage_reported
from wfstfeat.formats.weights import override_weights
from wfstfeat.graph.graph import Graph
from wfstfeat.lattice.lattice import Lattice, Origin, Schema

_MAX_INT = 2**31 - 1


@dataclass(frozen=True)
class SearchOptions:
    """Beams are in weighted cost."""

    beam: float = 13.0
    max_active: int = 7000
    min_active: int = 20  # the beam widens to keep this many
    lattice_beam: float = 6.0  # at 0, only the best path is kept
    prune_interval: int = 250  # frames between prunings of the lattice; it bounds memory only


class WeightedGraph:
    """A graph under one set of weights, laid out for the search. Decoders share it."""

    def __init__(
        self, graph: Graph, weights: Mapping[str, float] | None = None, frame_shift: float = 0.01
    ) -> None:
        weights = override_weights(graph.weights, weights or {})
        if not weights["am"] > 0:
            raise WfstfeatError(f"am={weights['am']:g} leaves the search deaf; make it positive")
        self.graph = graph
        self.schema = Schema(graph.words, graph.phones, weights, frame_shift)
        with damage_reported(graph.name):
            structure = (graph.start, graph.offsets, graph.targets, graph.units())
            self.network = Network(*structure, *graph.weighted_costs(weights), graph.n_units)


class Decoder:
    """For each utterance: `start`, then `advance` with its scores in any blocks, then `finish`.

    One thread uses a decoder at a time, and the search runs without the GIL.
    """

    def __init__(self, graph: WeightedGraph, options: SearchOptions | None = None) -> None:
        self._graph = graph
        self._options = options = options or SearchOptions()
        self._search = Search(
            graph.network,
            graph.schema.weights["am"],
            options.beam,
            options.lattice_beam,
            options.min_active,
            min(options.max_active, _MAX_INT),
            options.prune_interval,
        )
        self._origin = Origin()

    def start(self, origin: Origin | None = None) -> None:
        self._origin = origin or Origin()
        self._search.start()

    def advance(self, log_scores: Floats, units: Ints | None = None) -> None:
        """Read frames x units log scores. `units` names the columns, if they are only some."""
        log_scores = floats(log_scores)
        if log_scores.size and not log_scores.max() < np.inf:
            raise WfstfeatError(f"{self._origin.utterance}: a score is NaN or infinite")
        self._search.advance(log_scores, units)

    def units_within(self, n_frames: int) -> Ints:
        """The units that the next frames can read; the others need no scores."""
        return self._search.units_within(n_frames)

    def trellis(self) -> Trellis:
        return Trellis(*self._search.trellis(use_final_costs=True))

    def finish(self) -> Lattice:
        """If no final state was reached, the lattice ends anywhere, and is marked incomplete."""
        graph, schema = self._graph.graph, self._graph.schema
        return word_lattice(self.trellis(), graph, schema, self._origin, self._options.lattice_beam)
