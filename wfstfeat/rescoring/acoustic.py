"""Rescoring a lattice with another acoustic model, within the lattice's own phone boundaries.

The model acts as an acceptor of context-dependent phones between frames. Only the segments that
the lattice holds are scored, and segments with the same HMM and the same frames are scored once.
"""

import logging
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wfstfeat._ext.segments import BLOCK_FRAMES, SegmentAligner
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.scorer import Scorer
from wfstfeat.arrays import Doubles, Floats, Ints, distinct, gather_runs, ints, offsets_of, owners
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.speech.data_dir import Utterance
from wfstfeat.formats.transcripts.tables import find_phones
from wfstfeat.hmm.inventory import Context, Inventory
from wfstfeat.hmm.phones import GARBAGE, Position, phone_ids
from wfstfeat.lattice.lattice import Lattice, Schema, Segment
from wfstfeat.rescoring.contexts import with_contexts

log = logging.getLogger(__name__)


def match_phones(schema: Schema, model: Model) -> Ints:
    """The model's number for each of the lattices' phones. Unknown phones become garbage."""
    schema.require_phones(model.name)
    if abs(model.frame_shift - schema.frame_shift) > 1e-6:
        raise WfstfeatError(
            f"{model.name}: has a frame every {model.frame_shift:g} s, and the lattices every "
            f"{schema.frame_shift:g} s; use a model with the same shift"
        )
    phones = model.require_inventory().phones
    found = find_phones(schema.phones, phone_ids(phones))
    missing = [name for name, index in zip(schema.phones, found, strict=True) if index is None]
    if 2 * len(missing) > len(found):
        raise WfstfeatError(
            f"{model.name}: has the phones {some_of(phones, 60)}, and the lattices have "
            f"{some_of(schema.phones, 60)}; train it with their lexicon"
        )
    if missing:
        log.warning(f"{model.name}: scores the phones it lacks as garbage: {some_of(missing)}")
    return ints([GARBAGE if index is None else index for index in found])


class _Hmms(NamedTuple):
    """HMM h has the tied states units[offsets[h]:offsets[h + 1]]."""

    offsets: Ints
    units: Ints


class _Segments(NamedTuple):
    """Segment s is the HMM hmms[s], from the frame starts[s] up to the frame ends[s]."""

    hmms: Ints
    starts: Ints
    ends: Ints


def _distinct_hmms(inventory: Inventory, contexts: Ints) -> tuple[Ints, _Hmms]:
    """The number of each context's HMM, and the distinct HMMs that those numbers refer to."""
    shape = [len(Position if name is Context.POSITION else inventory.phones) for name in Context]
    examples, places = distinct(np.ravel_multi_index(tuple(contexts.T), shape))
    offsets, units = inventory.hmms(contexts[examples])
    numbers = np.zeros(len(examples), np.int32)
    for state in range(int(np.diff(offsets).max(initial=0))):
        at = np.minimum(offsets[:-1] + state, offsets[1:] - 1)
        examples, numbers = distinct(numbers.astype(np.int64) * inventory.n_units + units[at])
    kept, _ = gather_runs(offsets, examples)
    return numbers[places], _Hmms(offsets_of(np.diff(offsets)[examples]), units[kept])


class LatticeSegments:
    """A lattice's phones as HMMs of an inventory, each between two frames.

    The attribute `lattice` is the given lattice, expanded for phonetic context if the inventory
    has triphones.
    """

    def __init__(self, lattice: Lattice, inventory: Inventory, phone_ids: Ints) -> None:
        lattice.require_phones()
        if inventory.uses_neighbours:
            lattice, lefts, rights = with_contexts(lattice, phone_ids)
        else:
            lefts = rights = np.zeros(len(lattice.segments), np.int32)
        self.lattice, self._inventory = lattice, inventory
        columns = {
            Context.LEFT: lefts,
            Context.RIGHT: rights,
            Context.POSITION: lattice.segments[:, Segment.POSITION],
            Context.PHONE: phone_ids[lattice.segments[:, Segment.PHONE]],
        }
        hmms, self._hmms = _distinct_hmms(inventory, np.array([columns[c] for c in Context]).T)
        starts = lattice.segments[:, Segment.START]
        ends, width = lattice.segment_ends(), lattice.n_frames + 1
        examples, self._places = distinct((hmms.astype(np.int64) * width + starts) * width + ends)
        self._segments = _Segments(hmms[examples], starts[examples], ends[examples])

    def aligner(self, scorer: Scorer, features: Floats) -> SegmentAligner:
        transitions = (self._inventory.loop_costs, self._inventory.exit_costs)
        aligner = SegmentAligner(*self._segments, *self._hmms, *transitions, len(features))
        needed = aligner.needed_units()
        places, blocks, size = np.zeros(needed.shape, np.int64), [], 0
        for block, first in enumerate(range(0, len(features), BLOCK_FRAMES)):
            units = ints(needed[block].nonzero()[0])
            blocks.append(scorer.log_scores(features[first : first + BLOCK_FRAMES], units))
            places[block, units] = np.arange(size, size + len(units))
            size += blocks[-1].size
        widths = ints([block.shape[1] for block in blocks])
        aligner.set_scores(np.concatenate(blocks, axis=None), places, widths)
        return aligner

    def arc_costs(self, aligner: SegmentAligner) -> Doubles:
        arcs = owners(self.lattice.segment_offsets)
        return np.bincount(arcs, aligner.costs()[self._places], self.lattice.n_arcs).astype(float)

    def unit_paths(self, aligner: SegmentAligner) -> tuple[Ints, Ints]:
        """(offsets, units): the unit at each frame of each of the lattice's segments."""
        lengths = self._segments.ends - self._segments.starts
        frames, _ = gather_runs(offsets_of(lengths), self._places)
        return offsets_of(lengths[self._places]), aligner.paths()[frames]

    def occupancies(self, aligner: SegmentAligner, arc_posteriors: Doubles) -> Floats:
        """frames x units: the probability of being in each unit."""
        weights = arc_posteriors[owners(self.lattice.segment_offsets)]
        return aligner.occupancies(np.bincount(self._places, weights).astype(float))


def utterance_of(lattice: Lattice, utterances: Mapping[str, Utterance], source: str) -> Utterance:
    if (utterance := utterances.get(lattice.origin.utterance)) is None:
        raise WfstfeatError(
            f"{source}: has no utterance {lattice.origin.utterance}, only {some_of(utterances)}; "
            "give the speech that the lattices were decoded from"
        )
    return utterance


def check_length(lattice: Lattice, utterance: Utterance, features: Floats) -> None:
    if len(features) != lattice.n_frames:
        raise WfstfeatError(
            f"{utterance.path}: {utterance.id} has {len(features)} frames, and its lattice has "
            f"{lattice.n_frames}; give the speech that the lattices were decoded from"
        )
