"""Maximum-likelihood training of Van Horn's model, and his diagnostic of an HMM."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, Self

import numpy as np

from wfstfeat.acoustics.features.steps import Deltas
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.gmm import Gmm, with_squares
from wfstfeat.acoustics.scorers.maxent import Maxent
from wfstfeat.arrays import Doubles, Floats, Ints, floats, offsets_of
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.lexicon import Lexicon
from wfstfeat.parallel import ordered_map
from wfstfeat.training.corpus import Corpus, align_corpus
from wfstfeat.training.gaussian.mixtures import MixtureStatistics, variance_floor

log = logging.getLogger(__name__)

_SHARDS = 8  # fixed, so that threads do not change the result
_LOWEST_PRECISION = 1e-3  # relative to the HMM's; only a delta's precision may reach 0
# Smoothing towards the HMM gives even a substate with one or two frames a finite optimum.
_PRIOR_FRAMES = 1.0


def as_maxent(model: Model) -> Maxent:
    steps = model.require_front_end().steps
    if not (isinstance(model.scorer, Gmm) and len(steps) == 1 and isinstance(steps[0], Deltas)):
        raise WfstfeatError(
            f"{model.name}: is not a GMM over cepstra and their derivatives; use a model from "
            "`wfstfeat train gmm`, without --features, --lda or --select"
        )
    return Maxent.of_hmm(model.scorer, steps[0].windows)


@dataclass(frozen=True)
class Sequences:
    """The utterances that could be aligned, with each frame's substate."""

    transcripts: Sequence[str]
    features: Sequence[Floats]
    substates: Sequence[Ints]

    @classmethod
    def of(cls, corpus: Corpus, model: Model, lexicon: Lexicon, jobs: int) -> Self:
        hmm = as_maxent(model).hmm
        alignments = align_corpus(corpus, model, lexicon, jobs).alignments
        corpus.aligned_frames(alignments)  # Raises an error if nothing could be aligned.
        kept = [(index, found) for index, found in enumerate(alignments) if found]
        return cls(
            [" ".join(corpus.transcripts[index]) for index, _ in kept],
            [corpus.features[index] for index, _ in kept],
            [hmm.best_gaussians(corpus.features[i], found.units[None])[0] for i, found in kept],
        )

    def with_deltas(self, deltas: Deltas, n_cepstra: int) -> Self:
        return replace(self, features=[deltas(matrix[:, :n_cepstra]) for matrix in self.features])

    def naive_gaussians(self, old: Gmm) -> Gmm:
        """Estimate the substates' Gaussians as an HMM would, smoothed towards all the speech."""
        # scikit-learn's GaussianNB takes twice as long, as it scans all frames for each substate.
        terms = with_squares(np.concatenate(self.features)).astype(float)
        sums = np.tile(_PRIOR_FRAMES * terms.mean(axis=0), (len(old.weights), 1))
        np.add.at(sums, np.concatenate(self.substates), terms)
        means, squares = np.split(sums[:, :-1] / sums[:, -1:], 2, axis=1)
        variances = np.maximum(squares - means**2, variance_floor(MixtureStatistics(sums, 0)))
        return Gmm(old.offsets, old.weights, floats(means), floats(variances))

    def log_normalizers(self, model: Maxent) -> Doubles:
        offsets = offsets_of([len(path) for path in self.substates])
        return model.log_normalizers(np.concatenate(self.substates), offsets)


