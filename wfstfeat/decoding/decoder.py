"""The decoder: blocks of log scores go in, and lattices come out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wfstfeat._ext.gaussians import PATHS
from wfstfeat._ext.search import (
    GraphSearch,
    LazyScores,
    Network,
    Search,
    SpellingNetwork,
    SpellingSearch,
)
from wfstfeat.acoustics.scorers.gmm import Gmm, PendingScores, ScoreBlock, vector_path
from wfstfeat.arrays import Bools, Floats, Ints, floats, ints
from wfstfeat.decoding.boost import BOOST, Phrases
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.container import damage_reported
from wfstfeat.formats.storage.weights import override_weights
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.graph.graph import Graph, Label
from wfstfeat.hmm.phones import Position
from wfstfeat.lattice.cutting import Links, cut_into_words
from wfstfeat.lattice.lattice import NO_WORD, Lattice, Schema, WordTimes

if TYPE_CHECKING:
    from wfstfeat.decoding.boost import SearchSpace

_MOST_PAUSES = 6  # in a row: with CTC, each word separator begins another
_GAUSSIANS_PER_ARC = 8  # to look through more arcs for the units that they read would not pay
_LARGEST_COST = 1e9  # beside it, float32 loses all other costs
# A CTC network is too sure of its words. `wfstfeat calibrate` found these slopes and offsets for
# wav2vec2-base-960h, on the dev sets of test-clean and Common Voice together.
_CTC_WITH_LM, _CTC_WITHOUT_LM = (0.71, -0.84), (0.8, -0.18)


@dataclass(frozen=True)
class SearchOptions:
    """Beams are in weighted cost."""

    beam: float = 13.0
    max_active: int = 7000
    min_active: int = 20  # the beam widens to keep this many
    lattice_beam: float = 6.0  # at 0, only the best path is kept
    # These three trade memory for time, and change no result.
    prune_interval: int = 250  # the lattice is pruned after so many frames
    max_cells: int = 1_000_000  # states and arcs that stay laid out
    max_links: int = 1_000_000  # the lattice is also pruned after so many new links


def usual_options(space: "SearchSpace") -> SearchOptions:
    """The default options, which were chosen on dev sets.

    A CTC network is far surer than an HMM, so its search needs few tokens. So does a prefix tree
    with n-gram look-ahead, whose costs rank the hypotheses well.
    """
    if isinstance(space, Graph):
        return SearchOptions()
    if space.graph.blank < 0:
        model = space.vocabulary.model
        max_active = 2000 if model and model.lists_successors else 7000
        return SearchOptions(max_active=max_active)
    return SearchOptions(beam=10.0, max_active=60, min_active=0, max_cells=20_000)


class WeightedGraph:
    """A search space under one set of weights. Decoders share it.

    Boosted phrases add the column `boost`.
    """

    def __init__(
        self,
        space: "SearchSpace",
        weights: Mapping[str, float] | None = None,
        frame_shift: float = 0.01,
        phrases: Phrases | None = None,
    ) -> None:
        self.composed = None if isinstance(space, Graph) else space
        self.graph = graph = space if isinstance(space, Graph) else space.graph
        weights = override_weights(graph.weights | ({BOOST: 1.0} if phrases else {}), weights or {})
        if not weights["am"] > 0:
            raise WfstfeatError(f"am={weights['am']:g} leaves the search deaf; make it positive")
        self.phrases = phrases
        times: WordTimes = "exact" if graph.marks_words else "approximate"
        words = (NO_WORD,) if self.composed else graph.words
        self.schema = Schema(words, graph.phones, weights, frame_shift, times, bool(self.composed))
        self.schema = replace(self.schema, kaldi_ids=graph.kaldi_ids)
        if self.composed and graph.blank >= 0:
            calibration = _CTC_WITH_LM if "lm" in weights else _CTC_WITHOUT_LM
            self.schema = replace(self.schema, calibration=calibration)
        if graph.grammar:
            from wfstfeat.formats.language.tags import Tagger

            with damage_reported(graph.name):
                record = graph.grammar["tagger"]
                self.schema = replace(self.schema, tagger=record and Tagger.from_record(record))
        self.factors = floats(list(weights.values()))

    def network(self) -> Network | SpellingNetwork:
        """A new, empty layout of the search space, for one decoder."""
        if self.composed:
            return self.composed.network(self.schema.weights, self.phrases)
        return Network(self.graph, self.schema.weights, self.phrases)

    def largest_credit(self) -> float:
        """The most that an unfinished phrase can have gained, in weighted cost."""
        if not self.phrases:
            return 0.0
        return max(float(self.phrases.credits.max()) * self.schema.weights[BOOST], 0.0)

    def final_columns(self, states: Ints) -> tuple[Floats, Bools]:
        """The graph's cost of ending in each state, as states x columns, and which are final."""
        graph, columns = self.graph, np.zeros((len(states), len(self.factors)), np.float32)
        places = np.searchsorted(graph.final_states, states)
        is_final = places < len(graph.final_states)
        is_final[is_final] = graph.final_states[places[is_final]] == states[is_final]
        columns[is_final, : len(graph.stored_columns)] = graph.final_costs[places[is_final]]
        return columns, is_final


