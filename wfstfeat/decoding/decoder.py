"""The decoder: score matrices in, lattices out."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from wfstfeat._ext.search import Network, Search
from wfstfeat.acoustics.scorers.gmm import vector_path
from wfstfeat.arrays import Bools, Floats, Ints, floats
from wfstfeat.decoding.boost import BOOST, Phrases
from wfstfeat.decoding.trellis import Trellis, word_lattice
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.container import damage_reported
from wfstfeat.formats.storage.weights import override_weights
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.graph.graph import Graph, Label
from wfstfeat.hmm.phones import Position
from wfstfeat.lattice.lattice import Lattice, Schema, WordTimes

_MAX_INT = 2**31 - 1
_MOST_PAUSES = 6  # in a row: with CTC, each word separator begins another


@dataclass(frozen=True)
class SearchOptions:
    """Beams are in weighted cost."""

    beam: float = 13.0
    max_active: int = 7000
    min_active: int = 20  # the beam widens to keep this many
    lattice_beam: float = 6.0  # at 0, only the best path is kept
    prune_interval: int = 250  # frames between prunings of the lattice; it bounds memory only


class WeightedGraph:
    """A graph under one set of weights. Phrases add the column `boost`. Decoders share it."""

    def __init__(
        self,
        graph: Graph,
        weights: Mapping[str, float] | None = None,
        frame_shift: float = 0.01,
        phrases: Phrases | None = None,
    ) -> None:
        weights = override_weights(graph.weights | ({BOOST: 1.0} if phrases else {}), weights or {})
        if not weights["am"] > 0:
            raise WfstfeatError(f"am={weights['am']:g} leaves the search deaf; make it positive")
        self.graph, self.phrases = graph, phrases
        times: WordTimes = "exact" if graph.marks_words else "approximate"
        self.schema = Schema(graph.words, graph.phones, weights, frame_shift, times)
        self.factors = floats(list(weights.values()))

    def final_columns(self, states: Ints, phrase_states: Ints) -> tuple[Floats, Bools]:
        """states x columns: what it costs to end there; and whether each is final."""
        graph, columns = self.graph, np.zeros((len(states), len(self.factors)), np.float32)
        places = np.searchsorted(graph.final_states, states)
        is_final = places < len(graph.final_states)
        is_final[is_final] = graph.final_states[places[is_final]] == states[is_final]
        columns[is_final, : graph.costs.shape[1]] = graph.final_costs[places[is_final]]
        if self.phrases:
            columns[:, -1] = self.phrases.credits[phrase_states]
        return columns, is_final


class Decoder:
    """For each utterance: `start`, then `advance` with its scores in any blocks, then `finish`.

    One thread uses a decoder at a time, and the search runs without the GIL.
    """

    def __init__(self, graph: WeightedGraph, options: SearchOptions | None = None) -> None:
        self._graph, self.schema = graph, graph.schema
        self._options = options = options or SearchOptions()
        with damage_reported(graph.graph.name):
            self._search = Search(
                Network(graph.graph, graph.factors, graph.phrases),
                graph.schema.weights["am"],
                options.beam,
                options.lattice_beam,
                options.min_active,
                min(options.max_active, _MAX_INT),
                options.prune_interval,
                vector_path() == "avx512",
            )
        self._origin = Origin()

    def start(self, origin: Origin | None = None) -> None:
        self._origin = origin or Origin()
        self._search.start()

    def advance(self, log_scores: Floats, units: Ints | None = None) -> None:
        """Read frames x units log scores. `units` names the columns, if they are only some."""
        log_scores = floats(log_scores)
        peaks = log_scores.max(axis=1, initial=-np.inf)
        if not (peaks < np.inf).all():
            raise WfstfeatError(f"{self._origin.utterance}: a score is NaN or infinite")
        with damage_reported(self._graph.graph.name):
            self._search.advance(log_scores, peaks, units)

    def units_within(self, n_frames: int) -> Ints:
        """The units that the next frames can read; the others need no scores."""
        return self._search.units_within(n_frames)

    def pause_frames(self) -> int:
        """For how long the best path so far has been in a pause."""
        graph, (arcs, frames) = self._graph.graph, self._search.last_phones(_MOST_PAUSES).T
        is_pause = graph.labels[graph.inputs[arcs], Label.POSITION] == Position.PAUSE
        return int(frames[np.logical_and.accumulate(is_pause)].max(initial=0))

    def can_end(self) -> bool:
        return bool(self._graph.final_columns(*self._search.states())[1].any())

    def trellis(self, beam: float | None = None, *, final: bool = True) -> Trellis:
        """Unless `final`, or if no token is in a final state, any token may end a path."""
        columns, is_final = self._graph.final_columns(*self._search.states())
        if complete := bool(final and is_final.any() and not self._search.stalled):
            costs = np.where(is_final, columns @ self._graph.factors, np.float32(np.inf))
        else:
            columns[:, : len(self._graph.graph.weights)] = 0
            costs = columns @ self._graph.factors
        found = self._search.trellis(costs, self._options.lattice_beam if beam is None else beam)
        return Trellis(*found[:-1], columns[found[-1]], complete)

    def _lattice(self, beam: float, *, final: bool) -> Lattice:
        trellis = self.trellis(beam, final=final)
        return word_lattice(trellis, self._graph.graph, self._graph.schema, self._origin, beam)

    def best_so_far(self) -> Lattice:
        return self._lattice(0, final=False)

    def finish(self) -> Lattice:
        """If no final state was reached, the lattice ends anywhere, and is marked incomplete."""
        return self._lattice(self._options.lattice_beam, final=True)
