"""The true value of each phonological feature at each frame."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from wfstfeat import builtin
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.detectors import LOOP_PROBABILITY, UNLABELLED
from wfstfeat.arrays import Doubles, Floats, Ints, ints, offsets_of, owners
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.language.feature_table import FeatureTable, read_feature_table
from wfstfeat.formats.language.lexicon import Lexicon, read_lexicon
from wfstfeat.formats.speech.data_dir import PHONE_MARKS, Utterance
from wfstfeat.formats.storage.stored import Stored, View
from wfstfeat.formats.transcripts.ctm import TimeMark, read_time_marks
from wfstfeat.hmm.inventory import Inventory
from wfstfeat.hmm.phones import GARBAGE, phone_ids, phone_set
from wfstfeat.parallel import ordered_map
from wfstfeat.training.corpus import Corpus, align_corpus

_STATES = 3  # of a time-marked phone


class FeatureLabels:
    """The training targets of the feature detectors.

    `frames[u]` is frames x features, and holds the correct column of the detectors' output.
    `columns` holds the same for each state of `inventory`, which is a monophone inventory.
    """

    def __init__(self, table: FeatureTable, inventory: Inventory, states: Sequence[Ints]) -> None:
        """`states` holds the monophone state of each frame of each utterance, or -1."""
        monophones = inventory.untied()
        loops = np.full_like(monophones.loop_probabilities, LOOP_PROBABILITY)
        self.inventory = replace(monophones, loop_probabilities=loops)
        self.values, self.columns = table.values, state_columns(table, inventory)
        padded = np.pad(self.columns, ((0, 1), (0, 0)), constant_values=UNLABELLED)
        self.frames = View[Ints](lambda found: padded[found], states)


def state_columns(table: FeatureTable, inventory: Inventory) -> Ints:
    """Return states x features: the detector column of each monophone state's value."""
    rows = table.rows_of(inventory.phones)
    pairs = enumerate(zip(inventory.phones, rows, strict=True))
    if missing := [phone for index, (phone, row) in pairs if not row and index != GARBAGE]:
        raise WfstfeatError(
            f"{table.path}: has no row for {some_of(missing, 60)}; add them or, for IPA, derive a "
            "table with `wfstfeat table`"
        )
    offsets = offsets_of([len(values) for values in table.values.values()])
    columns = np.full((inventory.root_offsets[-1], len(table.values)), UNLABELLED, np.int32)
    for state, phone in enumerate(owners(inventory.root_offsets).tolist()):
        progress = (state - inventory.root_offsets[phone] + 0.5) / inventory.state_counts[phone]
        for feature, (values, trajectory) in enumerate(
            zip(table.values.values(), rows[phone] or (), strict=False)
        ):
            value = trajectory[int(progress * len(trajectory))]
            columns[state, feature] = offsets[feature] + values.index(value)
    return columns


def aligned_states(
    corpus: Corpus, aligner: Model, lexicon: Lexicon, jobs: int
) -> tuple[Inventory, Sequence[Ints]]:
    """Force-align the corpus, and return each frame's monophone state, or -1."""
    inventory, alignments = align_corpus(corpus, aligner, lexicon, jobs)
    return inventory, Stored(
        inventory.unit_roots[found.units] if found else np.full(len(features), -1, np.int32)
        for found, features in zip(alignments, corpus.features, strict=True)
    )


def _states_at(seconds: Doubles, marks: Sequence[TimeMark], ids: dict[str, int]) -> Ints:
    starts, ends, phones = np.array([(start, end, ids[label]) for start, end, label in marks]).T
    at = np.maximum(np.searchsorted(starts, seconds, side="right") - 1, 0)
    progress = (seconds - starts[at]) / np.maximum(ends - starts, 1e-9)[at]
    return ints(np.where((progress >= 0) & (progress < 1), (phones[at] + progress) * _STATES, -1))


def _marked_states(
    corpus: Corpus, path: Path, others: Sequence[str]
) -> tuple[Inventory, Sequence[Ints]]:
    """Get the states from a phone CTM, by cutting each phone into equal thirds.

    The returned inventory also has the phones in `others`.
    """
    marks = read_time_marks(path)
    if missing := sorted({u.recording for u in corpus.utterances} - marks.keys()):
        raise WfstfeatError(f"{path}: has no phones for {some_of(missing)}; add them")
    phones = phone_set({*others, *(mark.label for found in marks.values() for mark in found)})
    mfcc, ids = corpus.front_end.mfcc, phone_ids(phones)
    states = Stored[Ints]()
    for utterance, features in zip(corpus.utterances, corpus.features, strict=True):
        centres = (np.arange(len(features)) * mfcc.shift + mfcc.length / 2) / mfcc.sample_rate
        seconds = utterance.start_seconds + centres
        states.append(_states_at(seconds, marks[utterance.recording], ids))
    return Inventory.monophone(phones, np.full(len(phones), _STATES, np.int32)), states


class Labeller:
    """Labels frames by forced alignment if there is an aligner, or else from the phone CTM.

    The files are opened at once, so that a mistake is reported before any long work.
    """

    def __init__(self, data: Path, table: Path, aligner: Path | None, lexicon: Path | None) -> None:
        self.table, self._marks = read_feature_table(table), data / PHONE_MARKS
        lexicon = lexicon or (aligner and builtin.PRONUNCIATIONS)
        if not aligner and not self._marks.exists():
            raise WfstfeatError(f"{data}: has no {PHONE_MARKS}; give --aligner")
        self.lexicon = read_lexicon(lexicon) if lexicon else None
        self._aligner = Model.load(aligner) if aligner else None
        if self._aligner:
            state_columns(self.table, self._aligner.require_inventory())

    def __call__(self, corpus: Corpus, jobs: int) -> FeatureLabels:
        if self._aligner and self.lexicon:
            states = aligned_states(corpus, self._aligner, self.lexicon, jobs)
        else:
            others = self.lexicon.phones() if self.lexicon else []
            states = _marked_states(corpus, self._marks, others)
        return FeatureLabels(self.table, *states)


def ideal_posteriors(
    data: Path, model: Model, label: Labeller, features: Sequence[str], jobs: int
) -> Iterator[tuple[Utterance, Floats]]:
    """Yield the detectors' outputs, with the true values in place of some features.

    This is the experiment of Rose and Momayyez's section 5.
    """
    front_end, detectors = model.require_detectors()
    names = list(detectors.values)
    if unknown := [feature for feature in features if feature not in names]:
        raise WfstfeatError(f"{model.name}: has no feature {unknown[0]}, only {', '.join(names)}")
    if list(label.table.values.items()) != list(detectors.values.items()):
        raise WfstfeatError(
            f"{label.table.path}: is not the table of {model.name}; give that --table"
        )
    cepstral = front_end.before(detectors)
    corpus = Corpus.read(data, label.lexicon, cepstral, jobs)
    outputs = ordered_map(detectors, corpus.features, jobs)
    for utterance, posteriors, truth in zip(
        corpus.utterances, outputs, label(corpus, jobs).frames, strict=True
    ):
        known = np.flatnonzero(truth[:, 0] != UNLABELLED)
        for feature in map(names.index, features):
            posteriors[known, slice(*detectors.offsets[feature : feature + 2])] = 0
            posteriors[known, truth[known, feature]] = 1
        yield utterance, posteriors
