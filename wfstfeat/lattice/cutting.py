"""From links, on which labels stand anywhere near their words, to arcs of one word each."""

from typing import NamedTuple

import numpy as np

from wfstfeat._ext.word_lattice import Boundary, build_word_lattice
from wfstfeat.arrays import Floats, Ints, floats, ints
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.hmm.phones import NO_PHONE, Position
from wfstfeat.lattice.lattice import Lattice, Schema, Segment

# By Position.
_BOUNDARIES = np.full(len(Position), Boundary.WORD, np.uint8)
_BOUNDARIES[[Position.INTERNAL, Position.FINAL]] = Boundary.INSIDE
_BOUNDARIES[Position.PAUSE] = Boundary.PAUSE
_GAPS = _BOUNDARIES.copy()
_GAPS[Position.PAUSE] = Boundary.GAP


class Links(NamedTuple):
    """Sorted by target. Tokens are in topological order, from the only start to the only end."""

    token_frames: Ints
    sources: Ints
    targets: Ints
    words: Ints
    phones: Ints  # links x 2: the phone that begins with it, or NO_PHONE; and its position
    columns: Floats


def cut_into_words(
    links: Links,
    schema: Schema,
    origin: Origin,
    complete: bool,
    beam: float,
    has_gaps: bool = False,
) -> Lattice:
    """Keep the best path of each word sequence that is within `beam` of the best.

    With `has_gaps`, a link that is marked as a pause begins one only after a word's last phone.
    """
    frames, sources, targets, words, phones, columns = links
    positions, starts_phone = (
        phones[:, Segment.POSITION],
        ints(phones[:, Segment.PHONE] != NO_PHONE),
    )
    boundaries = (_GAPS if has_gaps else _BOUNDARIES).take(positions) * starts_phone.astype(
        np.uint8
    )
    if schema.word_times != "exact":
        boundaries[positions != Position.PAUSE] = Boundary.INSIDE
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
    arc_sources, arc_targets, arc_words, phone_ends = arcs.T
    arc_columns[:, schema.column("words")] = arc_words != 0
    unsorted = Lattice(
        schema,
        origin,
        complete,
        frames[node_tokens],
        sources=arc_sources,
        targets=arc_targets,
        words=arc_words,
        costs=floats(arc_columns),
        segment_offsets=ints(np.append(0, phone_ends)),
        segments=np.column_stack([phones[phone_links], frames[sources[phone_links]]]),
    )
    order = np.argsort(node_tokens, kind="stable")
    numbers = np.argsort(order)
    return unsorted.rewired(
        np.arange(len(arcs)),
        numbers[arc_sources],
        numbers[arc_targets],
        unsorted.node_frames[order],
    )