class Trellis(NamedTuple):
    """The paths that survived the search, as a lattice of the graph's arcs.

    A token is a state at a frame. Tokens are in topological order, and links are sorted by target.
    """

    token_frames: Ints  # how many frames each token has read
    sources: Ints
    targets: Ints
    arcs: Ints  # as rows of the graph's inputs and costs
    words: Ints
    added_costs: dict[str, Floats]  # by column name: what each link adds to its arc's costs
    end_tokens: Ints
    end_columns: Floats  # what it costs to end at each
    complete: bool  # whether the end tokens are in final states


def _link_columns(trellis: Trellis, graph: Graph, schema: Schema, words: Ints) -> Floats:
    """A lattice's columns begin with the graph's stored ones, in the same order."""
    n_links, columns = len(trellis.arcs), np.zeros((len(words), len(schema.weights)), np.float32)
    columns[:n_links, : len(graph.stored_columns)] = graph.costs.take(trellis.arcs, axis=0)
    for name, costs in trellis.added_costs.items():
        if name in schema.weights:
            columns[:n_links, schema.column(name)] += costs
    columns[n_links:] = trellis.end_columns
    columns[:, schema.column("words")] = words != 0
    return columns


def word_lattice(
    trellis: Trellis,
    graph: Graph,
    schema: Schema,
    origin: Origin,
    beam: float,
    has_gaps: bool = False,
) -> Lattice:
    """Keep the best path of each word sequence that is within `beam` of the best."""
    # One more token ends every path. The links into it carry the final costs.
    nothing = np.zeros(len(trellis.end_tokens), np.int32)
    frames = np.concatenate([trellis.token_frames, trellis.token_frames[-1:]])
    sources = np.concatenate([trellis.sources, trellis.end_tokens])
    targets = np.concatenate([trellis.targets, nothing + len(trellis.token_frames)])
    words = np.concatenate([trellis.words, nothing])
    labels = graph.labels.take(np.concatenate([graph.inputs.take(trellis.arcs), nothing]), axis=0)
    columns = _link_columns(trellis, graph, schema, words)
    if not abs(columns).max() < _LARGEST_COST:
        raise WfstfeatError(
            f"{origin.utterance}: a frame costs {_LARGEST_COST:g} or more, which is too much to "
            "compare paths by; check that its features or scores are those of this model"
        )
    links = Links(frames, sources, targets, words, labels[:, Label.PHONE :], columns)
    return cut_into_words(links, schema, origin, trellis.complete, beam, has_gaps)


