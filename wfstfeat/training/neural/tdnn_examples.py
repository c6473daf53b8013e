"""A TDNN's training examples: a corpus and its noisy copies, labelled by its alignments."""

from collections.abc import Sequence

import numpy as np

from wfstfeat.arrays import Bools, Floats, Ints, ints
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.language.feature_table import FeatureTable
from wfstfeat.formats.storage.stored import Stored
from wfstfeat.hmm.inventory import Inventory
from wfstfeat.hmm.phones import GARBAGE, SILENCE
from wfstfeat.training.corpus import Aligned, Corpus
from wfstfeat.training.feature_labels import state_columns
from wfstfeat.training.neural.backgrounds import Backgrounds
from wfstfeat.training.neural.held_out import labelled_utterances
from wfstfeat.training.neural.network import Examples

_HELD_OUT_FRAMES = 10_000
# This much of the speech is labelled garbage, so that garbage matches any speech.
_GARBAGE_FRACTION = 0.003
# These utterances lose the pauses at their ends, as in tightly cut recordings.
_CROPPED_FRACTION = 0.4
# With varied backgrounds, most others keep only this much of those pauses, which saves time.
_SHORTENED_FRACTION, _MAX_END_FRAMES = 0.75, 40
_MAX_LENGTH_DIFFERENCE = 2  # Resampling may change a copy's length by this many frames.


def _labels(
    start: Aligned, corpus: Corpus, rows: Ints, random: np.random.Generator
) -> Sequence[Ints]:
    """Return frames x heads for each utterance, from the `rows` of its units."""
    phones, labels = start.inventory.unit_phones, Stored[Ints]()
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


def _cropped(is_pause: Bools, shortens: bool, random: np.random.Generator) -> slice:
    """Draw the frames that an utterance keeps."""
    spoken = np.flatnonzero(~is_pause)
    if not len(spoken):
        return slice(None)
    if random.random() < _CROPPED_FRACTION:
        return slice(spoken[0], spoken[-1] + 1)
    if shortens and random.random() < _SHORTENED_FRACTION:
        before, after = random.integers(_MAX_END_FRAMES, size=2)
        return slice(max(spoken[0] - before, 0), spoken[-1] + 1 + after)
    return slice(None)


def _label_rows(inventory: Inventory, table: FeatureTable | None) -> Ints:
    """Return units x heads: the unit, and then each feature's value."""
    no_columns = np.zeros((inventory.root_offsets[-1], 0), np.int32)
    columns = state_columns(table, inventory) if table else no_columns
    by_unit = np.where(columns < 0, -1, inventory.n_units + columns)[inventory.unit_roots]
    return ints(np.column_stack([np.arange(inventory.n_units), by_unit]))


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
    rows = _label_rows(start.inventory, table)
    labels = _labels(start, corpus, rows, random)
    usable = random.permutation(labelled_utterances(corpus, labels))
    ends = np.cumsum(np.diff(corpus.offsets)[usable])
    held = set(usable[: np.searchsorted(ends, min(_HELD_OUT_FRAMES, ends[-1] // 40)) + 1].tolist())
    training, validation = ((Stored[Floats](), Stored[Ints]()) for _ in range(2))
    hears_levels = corpus.front_end.normalization == "none"
    backgrounds = Backgrounds(corpus.front_end.mfcc, random) if hears_levels else None
    padding_label = rows[pauses[len(pauses) // 2]]
    for version in versions:
        for index, whole in zip(_originals(corpus, version), version.features, strict=True):
            found = labels[index].take(np.arange(len(whole)), axis=0, mode="clip")
            is_pause = np.isin(found[:, 0], pauses)
            kept = _cropped(is_pause, hears_levels, random)
            features, found = whole[kept], found[kept]
            if backgrounds and len(features):
                features, sources = backgrounds(features, is_pause[kept])
                found = np.where(sources[:, None] < 0, padding_label, found[sources])
            inputs, targets = validation if index in held else training
            inputs.append(features)
            targets.append(found)
    return Examples(*training), Examples(*validation)
