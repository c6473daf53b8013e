"""A TDNN's training examples: a corpus and its noisy copies, labelled by its alignments."""

from collections.abc import Sequence

import numpy as np

from wfstfeat.arrays import Floats, Ints, ints
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.language.feature_table import FeatureTable
from wfstfeat.hmm.phones import GARBAGE, SILENCE
from wfstfeat.training.corpus import Aligned, Corpus
from wfstfeat.training.feature_labels import state_columns
from wfstfeat.training.neural.augmentation import NoiseGate
from wfstfeat.training.neural.held_out import labelled_utterances
from wfstfeat.training.neural.network import Examples

_HELD_OUT_FRAMES = 10_000
# This much of the speech is labelled garbage, so that garbage matches any speech.
_GARBAGE_FRACTION = 0.003
# These utterances lose the pauses at their ends, as in tightly cut recordings.
_CROPPED_FRACTION = 0.4
_GATED_FRACTION = 0.2
_MAX_LENGTH_DIFFERENCE = 2  # Resampling may change a copy's length by this many frames.


def _labels(
    start: Aligned, corpus: Corpus, table: FeatureTable | None, random: np.random.Generator
) -> list[Ints]:
    """Return frames x heads for each utterance: the state, and then each feature's value."""
    inventory, phones, labels = start.inventory, start.inventory.unit_phones, []
    no_columns = np.zeros((inventory.root_offsets[-1], 0), np.int32)
    columns = state_columns(table, inventory) if table else no_columns
    by_unit = np.where(columns < 0, -1, inventory.n_units + columns)[inventory.unit_roots]
    rows = ints(np.column_stack([np.arange(inventory.n_units), by_unit]))
    for found, features in zip(start.alignments, corpus.features, strict=True):
        if not found:
            labels.append(np.full((len(features), rows.shape[1]), -1, np.int32))
            continue
        is_drawn = random.random(len(features)) < _GARBAGE_FRACTION
        is_garbage = is_drawn & (phones[found.units] != SILENCE)
        garbage = random.choice(np.flatnonzero(phones == GARBAGE), len(features))
        labels.append(rows[np.where(is_garbage, garbage, found.units)])
    return labels


def _originals(corpus: Corpus, copy: Corpus) -> list[int]:
    """Return the index in the corpus of each utterance of a copy. `mix-noise` may add -N to ids."""
    places = {utterance.id: index for index, utterance in enumerate(corpus.utterances)}
    found = {
        u.id: places.get(u.id, places.get(u.id.rpartition("-")[0], -1)) for u in copy.utterances
    }
    unmatched = [
        key
        for (key, index), features in zip(found.items(), copy.features, strict=True)
        if index < 0 or abs(len(features) - len(corpus.features[index])) > _MAX_LENGTH_DIFFERENCE
    ]
    if unmatched:
        raise WfstfeatError(
            f"{copy.folder}: {some_of(unmatched)} match nothing in {corpus.folder} by id and "
            "length; make the copy with `wfstfeat mix-noise`"
        )
    return list(found.values())


def tdnn_examples(
    versions: Sequence[Corpus],
    start: Aligned,
    table: FeatureTable | None,
    random: np.random.Generator,
) -> tuple[Examples, Examples]:
    """Return the training and the validation examples.

    Utterances are held out, because whole speakers are too valuable to lose.
    """
    corpus, pauses = versions[0], np.flatnonzero(start.inventory.unit_phones == SILENCE)
    labels = _labels(start, corpus, table, random)
    usable = random.permutation(labelled_utterances(corpus, labels))
    ends = np.cumsum(np.diff(corpus.offsets)[usable])
    held = set(usable[: np.searchsorted(ends, min(_HELD_OUT_FRAMES, ends[-1] // 40)) + 1].tolist())
    training: list[tuple[Floats, Ints]] = []
    validation: list[tuple[Floats, Ints]] = []
    gate = NoiseGate(corpus.front_end.mfcc) if corpus.front_end.normalization == "none" else None
    for version in versions:
        for index, features in zip(_originals(corpus, version), version.features, strict=True):
            found = labels[index].take(np.arange(len(features)), axis=0, mode="clip")
            is_pause = np.isin(found[:, 0], pauses)
            if gate and random.random() < _GATED_FRACTION:
                features = gate(features, is_pause, random)
            spoken, kept = np.flatnonzero(~is_pause), slice(None)
            if len(spoken) and random.random() < _CROPPED_FRACTION:
                kept = slice(spoken[0], spoken[-1] + 1)
            part = validation if index in held else training
            part.append((features[kept], found[kept]))
    train, held_out = (Examples(*map(list, zip(*p, strict=True))) for p in (training, validation))
    return train, held_out