class Decoder:
    """For each utterance: `start`, then `advance` with its scores in any blocks, then `finish`.

    One thread uses a decoder at a time, and the search runs without the GIL.
    """

    def __init__(self, graph: WeightedGraph, options: SearchOptions | None = None) -> None:
        self._graph, self.schema = graph, graph.schema
        self._options = options = options or SearchOptions()
        model = graph.composed and graph.composed.vocabulary.model
        self._name = str(model.path) if model else graph.graph.name  # of the file that may be bad
        self._path = PATHS.index(vector_path())
        self._lazy: dict[Gmm, LazyScores] = {}
        with damage_reported(self._name):
            self._network, weight = graph.network(), graph.schema.weights["am"]
            if isinstance(self._network, SpellingNetwork):
                # An unfinished phrase must not push all other words out of so narrow a beam.
                wider = replace(options, beam=options.beam + graph.largest_credit())
                self._search: Search = SpellingSearch(self._network, weight, wider)
            else:
                self._search = GraphSearch(self._network, weight, options, self._path)
        self._origin = Origin()

    def start(self, origin: Origin | None = None) -> None:
        self._origin = origin or Origin()
        self._search.start()

    def advance(self, log_scores: ScoreBlock, units: Ints | None = None) -> None:
        """Read frames x units log scores. `units` names the columns, if they are only some."""
        if isinstance(log_scores, PendingScores) and isinstance(self._search, GraphSearch):
            are_finite = self._advance_lazily(self._search, log_scores)
        else:
            are_finite = self._advance(floats(log_scores), units)
        if not are_finite:
            raise WfstfeatError(f"{self._origin.utterance}: a score is NaN or infinite")

    def _advance(self, log_scores: Floats, units: Ints | None) -> bool:
        peaks = log_scores.max(axis=1, initial=-np.inf)
        if are_finite := bool((peaks < np.inf).all()):
            with damage_reported(self._name):
                self._search.advance(log_scores, peaks, units)
        return are_finite

    def _advance_lazily(self, search: GraphSearch, pending: PendingScores) -> bool:
        if (gmm := pending.gmm) not in self._lazy:
            most_arcs = len(gmm.rows) // _GAUSSIANS_PER_ARC
            self._lazy = {gmm: LazyScores(gmm.rows, gmm.offsets, self._path, most_arcs)}
        with damage_reported(self._name):
            return search.advance_lazily(floats(pending.features), self._lazy[gmm])

    def units_within(self, n_frames: int) -> Ints:
        """The units that the next frames can read. The others need no scores."""
        if isinstance(self._search, GraphSearch):
            return self._search.units_within(n_frames)
        return np.arange(self._graph.graph.n_units, dtype=np.int32)

    def pause_frames(self) -> int:
        """The number of frames for which the best path so far has been in a pause."""
        graph, (arcs, frames) = self._graph.graph, self._search.last_phones(_MOST_PAUSES).T
        is_pause = graph.labels[graph.inputs[arcs], Label.POSITION] == Position.PAUSE
        return int(frames[np.logical_and.accumulate(is_pause)].max(initial=0))

    def _endings(self) -> tuple[Ints, dict[str, Floats]]:
        with damage_reported(self._name):
            return self._search.endings()

    def can_end(self) -> bool:
        return bool(self._graph.final_columns(self._endings()[0])[1].any())

    def _end_costs(self, final: bool) -> tuple[Floats, Floats, bool]:
        """Each token's columns and weighted cost for ending here, and whether that is complete."""
        graph, schema, (states, added) = self._graph, self.schema, self._endings()
        columns, may_end = graph.final_columns(states)
        complete = bool(final and may_end.any() and not self._search.stalled)
        if not complete:
            columns[:], added = 0, {name: added[name] for name in added if name == BOOST}
            # A word that is being spelt has no label yet, so it counts only by ending.
            may_end |= not (may_end.any() and getattr(graph.composed, "is_open", False))
        for name, costs in added.items():
            if name in schema.weights:
                columns[:, schema.column(name)] += costs
        return columns, np.where(may_end, columns @ graph.factors, np.float32(np.inf)), complete

    def trellis(self, beam: float | None = None, *, final: bool = True) -> Trellis:
        """Unless `final`, or if no token is in a final state, any token may end a path."""
        columns, costs, complete = self._end_costs(final)
        paths = self._search.trellis(costs, self._options.lattice_beam if beam is None else beam)
        arcs, words, added_costs = self._network.describe(paths.cells)
        return Trellis(
            paths.token_frames,
            paths.sources,
            paths.targets,
            arcs,
            words,
            {"am": paths.acoustic_costs} | added_costs,
            paths.end_tokens,
            columns[paths.endings],
            complete,
        )

    def _word_name(self, word: int) -> str:
        space, network = self._graph.composed, self._network
        if isinstance(network, SpellingNetwork) and word < 0:
            return network.spelling(word)
        return (space.vocabulary.words if space else self._graph.graph.words)[word]

    def _with_own_words(self, trellis: Trellis) -> tuple[Trellis, Schema]:
        """Number the trellis's words in sorted order, whatever the search called them."""
        links = trellis.words.nonzero()[0]
        labels = trellis.words[links].tolist()
        names = {word: self._word_name(word) for word in set(labels)}
        schema = self.schema.covering(names.values())
        numbers = {name: number for number, name in enumerate(schema.words)}
        words = np.zeros(len(trellis.words), np.int32)
        words[links] = ints([numbers[names[word]] for word in labels])
        return trellis._replace(words=words), schema

    def _lattice(self, beam: float, *, final: bool) -> Lattice:
        trellis, schema = self.trellis(beam, final=final), self.schema
        if schema.has_own_words:
            trellis, schema = self._with_own_words(trellis)
        has_gaps = isinstance(self._network, SpellingNetwork)
        return word_lattice(trellis, self._graph.graph, schema, self._origin, beam, has_gaps)

    def best_so_far(self) -> Lattice:
        return self._lattice(0, final=False)

    def finish(self) -> Lattice:
        """If no final state was reached, the lattice ends anywhere, and is marked incomplete."""
        return self._lattice(self._options.lattice_beam, final=True)
