"""From links, on which labels stand anywhere near their words, to arcs of one word each."""

from typing import NamedTuple

import numpy as np

from wfstfeat._ext.word_lattice import Boundary, build_word_lattice
from wfstfeat.arrays import Floats, Ints, floats, ints
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.hmm.phones import NO_PHONE, Position
from wfstfeat.lattice.lattice import Lattice, Schema

# By Position.
_BOUNDARIES = np.full(len(Position), Boundary.WORD, np.uint8)
_BOUNDARIES[[Position.INTERNAL, Position.FINAL]] = Boundary.INSIDE
_BOUNDARIES[Position.PAUSE] = Boundary.PAUSE


class Links(NamedTuple):
    """Sorted by target. Tokens are in topological order, from the only start to the only end."""

    token_frames: Ints
    sources: Ints
    targets: Ints
    words: Ints
    phones: Ints  # links x 2: the phone that begins with it, or NO_PHONE; and its position
    columns: Floats


def cut_into_words(
    links: Links, schema: Schema, origin: Origin, complete: bool, beam: float
) -> Lattice:
    """It holds the best path of each word sequence that is within `beam` of the best."""
    frames, sources, targets, words, phones, columns = links
    starts_phone = ints(phones[:, 0] != NO_PHONE)
    boundaries = _BOUNDARIES.take(phones[:, 1]) * starts_phone.astype(np.uint8)
    if schema.word_times != "exact":
        boundaries[phones[:, 1] != Position.PAUSE] = Boundary.INSIDE
        boundaries[words != 0] = Boundary.WORD
    costs = columns @ np.array(list(schema.weights.values()))
    try:
        node_tokens, arcs, arc_columns, phone_links = build_word_lattice(
            frames, sources, targets, words, boundaries, starts_phone, costs, columns, beam
        )
    except OverflowError:
        raise WfstfeatError(
            f"{origin.utterance}: has too many paths to cut into words; lower the lattice beam, or "
            "use a graph whose word labels stay near their phones"
        ) from None
    if not (len(arcs) and np.isfinite(arc_columns).all()):
        raise WfstfeatError(f"{origin.utterance}: its costs overflow; check the scores and weights")

    # A word is counted on its own arc, wherever its label was.
    arc_columns[:, schema.columns.index("words")] = arcs[:, 2] != 0
    unsorted = Lattice(
        schema,
        origin,
        complete,
        frames[node_tokens],
        sources=arcs[:, 0],
        targets=arcs[:, 1],
        words=arcs[:, 2],
        costs=floats(arc_columns),
        segment_offsets=ints(np.append(0, arcs[:, 3])),
        segments=np.column_stack([phones[phone_links], frames[sources[phone_links]]]),
    )
    order = np.argsort(node_tokens, kind="stable")
    numbers = np.argsort(order)
    return unsorted.rewired(
        np.arange(len(arcs)), numbers[arcs[:, 0]], numbers[arcs[:, 1]], unsorted.node_frames[order]
    )
