"""Estimating feature transforms: global MLLT, and fMLLR for speaker-adaptive training."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from wfstfeat.acoustics.features.adaptation import ACOUSTIC_WEIGHT, Adaptation, StateBigram
from wfstfeat.acoustics.features.fmllr import Statistics, best_rows, weighted_scatters
from wfstfeat.acoustics.features.steps import Projection
from wfstfeat.acoustics.scorers.gmm import Gmm, with_squares
from wfstfeat.arrays import Floats, Indices, Ints, floats, ints, offsets_of
from wfstfeat.formats.storage.stored import Stored
from wfstfeat.hmm.phones import GARBAGE, SILENCE
from wfstfeat.parallel import Jobs, ordered_map
from wfstfeat.training.alignments import frames_by_unit, unit_runs
from wfstfeat.training.corpus import Aligned, Corpus
from wfstfeat.training.gaussian.expectation import AlignedFrames
from wfstfeat.training.gaussian.mixtures import fit_mixtures, refitted

log = logging.getLogger(__name__)

_MLLT_GAUSSIANS_PER_STATE = 3
# Larger mixtures would model the speaker differences that the transforms should remove. A tree with
# more states than _GAUSSIANS gets one Gaussian for each.
_GAUSSIANS_PER_STATE, _GAUSSIANS = 3, 2000
_MLLT_ROUNDS, _SAT_ROUNDS = 4, 3
_ITERATIONS = 3  # EM iterations for the Gaussians, in each round
_MLLT_FRAMES = 300_000
_PAUSE_WEIGHT = 0.02


def _mllt_step(gmm: Gmm, frames: Sequence[Floats]) -> Floats:
    """Estimate one MLLT update, with each frame assigned to its unit's best Gaussian."""
    pairs = zip(frames, np.split(gmm.rows, gmm.offsets[1:-1]), gmm.offsets, strict=False)
    best = np.concatenate([at + (with_squares(x) @ rows.T).argmax(1) for x, rows, at in pairs])
    residuals = np.concatenate(frames) - gmm.means[best]
    scatters = weighted_scatters(residuals, 1 / gmm.variances[best]) + 1e-3 * np.eye(gmm.dims)
    return floats(best_rows(scatters, np.zeros((gmm.dims, gmm.dims)), len(best)).T)


def mllt(corpus: Corpus, start: Aligned, random: np.random.Generator) -> Projection:
    """Estimate the linear transform that best suits diagonal covariances (Gales, 1999)."""
    stride = int(corpus.offsets[-1]) // _MLLT_FRAMES + 1
    frames = frames_by_unit(corpus, start.alignments, start.inventory, stride)
    gmm = fit_mixtures(frames, _MLLT_GAUSSIANS_PER_STATE * len(frames), random)
    matrix = floats(np.eye(gmm.dims))
    for _ in range(_MLLT_ROUNDS):
        step = _mllt_step(gmm, frames)
        matrix, frames = matrix @ step, [x @ step for x in frames]
        gmm = refitted(replace(gmm, means=gmm.means @ step), frames, _ITERATIONS)
    return Projection(matrix, floats(np.zeros(gmm.dims)))


def state_bigram(
    runs: Iterable[Ints], n_units: int, weight: float = ACOUSTIC_WEIGHT
) -> StateBigram:
    """Estimate state transition probabilities from aligned units, whose runs lie end to end.

    The probabilities of staying and leaving are scaled by the acoustic `weight`. The choice of the
    next state is not scaled.
    """
    seen = Counter[int]()
    last: Indices = np.zeros(0, np.int64)
    for run in runs:
        units = np.concatenate([last, run], dtype=np.int64)
        seen.update((units[:-1] * n_units + units[1:]).tolist())
        last = units[-1:]
    keys, counts = np.array(sorted(seen.items())).T
    sources, targets = np.divmod(keys, n_units)
    is_loop = sources == targets
    frames = np.bincount(sources, counts)[sources]
    exits = np.maximum(np.bincount(sources, counts * ~is_loop)[sources], 1)
    moves = (exits / frames) ** weight * counts / exits
    factors = np.where(is_loop, (counts / frames) ** weight, moves)
    offsets = offsets_of(np.bincount(sources, minlength=n_units))
    return StateBigram(offsets, ints(targets), floats(factors))


def train_adaptation(
    corpus: Corpus, start: Aligned, random: np.random.Generator, jobs: Jobs
) -> Adaptation:
    """Do speaker-adaptive training: estimate the transforms and the Gaussians in turn."""
    inventory, alignments = start
    phones = inventory.unit_phones
    weights = floats(np.where(np.isin(phones, [SILENCE, GARBAGE]), _PAUSE_WEIGHT, 1))
    threads = jobs if isinstance(jobs, int) else 1
    frames = AlignedFrames(corpus, start, threads)
    size = min(_GAUSSIANS_PER_STATE * frames.n_units, max(_GAUSSIANS, frames.n_units))
    gmm = fit_mixtures(frames, size, random)
    step = Adaptation(gmm, gmm, state_bigram(unit_runs(alignments), gmm.n_units), weights)
    earlier = corpus.features  # as the last round transformed them

    def adapt(members: Sequence[int]) -> None:
        total = step.prior
        for index in corpus.enough_of(members):
            if found := alignments[index]:
                pair = (corpus.features[index], earlier[index])
                total += Statistics.of(step.adapted, *pair, found.units, weights[found.units])
        transform = total.transform()
        for index in members:
            transformed.put(index, transform(corpus.features[index]))

    for number in range(1, _SAT_ROUNDS + 1):
        log.info(f"adaptive training {number}/{_SAT_ROUNDS}: {len(corpus.speakers)} speakers")
        transformed = Stored[Floats]()
        list(ordered_map(adapt, corpus.speakers, threads))
        earlier = transformed
        frames = AlignedFrames(replace(corpus, features=transformed), start, threads)
        step = replace(step, adapted=refitted(step.adapted, frames, _ITERATIONS))
    return step
