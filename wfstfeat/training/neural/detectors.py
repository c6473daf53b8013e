"""Training phonological feature detectors, in our architecture or in one of the papers'."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from wfstfeat.acoustics.features.bark import BarkBands
from wfstfeat.acoustics.features.detectors import Detectors
from wfstfeat.acoustics.features.encoder import Encoder
from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.acoustics.features.heads import Heads
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.detectors import UNLABELLED, DetectorScorer
from wfstfeat.arrays import floats, offsets_of, owners
from wfstfeat.formats.storage.stored import View, picked
from wfstfeat.training.corpus import Corpus
from wfstfeat.training.feature_labels import FeatureLabels
from wfstfeat.training.neural.augmentation import VoiceAugmentation
from wfstfeat.training.neural.held_out import split_utterances
from wfstfeat.training.neural.network import (
    Augmentation,
    Examples,
    NetworkOptions,
    no_augmentation,
    small_network,
    train_network,
)

log = logging.getLogger(__name__)

Architecture = Literal["shared", "separate", "mlp", "small"]

_DELAYS: dict[Architecture, tuple[tuple[int, ...], ...]] = {
    "shared": ((-2, -1, 0, 1, 2), (-1, 1), (-2, 2), (-3, 3), (-5, 5), (0,)),
    "separate": ((-2, -1, 0, 1, 2), (-4, -2, 0, 2, 4)),  # Rose and Momayyez give no sizes
    "mlp": (tuple(range(-4, 5)), (0,)),  # Kirchhoff, Fink and Sagerer
    "small": ((-1, 0, 1), (-2, -1, 0, 1, 2)),  # Windheuser, Bimbot and Haffner
}
# An encoder's outputs are wide and have heard the context, so a shallow network reads them.
_ENCODER_DELAYS = ((0,), (-2, 0, 2), (-3, 0, 3), (0,))
_MAX_ENCODER_EPOCHS = 10
_HIDDEN_UNITS = {"shared": 128, "separate": 64, "mlp": 100, "small": 24}
_LARGE_CORPUS_FRAMES = 500_000  # from here, the shared network is twice as wide
_TRAINING_FRAMES = 12_000_000  # sets the epochs, within limits


@dataclass(frozen=True)
class DetectorOptions:
    architecture: Architecture = "shared"
    hidden_units: int | None = None
    epochs: int | None = None
    seed: int = 0
    jobs: int = 1
    encoder: Encoder | None = None

    def inputs(self, usual: FrontEnd) -> FrontEnd:
        if self.encoder:
            return replace(usual, others=(self.encoder,), steps=())
        if self.architecture != "small":
            return usual
        bands = BarkBands(usual.mfcc.sample_rate, dither=usual.mfcc.dither)
        return FrontEnd(bands, usual.normalization, ())

    def for_corpus(self, n_frames: int) -> NetworkOptions:
        is_shared, delays = self.architecture == "shared", _DELAYS[self.architecture]
        is_wide = is_shared and n_frames > _LARGE_CORPUS_FRAMES
        usual_units = _HIDDEN_UNITS[self.architecture]
        units = self.hidden_units or (2 * usual_units if is_wide else usual_units)
        if self.architecture == "small":
            options = small_network(delays, units, n_frames, self.jobs)
        elif self.architecture == "mlp":
            epochs = min(max(round(_TRAINING_FRAMES / 6 / n_frames), 3), 20)
            options = NetworkOptions(delays, units, epochs, 0, self.jobs, learning_rate=5e-3)
        else:
            epochs = min(max(round(_TRAINING_FRAMES / n_frames), 4), 20)
            dropout = 0.1 if is_shared else 0.0
            options = NetworkOptions(delays, units, epochs, dropout, self.jobs)
        if self.encoder:
            epochs = min(options.epochs, _MAX_ENCODER_EPOCHS)
            options = replace(options, delays=_ENCODER_DELAYS, epochs=epochs)
        return replace(options, epochs=self.epochs or options.epochs)


def train_detectors(corpus: Corpus, labels: FeatureLabels, options: DetectorOptions) -> Model:
    random = np.random.default_rng(options.seed)
    settings = options.for_corpus(int(corpus.offsets[-1]))
    parts = split_utterances(corpus, labels.frames, random)
    is_small = options.architecture == "small"
    augment: Augmentation = no_augmentation
    if not (is_small or options.encoder):
        augment = VoiceAugmentation(corpus.front_end.mfcc, random)
    are_binary = is_small and all(len(values) == 2 for values in labels.values.values())
    features = list(labels.values)
    offsets = offsets_of([len(values) for values in labels.values.values()])

    def examples(chosen: Sequence[int], first: int, end: int) -> Examples:
        frames = picked(labels.frames, chosen)
        shifted = View(lambda found: np.maximum(found[:, first:end] - offsets[first], -1), frames)
        return Examples(picked(corpus.features, chosen), shifted)

    networks = []
    accuracies: dict[str, float] = {}
    features_per_network = len(features) if options.architecture in ("shared", "small") else 1
    cuts = range(0, len(features) + 1, features_per_network)
    for first, end in pairwise(cuts):
        log.info(f"a network for {', '.join(features[first:end])}")
        train, held_out = (examples(part, first, end) for part in parts)
        heads = Heads(offsets[first : end + 1] - offsets[first], are_binary)
        network, found = train_network(train, held_out, heads, settings, augment, random)
        networks.append(network)
        accuracies.update(zip(features[first:end], found.round(4).tolist(), strict=True))

    counts = np.ones(offsets[-1], np.int64)
    for seen in labels.frames:
        counts += np.bincount(seen[seen >= 0], minlength=offsets[-1])
    priors = counts / np.add.reduceat(counts, offsets[:-1])[owners(offsets)]
    log_priors = np.where(labels.columns == UNLABELLED, 0, np.log(priors)[labels.columns]).sum(
        axis=1
    )
    detectors = Detectors(labels.values, tuple(networks), accuracies, are_binary)
    scorer = DetectorScorer(labels.columns, floats(log_priors), len(priors))
    inventory = labels.inventory
    return Model(corpus.front_end.followed_by(detectors), scorer, inventory, inventory.fingerprint)
