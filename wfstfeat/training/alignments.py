"""A corpus's alignments: statistics from them, and conversion to other HMMs."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from wfstfeat.arrays import Bools, Doubles, Floats, Indices, Ints, floats, ints, offsets_of, owners
from wfstfeat.decoding.alignment import Alignment
from wfstfeat.formats.storage.stored import Stored
from wfstfeat.hmm.inventory import Context, Inventory
from wfstfeat.hmm.phones import GARBAGE, SILENCE, Position, Speller, with_positions
from wfstfeat.training.corpus import Aligned, Alignments, Corpus

# A unit with fewer frames is trained on a sample of all the speech, as the garbage model is.
MIN_UNIT_FRAMES = 10
_SPEECH_SAMPLE_FRAMES = 2000
_BATCH_FRAMES = 20_000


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


def in_batches(alignments: Alignments) -> Iterator[tuple[list[int], list[Alignment]]]:
    """Yield the alignments that exist, and their indices, a few minutes of speech at a time."""
    indices, batch, n_frames = list[int](), list[Alignment](), 0
    for index, found in enumerate(alignments):
        if found:
            indices.append(index)
            batch.append(found)
            n_frames += len(found.units)
        if n_frames >= _BATCH_FRAMES:
            yield indices, batch
            indices, batch, n_frames = [], [], 0
    if batch:
        yield indices, batch


def phone_durations(alignments: Alignments) -> Iterator[tuple[int, Ints]]:
    """Yield each speech phone that occurs, and its durations in frames, in ascending order."""
    counts: Counter[tuple[int, int]] = Counter()
    for found in filter(None, alignments):
        phones = found.contexts[:, Context.PHONE].tolist()
        counts.update(zip(phones, found.durations.tolist(), strict=True))
    rows = ints([(*key, count) for key, count in sorted(counts.items())]).reshape(-1, 3)
    for phone in np.setdiff1d(rows[:, 0], [SILENCE, GARBAGE]).tolist():
        _, durations, repeats = rows[rows[:, 0] == phone].T
        yield phone, durations.repeat(repeats)


def frame_contexts(alignments: Alignments) -> Ints:
    return np.concatenate([np.repeat(a.contexts, a.durations, axis=0) for a in alignments if a])


def frame_units(alignments: Alignments) -> Ints:
    return np.concatenate([alignment.units for alignment in alignments if alignment])


def unit_runs(alignments: Alignments, stride: int = 1) -> Iterator[Ints]:
    """Yield `frame_units` in parts. With a stride, yield each of its phases in turn."""
    for phase in range(stride):
        n_seen = 0
        for _, batch in in_batches(alignments):
            units = frame_units(batch)
            yield units[(phase - n_seen) % stride :: stride]
            n_seen += len(units)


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
        return Stored(found and evenly_within_phones(found, new) for found in alignments)
    result = Stored[Alignment | None]([None] * len(alignments))
    for indices, batch in in_batches(alignments):
        units = new.units(old.unit_roots[frame_units(batch)], frame_contexts(batch))
        parts = np.split(units, offsets_of([len(found.units) for found in batch])[1:-1])
        for index, found, part in zip(indices, batch, parts, strict=True):
            result.put(index, replace(found, units=part))
    return result


def unit_counts(alignments: Alignments, n_units: int) -> tuple[Indices, Indices]:
    """Return each unit's number of frames, and its number of visits."""
    frames, visits = np.zeros((2, n_units), np.int64)
    last = -1
    for units in unit_runs(alignments):
        frames += np.bincount(units, minlength=n_units)
        visits += np.bincount(units[np.diff(units, prepend=last) != 0], minlength=n_units)
        last = units[-1]
    return frames, visits


def borrowed_speech(corpus: Corpus, start: Aligned) -> tuple[Bools, Floats]:
    """Return which units are trained on a sample of all the speech, and that sample."""
    inventory, alignments = start
    corpus.require_aligned(alignments)
    counts, phones = unit_counts(alignments, inventory.n_units)[0], inventory.unit_phones
    is_speech = (phones != SILENCE) | (not counts[phones != SILENCE].any())
    stride, n_seen, parts = counts[is_speech].sum() // _SPEECH_SAMPLE_FRAMES + 1, 0, []
    for index, found in enumerate(alignments):
        if found:
            speech = np.flatnonzero(is_speech[found.units])
            if len(taken := speech[-n_seen % stride :: stride]):
                parts.append(corpus.features[index][taken])
            n_seen += len(speech)
    return (phones == GARBAGE) | (counts < MIN_UNIT_FRAMES), np.concatenate(parts)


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


def frames_by_unit(
    corpus: Corpus, alignments: Alignments, inventory: Inventory, stride: int = 1
) -> list[Floats]:
    """Return each unit's training frames in memory, or one in `stride` of them."""
    borrows, sample = borrowed_speech(corpus, Aligned(inventory, alignments))
    counts = unit_counts(alignments, inventory.n_units)[0]
    offsets = offsets_of(-(-counts // stride))
    kept = np.empty((offsets[-1], sample.shape[1]), np.float32)
    n_seen = np.zeros_like(counts)
    for indices, batch in in_batches(alignments):
        order = np.argsort(units := frame_units(batch), kind="stable")
        units = units[order]
        ranks = n_seen[units] + np.arange(len(units)) - np.searchsorted(units, units)
        is_kept = ranks % stride == 0
        frames = np.concatenate([corpus.features[index] for index in indices])
        kept[(offsets[units] + ranks // stride)[is_kept]] = frames[order[is_kept]]
        n_seen += np.bincount(units, minlength=len(counts))
    own = np.split(kept, offsets[1:-1])
    return [sample[::stride] if it else frames for it, frames in zip(borrows, own, strict=True)]


def class_scatter(corpus: Corpus, start: Aligned) -> tuple[Doubles, Doubles, Doubles]:
    """Return each unit's count and mean of its training frames, and the scatter within units."""
    borrows, sample = borrowed_speech(corpus, start)
    centre = sample.mean(axis=0, dtype=float)  # Sums about it do not cancel.
    centred = sample - centre
    sizes, sums = len(sample) * borrows.astype(float), np.zeros((len(borrows), len(centre)))
    scatter = borrows.sum() * (centred.T @ centred)
    for indices, batch in in_batches(start.alignments):
        units = frame_units(batch)
        order = np.flatnonzero(~borrows[units])
        order = order[np.argsort(units[order])]
        centred = np.concatenate([corpus.features[index] for index in indices])[order] - centre
        heard, firsts, counts = np.unique(units[order], return_index=True, return_counts=True)
        sizes[heard] += counts
        sums[heard] += np.add.reduceat(centred, firsts)
        scatter += centred.T @ centred
    means = sums / sizes[:, None]
    return sizes, centre + means, scatter - means.T @ sums


def with_transitions(inventory: Inventory, alignments: Alignments) -> Inventory:
    """Estimate the self-loop probabilities from the alignments."""
    frames, visits = unit_counts(alignments, inventory.n_units)
    # Smooth as if each unit had one more visit, of three frames.
    loops = (frames - visits + 2) / (frames + 3)
    return replace(inventory, loop_probabilities=floats(np.clip(loops, 0.01, 0.99)))
