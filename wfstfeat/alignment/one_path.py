"""An alignment as a lattice of one path, which holds its costs and can be saved or rescored."""

from collections.abc import Sequence

import numpy as np

from wfstfeat._ext.transcript_search import WAIT
from wfstfeat.alignment.search import Path
from wfstfeat.alignment.topologies import PAUSE_LABEL, Topology
from wfstfeat.arrays import floats, ints, offsets_of
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.graph.ctc import CTC_WEIGHTS
from wfstfeat.graph.self_loops import DEFAULT_WEIGHTS
from wfstfeat.graph.silence import OptionalSilence
from wfstfeat.hmm.phones import GARBAGE, Position
from wfstfeat.lattice.lattice import NO_WORD, Lattice, Schema


def lattice_of(
    path: Path, texts: Sequence[str], topology: Topology, origin: Origin, frame_shift: float
) -> Lattice:
    """It has whole frames, and only the words that were found. A wait is the garbage phone."""
    lasts = path.ends > path.starts
    starts, gaps, labels = path.starts[lasts], path.gaps[lasts], path.labels[lasts]
    is_phone = (labels != WAIT) & (labels != PAUSE_LABEL)
    # A pause inside a word, such as a long number, has phones of that word on both sides.
    in_word = is_phone.copy()
    in_word[1:] |= is_phone[:-1] & (np.diff(gaps) == 0)
    words = np.where(in_word, gaps + 1, 0)
    firsts = np.flatnonzero(np.diff(words, prepend=-1))
    phones, positions = np.divmod(labels, len(Position))
    phones[labels == WAIT], positions[labels == WAIT] = GARBAGE, Position.PAUSE

    weights = dict(CTC_WEIGHTS if topology.is_ctc else DEFAULT_WEIGHTS)
    schema = Schema((NO_WORD, *texts), topology.phones, weights, frame_shift)
    log_scores = np.add.reduceat(path.garbage, starts) + path.gains[lasts] / topology.scale
    costs = np.zeros((len(firsts), len(weights)))
    costs[:, schema.column("am")] = -np.add.reduceat(log_scores, firsts)
    costs[:, schema.column("words")] = words[firsts] > 0
    costs[:, schema.column("pron")] = np.add.reduceat(path.entry_costs[lasts], firsts)
    if not topology.is_ctc:
        costs[:, schema.column("pron")] += OptionalSilence().gap_cost * (words[firsts] > 0)
        costs[-1, schema.column("pron")] += OptionalSilence().gap_cost
    return Lattice(
        schema,
        origin,
        complete=True,
        node_frames=ints(np.append(starts[firsts], len(path.garbage))),
        sources=ints(np.arange(len(firsts))),
        targets=ints(np.arange(len(firsts)) + 1),
        words=ints(words[firsts]),
        costs=floats(costs),
        segment_offsets=offsets_of(np.diff(firsts, append=len(starts))),
        segments=ints(np.column_stack([phones, positions, starts])),
    )
