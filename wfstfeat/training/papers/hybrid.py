"""Hybrids of HMMs and feature detectors (Windheuser, Bimbot and Haffner, sections 4 and 6)."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.acoustics.features.heads import Heads
from wfstfeat.acoustics.features.steps import Logarithm, Splice
from wfstfeat.acoustics.features.tdnn import Tdnn
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.conditional import ConditionalChain, open_questions
from wfstfeat.acoustics.scorers.detectors import UNLABELLED, DetectorScorer
from wfstfeat.acoustics.scorers.network import NetworkScorer
from wfstfeat.acoustics.scorers.scorer import Scorer
from wfstfeat.arrays import Doubles, Floats, Ints, floats, ints, log_softmax
from wfstfeat.errors import WfstfeatError
from wfstfeat.training.corpus import Corpus
from wfstfeat.training.neural.held_out import split_utterances
from wfstfeat.training.neural.network import Examples, no_augmentation, small_network, train_network
from wfstfeat.training.papers import feature_sets

log = logging.getLogger(__name__)

Variant = Literal["all", "reduced", "groups", "minimal", "chain", "learned"]

_CHAIN_REACH = 3  # as far as the paper's TDNN sees
_HIDDEN_UNITS = {"chain": 24, "learned": 64}


@dataclass(frozen=True)
class HybridOptions:
    variant: Variant = "all"
    without: Sequence[str] = ()  # for `reduced`; by default, those that the others predict
    hidden_units: int | None = None
    seed: int = 0
    jobs: int = 1


class HybridTrainer:
    """A class is a distinct row of the feature table. States of one class share its prior."""

    def __init__(self, model: Model, options: HybridOptions) -> None:
        front_end, self._detectors = model.require_detectors()
        scorer = model.scorer
        if (
            not isinstance(scorer, DetectorScorer)
            or (
                (scorer.columns == UNLABELLED).any(axis=1)
                != (scorer.columns == UNLABELLED).all(axis=1)
            ).any()
        ):
            raise WfstfeatError(
                f"{model.name}: is built on detectors; give the detectors' own file"
            )
        self.inputs, self.inventory = front_end.before(self._detectors), model.require_inventory()
        self._name, self._options, self._columns = model.name, options, scorer.columns
        self._random = np.random.default_rng(options.seed)
        if options.variant == "reduced":
            self._reduce(options.without)
        self._is_labelled = self._columns[:, 0] != UNLABELLED
        self._rows, classes = np.unique(
            self._columns[self._is_labelled], axis=0, return_inverse=True
        )
        self._classes = np.full(len(self._columns), UNLABELLED, np.int32)
        self._classes[self._is_labelled] = classes.ravel()
        if alike := feature_sets.alike_phones(self.inventory, self._columns):
            log.warning(
                f"{model.name}: its features cannot tell these phones apart: "
                f"{', '.join(map('/'.join, alike))}; if words differ only in them, add a feature"
            )

    def _reduce(self, without: Sequence[str]) -> None:
        names, is_labelled = list(self._detectors.values), self._columns[:, 0] != UNLABELLED
        if set(without) - set(names) or set(without) == set(names):
            raise WfstfeatError(f"{self._name}: give --without some of {', '.join(names)}")
        rows = np.unique(self._columns[is_labelled], axis=0)
        without = without or [names[feature] for feature in feature_sets.redundant_features(rows)]
        log.info(f"left out: {', '.join(without) or 'none'}")
        kept = [feature for feature, name in enumerate(names) if name not in without]
        values = (self._columns - self._detectors.offsets[:-1])[:, kept]
        self._detectors = self._detectors.only([names[feature] for feature in kept])
        columns = values + self._detectors.offsets[:-1]
        self._columns = ints(np.where(is_labelled[:, None], columns, UNLABELLED))

    def _class_counts(self, states: Sequence[Ints]) -> Doubles:
        classes = self._classes[np.concatenate([found[found >= 0] for found in states])]
        return np.bincount(classes[classes >= 0], minlength=len(self._rows)).astype(float)

    def _expected_counts(self, corpus: Corpus, states: Sequence[Ints], columns: Ints) -> Doubles:
        """Sum each class's share of the products over the frames. An unseen class gets 0.

        Dependent features count the same evidence several times, so a product gives a rare class
        less than its frequency. Dividing by the frequency would then leave that class too low.
        """
        no_priors = floats(np.zeros(len(columns)))
        products = DetectorScorer(columns, no_priors, int(self._detectors.offsets[-1]))
        counts = np.zeros(len(columns))
        for features, found in zip(corpus.features, states, strict=True):
            scores = products.log_scores(self._detectors(features)[found >= 0])
            counts += np.exp(log_softmax(scores)).sum(axis=0)
        return np.where(self._class_counts(states) > 0, np.maximum(counts, 1), 0)

    def _log_priors(self, counts: Doubles) -> Floats:
        """Return each state's log class prior. A large prior makes an unseen class unlikely.

        Garbage has no class. Its posterior and its prior are both 1, so it matches any speech.
        """
        priors = np.where(counts, counts, counts.mean()) / max(counts.sum(), 1)
        return floats(np.where(self._is_labelled, np.log(priors)[self._classes], 0))

    def _product(self, corpus: Corpus, states: Sequence[Ints]) -> DetectorScorer:
        names, counted = list(self._detectors.values), np.ones(self._rows.shape, bool)
        if self._options.variant == "groups":
            active = feature_sets.active_features(self._rows, list(self._detectors.values.values()))
            groups = feature_sets.exclusive_groups(active)
            for group in groups:
                log.info(f"a group: {', '.join(names[feature] for feature in group)}")
            counted = feature_sets.counted_by_groups(active, groups)
        elif self._options.variant == "minimal":
            counted = feature_sets.counted_minimally(self._rows)
        columns = ints(np.where(counted[self._classes], self._columns, UNLABELLED))
        by_class = ints(np.where(counted, self._rows, UNLABELLED))
        log_priors = self._log_priors(self._expected_counts(corpus, states, by_class))
        return DetectorScorer(columns, log_priors, int(self._detectors.offsets[-1]))

    def _network(self, parts: Sequence[Examples], n_outputs: int) -> Tdnn:
        options, n_frames = self._options, sum(map(len, parts[0].inputs))
        units = options.hidden_units or _HIDDEN_UNITS[options.variant]
        settings = small_network(((0,), (0,)), units, n_frames // 4, options.jobs)
        settings = replace(settings, epochs=max(settings.epochs // 8, 4))
        heads = Heads(ints([0, n_outputs]))
        return train_network(parts[0], parts[1], heads, settings, no_augmentation, self._random)[0]

    def _chain(self, corpus: Corpus, states: Sequence[Ints]) -> ConditionalChain:
        order, names = feature_sets.chain_order(self._rows), list(self._detectors.values)
        values = ints(
            np.maximum(self._columns - self._detectors.offsets[:-1], UNLABELLED)[:, order]
        )
        parts = []
        for part in split_utterances(corpus, states, self._random):
            units = np.concatenate([states[index] for index in part])
            frames = np.concatenate([corpus.features[index] for index in part])
            parts.append((frames[units >= 0], units[units >= 0]))
        networks = []
        for feature, question in open_questions(values).items():
            log.info(f"a network for {names[order[feature]]}, given the features before it")
            examples = []
            for frames, units in parts:
                # Shuffled, so that a minibatch's chunks are not a few phones each.
                asked = self._random.permutation(np.flatnonzero(question.rows[units] >= 0))
                inputs = np.hstack(
                    [frames[asked], question.conditions[question.rows[units[asked]]]]
                )
                examples.append(Examples([inputs], [values[units[asked], feature, None]]))
            if not len(examples[0].inputs[0]):
                raise WfstfeatError(
                    f"{corpus.folder}: has no phone that {names[order[feature]]} tells from "
                    "another; train all the models with a lexicon of the spoken words alone"
                )
            if not len(examples[1].inputs[0]):  # Without held-out frames, use the training frames.
                examples[1] = examples[0]
            networks.append(self._network(examples, int(values[:, feature].max()) + 1))
        log_priors = self._log_priors(self._class_counts(states))
        return ConditionalChain(values, tuple(networks), log_priors, corpus.front_end.dims)

    def _learned(self, corpus: Corpus, states: Sequence[Ints]) -> NetworkScorer:
        parts = [
            Examples([corpus.features[i] for i in part], [states[i][:, None] for i in part])
            for part in split_utterances(corpus, states, self._random)
        ]
        seen = np.concatenate(states)
        counts = np.bincount(seen[seen >= 0], minlength=self.inventory.n_units)
        # A large prior makes an unseen state unlikely.
        priors = np.where(counts, counts, counts.mean()) / counts.sum()
        return NetworkScorer(self._network(parts, len(counts)), floats(np.log(priors)))

    def __call__(self, corpus: Corpus, states: Sequence[Ints]) -> Model:
        """Train on the detectors' inputs. `states` has each frame's monophone state, or -1."""
        front_end: FrontEnd = corpus.front_end.followed_by(self._detectors)
        scorer: Scorer
        if self._options.variant == "chain":
            corpus = corpus.followed_by(Splice(_CHAIN_REACH))
            front_end, scorer = corpus.front_end, self._chain(corpus, states)
        elif self._options.variant == "learned":
            corpus = corpus.followed_by(self._detectors).followed_by(Logarithm())
            front_end, scorer = corpus.front_end, self._learned(corpus, states)
        else:
            scorer = self._product(corpus, states)
        return Model(front_end, scorer, self.inventory, self.inventory.fingerprint)
