"""A TDNN over tied states, with phonological feature detectors as more heads on its last layer."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wfstfeat.arrays import Floats, Ints, floats, ints, log_shares, offsets_of
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.features.detectors import Detectors
from wfstfeat.features.front_end import FrontEnd
from wfstfeat.features.heads import Heads
from wfstfeat.features.mfcc import Mfcc
from wfstfeat.features.tdnn import Hidden, Tdnn
from wfstfeat.formats.feature_table import FeatureTable
from wfstfeat.hmm.phones import GARBAGE, SILENCE
from wfstfeat.model import Model
from wfstfeat.scorers.network import NetworkScorer
from wfstfeat.training.augmentation import SpectrumAugmentation
from wfstfeat.training.corpus import Aligned, Corpus
from wfstfeat.training.feature_labels import state_columns
from wfstfeat.training.network import Examples, NetworkOptions, train_network

log = logging.getLogger(__name__)

_STRIDE = 3
_DELAYS = ((-2, -1, 0, 1, 2), (0, 3), (-3, 0), (-3, 3), (-6, 3), (-6, 6), (0,))
_LARGE_CORPUS_FRAMES = 500_000
_TRAINING_FRAMES, _MOST_EPOCHS = 15_000_000, 30
_HELD_OUT_FRAMES = 10_000
_DETECTOR_WEIGHT = 0.1  # of each feature's loss, beside the states'
_GARBAGE_SHARE = 0.003  # of the speech is labelled garbage, so that garbage scores as any speech
_CROPPED_SHARE = 0.4  # of utterances lose the pauses at their ends, as in tightly cut recordings
_PRIOR_FRAMES = 100_000
_MOST_FRAMES_APART = 2  # resampling may change a copy's length by so much
_WEIGHT_FACTOR = 1.5


@dataclass(frozen=True)
class TdnnOptions:
    hidden_units: int | None = None
    epochs: int | None = None
    seed: int = 0
    jobs: int = 1

    def for_corpus(self, n_frames: int, n_versions: int) -> NetworkOptions:
        units = self.hidden_units or (320 if n_frames > _LARGE_CORPUS_FRAMES else 256)
        passes = min(_TRAINING_FRAMES / n_frames, _MOST_EPOCHS)
        epochs = self.epochs or max(round(passes / n_versions), 2)
        return NetworkOptions(_DELAYS, units, epochs, 0, self.jobs, 0.017, epochs, _STRIDE, True)


def tdnn_inputs(usual: FrontEnd, adapted: FrontEnd | None) -> FrontEnd:
    """As many cepstra as bands, so that nothing is lost; and then any adapted features."""
    rate = usual.mfcc.sample_rate
    bands = 40 if rate > 8000 else 30
    mfcc = Mfcc(rate, cepstra=bands, mel_bins=bands, high_hertz=-rate / 40, dither=1.0)
    own = FrontEnd(mfcc, usual.normalization, ())
    return FrontEnd.side_by_side([own, adapted]) if adapted else own


def _labels(
    start: Aligned, corpus: Corpus, columns: Ints, random: np.random.Generator
) -> list[Ints]:
    """By utterance, frames x heads: the state, and then each feature's value."""
    inventory, phones, labels = start.inventory, start.inventory.unit_phones, []
    by_unit = np.where(columns < 0, -1, inventory.n_units + columns)[inventory.unit_roots]
    rows = ints(np.column_stack([np.arange(inventory.n_units), by_unit]))
    for found, features in zip(start.alignments, corpus.features, strict=True):
        if not found:
            labels.append(np.full((len(features), rows.shape[1]), -1, np.int32))
            continue
        is_garbage = (random.random(len(features)) < _GARBAGE_SHARE) & (
            phones[found.units] != SILENCE
        )
        garbage = random.choice(np.flatnonzero(phones == GARBAGE), len(features))
        labels.append(rows[np.where(is_garbage, garbage, found.units)])
    return labels


