"""Training phonological feature detectors (Rose and Momayyez, section 3.1)."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from wfstfeat.arrays import floats, offsets_of, owners
from wfstfeat.errors import WfstfeatError
from wfstfeat.features.detectors import Detectors
from wfstfeat.model import Model
from wfstfeat.scorers.detectors import DetectorScorer
from wfstfeat.training.augmentation import VoiceAugmentation
from wfstfeat.training.corpus import Corpus
from wfstfeat.training.feature_labels import FeatureLabels
from wfstfeat.training.network import Examples, NetworkOptions, train_network

log = logging.getLogger(__name__)

_HELD_OUT_SHARE = 0.1
_SHARED_DELAYS = ((-2, -1, 0, 1, 2), (-1, 1), (-2, 2), (-3, 3), (-5, 5), (0,))
_SEPARATE_DELAYS = ((-2, -1, 0, 1, 2), (-4, -2, 0, 2, 4))  # the paper gives one layer, and no sizes
_LARGE_CORPUS_FRAMES = 500_000
_TRAINING_FRAMES = 12_000_000  # sets the epochs, within limits


@dataclass(frozen=True)
class DetectorOptions:
    architecture: Literal["shared", "separate"] = "shared"
    hidden_units: int | None = None
    epochs: int | None = None
    seed: int = 0
    jobs: int = 1

    def for_corpus(self, n_frames: int) -> NetworkOptions:
        epochs = self.epochs or min(max(round(_TRAINING_FRAMES / n_frames), 4), 20)
        if self.architecture == "separate":
            return NetworkOptions(_SEPARATE_DELAYS, self.hidden_units or 64, epochs, 0, self.jobs)
        units = self.hidden_units or (256 if n_frames > _LARGE_CORPUS_FRAMES else 128)
        return NetworkOptions(_SHARED_DELAYS, units, epochs, 0.1, self.jobs)


def _split(
    corpus: Corpus, labels: FeatureLabels, random: np.random.Generator
) -> tuple[list[int], list[int]]:
    """The utterances to learn from, and those of the held-out speakers."""
    usable = [index for index, frames in enumerate(labels.frames) if (frames >= 0).any()]
    if len(usable) < 2:
        raise WfstfeatError(
            f"{corpus.folder}: has fewer than two utterances with labels; add speech, and check "
            "that the text belongs to it"
        )
    groups = [corpus.utterances[index].speaker for index in usable]
    if len(set(groups)) == 1:
        log.warning(f"{corpus.folder}: has one speaker, so utterances are held out instead")
        groups = [corpus.utterances[index].id for index in usable]
    names = sorted(set(groups))
    held = set(random.choice(names, max(1, round(_HELD_OUT_SHARE * len(names))), replace=False))
    pairs = list(zip(usable, groups, strict=True))
    return [i for i, g in pairs if g not in held], [i for i, g in pairs if g in held]


def train_detectors(corpus: Corpus, labels: FeatureLabels, options: DetectorOptions) -> Model:
    random = np.random.default_rng(options.seed)
    settings = options.for_corpus(int(corpus.offsets[-1]))
    parts, augment = (
        _split(corpus, labels, random),
        VoiceAugmentation(corpus.front_end.mfcc, random),
    )
    features = list(labels.values)
    offsets = offsets_of([len(values) for values in labels.values.values()])

    def examples(chosen: Sequence[int], first: int, end: int) -> Examples:
        frames = (labels.frames[index][:, first:end] for index in chosen)
        shifted = [np.maximum(found - offsets[first], -1) for found in frames]
        return Examples([corpus.features[index] for index in chosen], shifted)

    networks = []
    accuracies: dict[str, float] = {}
    cuts = range(0, len(features) + 1, len(features) if options.architecture == "shared" else 1)
    for first, end in pairwise(cuts):
        log.info(f"a network for {', '.join(features[first:end])}")
        train, held_out = (examples(part, first, end) for part in parts)
        heads = offsets[first : end + 1] - offsets[first]
        network, found = train_network(train, held_out, heads, settings, augment, random)
        networks.append(network)
        accuracies.update(zip(features[first:end], found.round(4).tolist(), strict=True))

    seen = np.concatenate(labels.frames)
    counts = np.bincount(seen[seen >= 0], minlength=offsets[-1]) + 1
    priors = floats(counts / np.add.reduceat(counts, offsets[:-1])[owners(offsets)])
    front_end = corpus.front_end.followed_by(Detectors(labels.values, tuple(networks), accuracies))
    scorer = DetectorScorer(labels.columns, priors)
    return Model(front_end, scorer, labels.inventory, labels.inventory.fingerprint)