class Likelihood:
    """The likelihood of the cepstra, given their substates.

    Its log is concave in the natural parameters, `Maxent.precisions` and `Maxent.pulls`.
    """

    def __init__(self, sequences: Sequences, shape: tuple[int, ...], jobs: int = 1) -> None:
        self.counts, self._jobs = np.zeros(shape[0]), jobs
        self._sums = np.zeros(shape)
        self._squares = np.zeros(shape)
        for features, path in zip(sequences.features, sequences.substates, strict=True):
            values = features.astype(float).reshape(-1, *shape[1:])
            np.add.at(self.counts, path, 1)
            np.add.at(self._sums, path, values)
            np.add.at(self._squares, path, values**2)
        parts = filter(None, (sequences.substates[shard::_SHARDS] for shard in range(_SHARDS)))
        self._shards = [(np.concatenate(p), offsets_of([len(path) for path in p])) for p in parts]

    def __call__(self, model: Maxent) -> tuple[float, Doubles, Doubles]:
        """Return the log-likelihood, and its gradients for `precisions` and for `pulls`."""

        def expected(shard: tuple[Ints, Ints]) -> tuple[float, Doubles]:
            moments = np.zeros((2, *self._sums.shape))
            return float(model.log_normalizers(*shard, moments).sum()), moments

        normalizers, moments = zip(*ordered_map(expected, self._shards, self._jobs), strict=True)
        expected_sums, expected_squares = np.sum(moments, axis=0)
        exponent = (model.pulls * self._sums - model.precisions * self._squares / 2).sum()
        by_precision = -(self._squares - expected_squares) / 2
        return float(exponent - sum(normalizers)), by_precision, self._sums - expected_sums


def train_maxent(start: Maxent, sequences: Sequences, iterations: int, jobs: int = 1) -> Maxent:
    """Maximise the likelihood by L-BFGS-B, whose bounds keep the density normalisable.

    The variables are the changes in the factors of z^2 and z, where z is a feature in the HMM's
    standard units, times the root of the substate's frames. That makes their curvatures alike.
    """
    from scipy.optimize import Bounds, minimize

    likelihood = Likelihood(sequences, start.pulls.shape, jobs)
    means, deviations = start.pulls / start.precisions, start.precisions**-0.5
    roots = np.sqrt(likelihood.counts + _PRIOR_FRAMES)[:, None, None]
    n_frames = likelihood.counts.sum()
    lowest = np.zeros(means.shape)
    lowest[:, 0] = _LOWEST_PRECISION

    def model_at(point: Doubles) -> Maxent:
        sharper, shifted = point.reshape(2, *means.shape) / roots
        precisions = start.precisions * np.maximum(1 + sharper, lowest)
        return replace(
            start, precisions=precisions, pulls=precisions * means + shifted / deviations
        )

    def loss(point: Doubles) -> tuple[float, Doubles]:
        value, by_precision, by_pull = likelihood(model_at(point))
        gradients = np.array(
            [(by_precision + by_pull * means) * start.precisions, by_pull / deviations]
        )
        changes = point.reshape(gradients.shape) / roots
        penalty = _PRIOR_FRAMES * np.square(changes).sum() / 2
        return penalty - value, ((_PRIOR_FRAMES * changes - gradients) / roots).ravel()

    steps = count(1)

    def report(intermediate_result: Any) -> None:
        if (step := next(steps)) % 10 == 0:
            mean = -intermediate_result.fun / n_frames
            log.info(f"iteration {step}/{iterations}: log-likelihood {mean:.3f} a frame")

    floor = np.concatenate([(lowest - 1) * roots, np.full(means.shape, -np.inf)], axis=None)
    found = minimize(
        loss,
        np.zeros(len(floor)),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(floor, np.inf),
        callback=report,
        options={"maxiter": iterations, "ftol": 1e-6},
    )
    return model_at(found.x)


def log_masses(hmm: Maxent, sequences: Sequences) -> Doubles:
    """Return the log integral of the HMM's score for each substate sequence. It ought to be 0."""
    at_zero = (np.log(hmm.precisions / (2 * np.pi)) - hmm.pulls**2 / hmm.precisions).sum((1, 2)) / 2
    constants = [at_zero[path].sum() for path in sequences.substates]
    return np.asarray(sequences.log_normalizers(hmm) + constants)


def effective_language_model(hmm: Maxent, sequences: Sequences) -> dict[str, float]:
    """Return log10 Z(U) for each transcript U, relative to the largest and sorted (section 3).

    All the alignments of a transcript count as equally likely.
    """
    masses = defaultdict(list)
    for transcript, mass in zip(sequences.transcripts, log_masses(hmm, sequences), strict=True):
        masses[transcript].append(mass)
    logs = {words: np.logaddexp.reduce(m) - np.log(len(m)) for words, m in masses.items()}
    ranked = sorted(logs.items(), key=lambda item: -item[1])
    return {words: float((value - ranked[0][1]) / np.log(10)) for words, value in ranked}