def _originals(corpus: Corpus, copy: Corpus) -> list[int]:
    """For each of a copy's utterances, its place in the corpus. `mix-noise` may add -N to ids."""
    places = {utterance.id: index for index, utterance in enumerate(corpus.utterances)}
    found = {
        u.id: places.get(u.id, places.get(u.id.rpartition("-")[0], -1)) for u in copy.utterances
    }
    strangers = [
        key
        for (key, index), features in zip(found.items(), copy.features, strict=True)
        if index < 0 or abs(len(features) - len(corpus.features[index])) > _MOST_FRAMES_APART
    ]
    if strangers:
        raise WfstfeatError(
            f"{copy.folder}: {some_of(strangers)} match nothing in {corpus.folder} by id and "
            "length; make the copy with `wfstfeat mix-noise`"
        )
    return list(found.values())


def _examples(
    versions: Sequence[Corpus], labels: Sequence[Ints], pauses: Ints, random: np.random.Generator
) -> tuple[Examples, Examples]:
    """To learn from, and to report on. Speakers are too precious to hold out, so utterances are."""
    corpus = versions[0]
    usable = random.permutation([i for i, found in enumerate(labels) if (found >= 0).any()])
    if len(usable) < 2:
        raise WfstfeatError(
            f"{corpus.folder}: has fewer than two utterances with labels; add speech, and check "
            "that the text belongs to it"
        )
    ends = np.cumsum(np.diff(corpus.offsets)[usable])
    held = set(usable[: np.searchsorted(ends, min(_HELD_OUT_FRAMES, ends[-1] // 40)) + 1].tolist())
    parts: tuple[list[tuple[Floats, Ints]], ...] = ([], [])
    for version in versions:
        for index, features in zip(_originals(corpus, version), version.features, strict=True):
            found = labels[index].take(np.arange(len(features)), axis=0, mode="clip")
            spoken, kept = np.flatnonzero(~np.isin(found[:, 0], pauses)), slice(None)
            if len(spoken) and random.random() < _CROPPED_SHARE:
                kept = slice(spoken[0], spoken[-1] + 1)
            parts[index in held].append((features[kept], found[kept]))
    train, held_out = (Examples(*map(list, zip(*part, strict=True))) for part in parts)
    return train, held_out


def _log_priors(hidden: Hidden, states: Tdnn, inputs: Sequence[Floats]) -> Floats:
    """The network's own mean output, which suits its posteriors better than the labels' counts."""
    sample = inputs[:: sum(map(len, inputs)) // _PRIOR_FRAMES + 1]
    sums = sum(np.exp(np.maximum(log_shares(states(hidden(x))), -30)).sum(axis=0) for x in sample)
    return log_shares(floats(np.log(sums + np.mean(sums) / 10)))


def train_tdnn(
    versions: Sequence[Corpus], start: Aligned, table: FeatureTable | None, options: TdnnOptions
) -> Model:
    """The first of the versions is the aligned corpus, and the others are copies in noise."""
    corpus, inventory, random = versions[0], start.inventory, np.random.default_rng(options.seed)
    values, n_units = table.values if table else {}, inventory.n_units
    no_columns = np.zeros((inventory.root_offsets[-1], 0), np.int32)
    columns = state_columns(table, inventory) if table else no_columns
    pauses = ints(np.flatnonzero(inventory.unit_phones == SILENCE))
    train, held_out = _examples(versions, _labels(start, corpus, columns, random), pauses, random)
    offsets = offsets_of([n_units, *map(len, values.values())])
    heads = Heads(offsets, loss_weights=(1.0, *[_DETECTOR_WEIGHT] * len(values)))
    augment = SpectrumAugmentation(corpus.front_end, train.inputs, random)
    settings = options.for_corpus(int(corpus.offsets[-1]), len(versions))
    network, accuracies = train_network(train, held_out, heads, settings, augment, random)

    hidden, last = Hidden(Tdnn(network.layers[:-1])), Tdnn(network.layers[-1:])
    states = last.with_outputs(is_state := np.arange(offsets[-1]) < n_units)
    scorer = NetworkScorer(states, _log_priors(hidden, states, train.inputs), _WEIGHT_FACTOR)
    log.info(f"the states' frame accuracy on held-out utterances: {accuracies[0]:.1%}")
    model = Model(corpus.front_end.followed_by(hidden), scorer, inventory, inventory.fingerprint)
    if not table:
        return model
    shares = dict(zip(values, accuracies[1:].round(4).tolist(), strict=True))
    return replace(model, detectors=Detectors(values, (last.with_outputs(~is_state),), shares))
