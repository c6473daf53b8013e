"""Training tied-mixture HMMs (Kirchhoff, Fink and Sagerer, section 2)."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.tied import Codebook, Shortlist, TiedMixture
from wfstfeat.arrays import Doubles, Floats, Ints, floats, ints, offsets_of, owners
from wfstfeat.decoding.alignment import Alignment
from wfstfeat.formats.language.lexicon import Lexicon
from wfstfeat.hmm.inventory import Inventory
from wfstfeat.parallel import Jobs, ordered_map
from wfstfeat.training import alignments as aligned
from wfstfeat.training.corpus import Aligned, Corpus
from wfstfeat.training.gaussian.gmm_hmm import HmmOptions, HmmTrainer, speller_for
from wfstfeat.training.gaussian.mixtures import fit_mixtures
from wfstfeat.training.stages import Stage

log = logging.getLogger(__name__)

_ROUNDS = 2  # each ends with a new alignment
_ITERATIONS = 4  # in a round
_WEIGHT_ITERATIONS = 3  # for each codebook iteration, as they need no new densities
_FRAMES_PER_GAUSSIAN = 1200  # the codebook learns from a sample of this size
_BLOCK_FRAMES = 16384
_MIN_POSTERIOR = 0.01
_COVARIANCE_PRIOR_FRAMES = 50.0  # smooths a covariance towards the codebook's average
_COVARIANCE_FLOOR = 1e-3  # of the average's diagonal
_ROOT_PRIOR_FRAMES = 30.0  # smooths a state's weights towards those of its untied state
_WEIGHT_FLOOR = 1e-3  # of equal weights


@dataclass(frozen=True)
class CodebookOptions:
    size: int = 256
    is_full: bool = True
    top: int = 8


@dataclass(frozen=True)
class LabelledFrames:
    frames: Floats
    units: Ints

    @classmethod
    def of(cls, corpus: Corpus, start: Aligned) -> Self:
        frames = corpus.aligned_frames(start.alignments)
        runs = aligned.runs_by_unit(start.alignments, start.inventory)
        return cls(frames[np.concatenate(runs)], owners(offsets_of([len(run) for run in runs])))

    def sample(self, count: int) -> "LabelledFrames":
        step = -(-len(self.units) // count)
        return LabelledFrames(floats(self.frames[::step]), ints(self.units[::step]))

    def shortlist(self, codebook: Codebook, top: int, jobs: Jobs) -> Shortlist:
        firsts = range(0, len(self.frames), _BLOCK_FRAMES)
        blocks = (self.frames[first : first + _BLOCK_FRAMES] for first in firsts)
        parts = ordered_map(lambda block: Shortlist.of(codebook, block, top), blocks, jobs)
        return Shortlist(*map(np.concatenate, zip(*parts, strict=True)))


def posteriors(shortlist: Shortlist, units: Ints, weights: Floats) -> tuple[Floats, float]:
    """Return the shortlisted Gaussians' posteriors, given each frame's unit.

    The mean log-likelihood is returned too.
    """
    occupancies = shortlist.ratios * weights[shortlist.gaussians, units[:, None]]
    totals = occupancies.sum(axis=1)
    return occupancies / totals[:, None], float(
        (np.log(totals) + shortlist.log_best).mean(dtype=float)
    )


def _weights(shortlist: Shortlist, units: Ints, weights: Floats, roots: Ints) -> Floats:
    size, n_units = weights.shape
    same_root = roots[:, None] == np.arange(roots.max() + 1)
    places = (shortlist.gaussians.astype(np.int64) * n_units + units[:, None]).ravel()
    for _ in range(_WEIGHT_ITERATIONS):
        occupancies, _ = posteriors(shortlist, units, weights)
        counts = np.bincount(places, occupancies.ravel(), weights.size).reshape(size, n_units)
        pooled = counts @ same_root + 1 / size
        counts += _ROOT_PRIOR_FRAMES * (pooled / pooled.sum(axis=0))[:, roots]
        weights = floats((1 - _WEIGHT_FLOOR) * counts / counts.sum(axis=0) + _WEIGHT_FLOOR / size)
    return weights


def _moments(
    frames: Floats, occupancies: Floats, old_mean: Floats
) -> tuple[float, Doubles, Doubles]:
    """Return the weighted count, the mean, and the scatter matrix about the mean."""
    count = float(occupancies.sum(dtype=float))
    mean = occupancies @ frames / count if count else old_mean
    scaled = (frames - mean) * np.sqrt(occupancies)[:, None]
    return count, mean.astype(float), (scaled.T @ scaled).astype(float)


def new_codebook(
    old: Codebook, frames: Floats, gaussians: Ints, occupancies: Floats, is_full: bool
) -> Codebook:
    rows, places = np.nonzero(occupancies >= _MIN_POSTERIOR)
    owned = gaussians[rows, places]
    order = np.argsort(owned, kind="stable")
    rows, occupancies = rows[order], occupancies[rows, places][order]
    runs = pairwise(offsets_of(np.bincount(owned, minlength=len(old.means))))
    found = [
        _moments(frames[rows[a:b]], occupancies[a:b], mean)
        for (a, b), mean in zip(runs, old.means, strict=True)
    ]
    counts, means, scatters = map(np.array, zip(*found, strict=True))
    average = scatters.sum(axis=0) / counts.sum()
    prior = _COVARIANCE_PRIOR_FRAMES
    covariances = (scatters + prior * average) / (counts[:, None, None] + prior)
    covariances += np.diag(_COVARIANCE_FLOOR * average.diagonal() + 1e-6)
    return Codebook(
        floats(means), floats(covariances if is_full else covariances.diagonal(0, 1, 2))
    )


def _first_codebook(
    sample: LabelledFrames, inventory: Inventory, size: int, random: np.random.Generator
) -> Codebook:
    """Pool a mixture per monophone state, or per phone or overall if `size` is too small."""
    # scikit-learn's k-means is no quicker, and gives a codebook that tells the states apart worse.
    roots = inventory.unit_roots[sample.units]
    choices = (roots, owners(inventory.root_offsets)[roots], np.zeros_like(roots))
    groups = next(found for found in choices if len(np.unique(found)) <= size)
    frames: Sequence[Floats] = [sample.frames[groups == group] for group in np.unique(groups)]
    gmm = fit_mixtures(frames, size, random)
    return Codebook(gmm.means, gmm.variances)


class TiedTrainer:
    def __init__(
        self,
        labelled: LabelledFrames,
        inventory: Inventory,
        options: CodebookOptions,
        random: np.random.Generator,
        jobs: Jobs,
    ) -> None:
        self._roots, self._options, self._jobs = inventory.unit_roots, options, jobs
        self._n_sampled = _FRAMES_PER_GAUSSIAN * options.size
        sample = labelled.sample(self._n_sampled)
        self.codebook = _first_codebook(sample, inventory, options.size, random)
        size = len(self.codebook.means)
        self.weights = np.full((size, inventory.n_units), 1 / size, np.float32)

    def _learn_weights(self, labelled: LabelledFrames) -> Shortlist:
        shortlist = labelled.shortlist(self.codebook, self._options.top, self._jobs)
        self.weights = _weights(shortlist, labelled.units, self.weights, self._roots)
        return shortlist

    def learn_codebook(self, labelled: LabelledFrames) -> None:
        sample = labelled.sample(self._n_sampled)
        for _ in range(_ITERATIONS):
            shortlist = self._learn_weights(sample)
            occupancies, log_likelihood = posteriors(shortlist, sample.units, self.weights)
            log.info(
                f"tied mixtures: {len(self._roots)} states, {len(self.weights)} Gaussians, "
                f"log-likelihood {log_likelihood:.3f} a frame"
            )
            self.codebook = new_codebook(
                self.codebook,
                sample.frames,
                shortlist.gaussians,
                occupancies,
                self._options.is_full,
            )

    def scorer(self, labelled: LabelledFrames) -> TiedMixture:
        self._learn_weights(labelled)
        return TiedMixture(self.codebook, self.weights, self._options.top)


def train_tied(
    corpus: Corpus,
    lexicon: Lexicon,
    options: HmmOptions,
    codebook: CodebookOptions,
    start: Aligned | None = None,
) -> Model:
    hmms = HmmTrainer(corpus, speller_for(lexicon, start), options)
    inventory, alignments = start = hmms.tied_states(start or hmms.first_alignments())
    align = hmms.aligner(aligned.with_transitions(inventory, alignments))
    labelled = LabelledFrames.of(corpus, start)
    trainer = TiedTrainer(labelled, inventory, codebook, hmms.random, options.jobs)
    stage = Stage("tied mixtures", [Codebook, Alignment], hmms.random)
    if stage.state:
        trainer.codebook, trainer.weights, alignments = stage.state
        labelled = LabelledFrames.of(corpus, Aligned(inventory, alignments))
    for _ in stage.remaining(_ROUNDS, "rounds"):
        trainer.learn_codebook(labelled)
        alignments = align(trainer.scorer(labelled))
        labelled = LabelledFrames.of(corpus, Aligned(inventory, alignments))
        stage.save((trainer.codebook, trainer.weights, alignments))
    last = Aligned(aligned.with_transitions(inventory, alignments), alignments)
    return hmms.model(trainer.scorer(labelled), last)
