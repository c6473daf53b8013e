"""What the search leaves behind, and its conversion into a word lattice."""

from typing import NamedTuple

import numpy as np

from wfstfeat._ext.word_lattice import Boundary, build_word_lattice
from wfstfeat.arrays import Floats, Ints, floats, ints
from wfstfeat.graph.graph import NO_PHONE, Graph, Label
from wfstfeat.hmm.phones import Position
from wfstfeat.lattice.lattice import Lattice, Origin, Schema

# By Position.
_BOUNDARIES = np.full(len(Position), Boundary.WORD, np.uint8)
_BOUNDARIES[[Position.INTERNAL, Position.FINAL]] = Boundary.INSIDE
_BOUNDARIES[Position.PAUSE] = Boundary.PAUSE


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

    starts_phone = ints(labels[:, Label.PHONE] != NO_PHONE)
    boundaries = _BOUNDARIES.take(labels[:, Label.POSITION]) * starts_phone.astype(np.uint8)
    if not graph.marks_words:
        boundaries[labels[:, Label.POSITION] != Position.PAUSE] = Boundary.INSIDE
        boundaries[words != 0] = Boundary.WORD
    columns = _link_columns(trellis, graph, words)
    costs = columns @ np.array(list(schema.weights.values()))
    node_tokens, arcs, arc_columns, phone_links = build_word_lattice(
        frames, sources, targets, words, boundaries, starts_phone, costs, columns, beam
    )

    # A word is counted on its own arc, wherever its label was.
    arc_columns[:, graph.costs.shape[1]] = arcs[:, 2] != 0
    unsorted = Lattice(
        schema,
        origin,
        trellis.complete,
        frames[node_tokens],
        sources=arcs[:, 0],
        targets=arcs[:, 1],
        words=arcs[:, 2],
        costs=floats(arc_columns),
        segment_offsets=ints(np.append(0, arcs[:, 3])),
        segments=np.column_stack(
            [labels[phone_links, Label.PHONE :], frames[sources[phone_links]]]
        ),
    )
    order = np.argsort(node_tokens, kind="stable")
    numbers = np.argsort(order)
    return unsorted.rewired(
        np.arange(len(arcs)), numbers[arcs[:, 0]], numbers[arcs[:, 1]], unsorted.node_frames[order]
    )
