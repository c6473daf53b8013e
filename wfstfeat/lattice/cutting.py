"""From links, on which labels stand anywhere near their words, to arcs of one word each."""

from typing import NamedTuple

import numpy as np

from wfstfeat._ext.word_lattice import Boundary, build_word_lattice
from wfstfeat.arrays import Floats, Ints, ints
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
    positions = phones[:, Segment.POSITION]
    starts_phone = phones[:, Segment.PHONE] != NO_PHONE
    boundaries = (_GAPS if has_gaps else _BOUNDARIES).take(positions) * starts_phone
    if schema.word_times != "exact":
        boundaries[positions != Position.PAUSE] = Boundary.INSIDE
        boundaries[words != 0] = Boundary.WORD
    costs = columns @ np.array(list(schema.weights.values()))
    try:
        found = build_word_lattice(
            frames, sources, targets, words, boundaries, ints(starts_phone), costs, columns, beam
        )
    except OverflowError:
        raise WfstfeatError(
            f"{origin.utterance}: has too many paths to cut into words; lower the lattice beam, or "
            "use a graph whose word labels stay near their phones"
        ) from None
    node_tokens, arc_sources, arc_targets, arc_words, arc_columns, offsets, phone_links = found
    if not (len(arc_words) and np.isfinite(arc_columns).all()):
        raise WfstfeatError(f"{origin.utterance}: its costs overflow; check the scores and weights")

    # A word is counted on its own arc, wherever its label was.
    arc_columns[:, schema.column("words")] = arc_words != 0
    segments = np.empty((len(phone_links), len(Segment)), np.int32)
    segments[:, : Segment.START] = phones.take(phone_links, axis=0)
    segments[:, Segment.START] = frames.take(sources.take(phone_links))
    return Lattice(
        schema,
        origin,
        complete,
        frames.take(node_tokens),
        sources=arc_sources,
        targets=arc_targets,
        words=arc_words,
        costs=arc_columns,
        segment_offsets=offsets,
        segments=segments,
    )
