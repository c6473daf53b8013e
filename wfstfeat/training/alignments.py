"""A corpus's alignments: statistics from them, and conversion to other HMMs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfstfeat.arrays import Floats, Ints, floats, ints, offsets_of, owners
from wfstfeat.decoding.alignment import Alignment
from wfstfeat.hmm.inventory import Context, Inventory
from wfstfeat.hmm.phones import GARBAGE, SILENCE, Position, Speller, with_positions
from wfstfeat.training.corpus import Alignments, Corpus

# A unit with fewer frames is trained on a sample of all the speech, as the garbage model is.
MIN_UNIT_FRAMES = 10
_SPEECH_SAMPLE_FRAMES = 2000


def even_alignment(
    features: Floats, words: Sequence[str], speller: Speller, inventory: Inventory
) -> Alignment | None:
    """Make a flat-start alignment, in which every state gets equal time.

    It uses each word's first pronunciation, and a pause at each end of the utterance.
    """
    pause = (SILENCE, Position.PAUSE)
    spellings = [v[0][0] if (v := speller(word)) else with_positions([GARBAGE]) for word in words]
    phones, positions = ints([pause, *(p for spelling in spellings for p in spelling), pause]).T
    draft = Alignment.of_phones(ints([]), ints([]), phones, positions)
    offsets, units = inventory.hmms(draft.contexts)
    if len(units) > len(features):
        return None
    states = np.arange(len(features)) * len(units) // len(features)
    return replace(draft, units=units[states], starts=ints(np.searchsorted(states, offsets[:-1])))


def phone_durations(alignments: Alignments) -> dict[int, Ints]:
    """Return the durations in frames of each speech phone that occurs."""
    phones = np.concatenate([a.contexts[:, Context.PHONE] for a in alignments if a])
    durations = np.concatenate([a.durations for a in alignments if a])
    return {p: durations[phones == p] for p in np.setdiff1d(phones, [SILENCE, GARBAGE]).tolist()}


def frame_contexts(alignments: Alignments) -> Ints:
    return np.concatenate([np.repeat(a.contexts, a.durations, axis=0) for a in alignments if a])


def frame_units(alignments: Alignments) -> Ints:
    return np.concatenate([alignment.units for alignment in alignments if alignment])


def evenly_within_phones(alignment: Alignment, inventory: Inventory) -> Alignment:
    """Keep the phone boundaries, and divide each phone's frames evenly among its states."""
    offsets, units = inventory.hmms(alignment.contexts)
    phones = owners(np.append(alignment.starts, len(alignment.units)))
    elapsed = np.arange(len(phones)) - alignment.starts[phones] + 0.5
    states = ints(elapsed * np.diff(offsets)[phones] / alignment.durations[phones])
    return replace(alignment, units=units[offsets[phones] + states])


def converted(alignments: Alignments, old: Inventory, new: Inventory) -> Alignments:
    """Convert alignments to another tree over the same phones, like Kaldi's convert-ali.

    State boundaries are kept if the two topologies are the same.
    """
    if not np.array_equal(old.state_counts, new.state_counts):
        return [found and evenly_within_phones(found, new) for found in alignments]
    roots = old.unit_roots[frame_units(alignments)]
    lengths = [len(alignment.units) if alignment else 0 for alignment in alignments]
    parts = np.split(new.units(roots, frame_contexts(alignments)), offsets_of(lengths)[1:-1])
    return [a and replace(a, units=units) for a, units in zip(alignments, parts, strict=True)]


def runs_by_unit(alignments: Alignments, inventory: Inventory) -> list[Ints]:
    """For each unit, return the indices of its training frames among all the aligned frames."""
    units = frame_units(alignments)
    phones = inventory.unit_phones
    speech = ints(np.flatnonzero(phones[units] != SILENCE))
    speech = speech if len(speech) else ints(np.arange(len(units)))
    sample = speech[:: len(speech) // _SPEECH_SAMPLE_FRAMES + 1]
    counts = np.bincount(units, minlength=inventory.n_units)
    runs = np.split(ints(np.argsort(units, kind="stable")), offsets_of(counts)[1:-1])
    return [
        sample if phone == GARBAGE or len(run) < MIN_UNIT_FRAMES else run
        for phone, run in zip(phones, runs, strict=True)
    ]


def frames_by_unit(corpus: Corpus, alignments: Alignments, inventory: Inventory) -> list[Floats]:
    frames = corpus.aligned_frames(alignments)
    return [frames[run] for run in runs_by_unit(alignments, inventory)]


def with_transitions(inventory: Inventory, alignments: Alignments) -> Inventory:
    """Estimate the self-loop probabilities from the alignments."""
    units = frame_units(alignments)
    frames = np.bincount(units, minlength=inventory.n_units)
    visits = np.bincount(units[np.diff(units, prepend=-1) != 0], minlength=inventory.n_units)
    # Smooth as if each unit had one more visit, of three frames.
    loops = (frames - visits + 2) / (frames + 3)
    return replace(inventory, loop_probabilities=floats(np.clip(loops, 0.01, 0.99)))
