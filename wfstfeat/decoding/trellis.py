"""What the search leaves behind, and its conversion into a word lattice."""

from typing import NamedTuple

import numpy as np

from wfstfeat.arrays import Floats, Ints
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.graph.graph import Graph, Label
from wfstfeat.lattice.cutting import Links, cut_into_words
from wfstfeat.lattice.lattice import Lattice, Schema

_LARGEST_COST = 1e9  # beside it, float32 loses all other costs


class Trellis(NamedTuple):
    """Tokens are graph states at frames, in topological order. Links are sorted by target."""

    token_frames: Ints  # how many frames it has read
    sources: Ints
    targets: Ints
    arcs: Ints  # of the graph
    acoustic_costs: Floats
    boost_costs: Floats
    end_tokens: Ints
    end_columns: Floats  # what it costs to end at each
    complete: bool  # whether they are in final states


def _link_columns(trellis: Trellis, graph: Graph, words: Ints) -> Floats:
    n_links, n_stored = len(trellis.arcs), graph.costs.shape[1]
    columns = np.zeros((len(words), trellis.end_columns.shape[1]), np.float32)
    columns[:n_links, :n_stored] = graph.costs.take(trellis.arcs, axis=0)
    columns[:n_links, 0] += trellis.acoustic_costs
    columns[:n_links, n_stored + 1 :] = trellis.boost_costs[:, None]
    columns[n_links:] = trellis.end_columns
    columns[:, n_stored] = words != 0
    return columns


def word_lattice(
    trellis: Trellis, graph: Graph, schema: Schema, origin: Origin, beam: float
) -> Lattice:
    """It holds the best path of each word sequence that is within `beam` of the best."""
    # One more token ends every path. The links into it carry the final costs.
    nothing = np.zeros_like(trellis.end_tokens)
    frames = np.append(trellis.token_frames, trellis.token_frames[-1])
    sources = np.append(trellis.sources, trellis.end_tokens)
    targets = np.append(trellis.targets, nothing + len(trellis.token_frames))
    words = np.append(graph.outputs.take(trellis.arcs), nothing)
    labels = graph.labels.take(np.append(graph.inputs.take(trellis.arcs), nothing), axis=0)
    columns = _link_columns(trellis, graph, words)
    if not abs(columns).max() < _LARGEST_COST:
        raise WfstfeatError(
            f"{origin.utterance}: a frame costs {_LARGEST_COST:g} or more, which is too much to "
            "compare paths by; check that its features or scores are those of this model"
        )
    links = Links(frames, sources, targets, words, labels[:, Label.PHONE :], columns)
    return cut_into_words(links, schema, origin, trellis.complete, beam)
