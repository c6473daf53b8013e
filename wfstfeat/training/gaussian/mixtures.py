"""Maximum-likelihood estimation of Gaussian mixtures from frames assigned to units."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise, starmap, zip_longest
from typing import Protocol

import numpy as np

from wfstfeat.acoustics.scorers.gmm import Gmm, with_squares
from wfstfeat.arrays import Doubles, Floats, Ints, floats, ints, offsets_of, owners
from wfstfeat.parallel import Jobs, ordered_map

_BLOCK_FRAMES = 2048
_BATCH_UNITS = 64
_MIN_FRAMES = 3.0  # a Gaussian with fewer is dropped
_FRAMES_PER_GAUSSIAN = 20  # splitting stops here
_OCCUPANCY_POWER = 0.25  # Units get Gaussians in proportion to this power of their frame counts.
_SPLIT_DEVIATIONS = 0.2
_VARIANCE_FLOOR = 0.01  # of the variance of all the speech
_VARIANCE_PRIOR_FRAMES = 20.0  # smooths a Gaussian's variance towards its mixture's average


@dataclass(frozen=True)
class MixtureStatistics:
    sums: Doubles  # by Gaussian: [x, x^2, 1] summed over frames, weighted by its posterior
    log_likelihood: float

    @property
    def counts(self) -> Doubles:
        return self.sums[:, -1]


def _accumulate_unit(rows: Floats, frames: Floats, weights: Floats | None) -> MixtureStatistics:
    sums, log_likelihood = np.zeros(rows.shape), 0.0
    for first in range(0, len(frames), _BLOCK_FRAMES):
        terms = with_squares(frames[first : first + _BLOCK_FRAMES])
        posteriors = rows @ terms.T
        peaks = posteriors.max(axis=0)
        posteriors -= peaks
        # The floor keeps subnormal numbers, which are slow, out of the product below.
        np.exp(np.maximum(posteriors, -30, out=posteriors), out=posteriors)
        totals = posteriors.sum(axis=0)
        posteriors /= totals
        if weights is not None:
            posteriors *= weights[first : first + _BLOCK_FRAMES]
        sums += posteriors @ terms
        log_likelihood += float((peaks + np.log(totals)).sum())
    return MixtureStatistics(sums, log_likelihood)


def accumulate(
    gmm: Gmm,
    frames_by_unit: Iterable[Floats],
    weights_by_unit: Sequence[Floats] = (),
    jobs: Jobs = 1,
) -> MixtureStatistics:
    """Do the E-step. Frame weights, if given, scale the statistics but not the likelihood."""
    units = list(
        zip_longest(np.split(gmm.rows, gmm.offsets[1:-1]), frames_by_unit, weights_by_unit)
    )
    batches = (units[first : first + _BATCH_UNITS] for first in range(0, len(units), _BATCH_UNITS))
    found = ordered_map(lambda batch: list(starmap(_accumulate_unit, batch)), batches, jobs)
    parts = [part for batch in found for part in batch]
    sums = np.concatenate([part.sums for part in parts])
    return MixtureStatistics(sums, sum(part.log_likelihood for part in parts))


def flat_gmm(n_units: int, dims: int) -> Gmm:
    """Make a GMM with one Gaussian per unit. Its parameters do not affect the first E-step."""
    ones = np.ones((n_units, dims), np.float32)
    return Gmm(ints(np.arange(n_units + 1)), floats(ones[:, 0]), np.zeros_like(ones), ones)


def variance_floor(statistics: MixtureStatistics) -> Doubles:
    total = statistics.sums.sum(axis=0)
    mean, square = np.split(total[:-1] / total[-1], 2)
    return np.asarray(np.maximum(_VARIANCE_FLOOR * (square - mean**2), 1e-6))


def update(gmm: Gmm, statistics: MixtureStatistics) -> tuple[Gmm, Doubles]:
    """Do the M-step, and return the new GMM and each unit's occupancy, which must not be 0."""
    counts, units = statistics.counts, owners(gmm.offsets)
    heaviest = np.maximum.reduceat(counts, gmm.offsets[:-1])
    kept = (counts >= _MIN_FRAMES) | (counts == heaviest[units])
    sums = statistics.sums[kept]
    counts = counts[kept, None]
    units = units[kept]
    offsets = offsets_of(np.bincount(units))
    unit_counts = np.add.reduceat(counts, offsets[:-1])

    means, squares = np.split(sums[:, :-1] / counts, 2, axis=1)
    scatter = counts * (squares - means**2)
    pooled = np.add.reduceat(scatter, offsets[:-1]) / unit_counts
    variances = (scatter + _VARIANCE_PRIOR_FRAMES * pooled[units]) / (
        counts + _VARIANCE_PRIOR_FRAMES
    )
    variances = np.maximum(variances, variance_floor(statistics))
    weights = (counts / unit_counts[units]).ravel()
    return Gmm(offsets, floats(weights), floats(means), floats(variances)), unit_counts.ravel()


def _mixture_sizes(unit_counts: Doubles, total: int, power: float) -> Ints:
    """Divide `total` Gaussians among the units, or fewer if there is too little data."""
    limits, claims = np.maximum(unit_counts // _FRAMES_PER_GAUSSIAN, 1), unit_counts**power
    low, high = 0.0, float(total)
    for _ in range(50):
        middle = (low + high) / 2
        fits = np.clip(np.floor(middle * claims), 1, limits).sum() <= total
        low, high = (middle, high) if fits else (low, middle)
    return ints(np.clip(np.floor(low * claims), 1, limits))


def split(
    gmm: Gmm, unit_counts: Doubles, total: int, random: np.random.Generator, evenly: bool = False
) -> Gmm:
    """Grow towards `total` Gaussians by splitting each unit's heaviest ones."""
    targets = _mixture_sizes(unit_counts, total, 0 if evenly else _OCCUPANCY_POWER)
    sizes = np.maximum(
        np.minimum(targets, total // gmm.n_units) if evenly else targets, np.diff(gmm.offsets)
    )
    offsets = offsets_of(sizes)
    weights = np.zeros(offsets[-1], np.float32)
    means, variances = np.zeros((2, offsets[-1], gmm.dims), np.float32)
    units = owners(gmm.offsets)
    places = np.arange(len(units)) + (offsets - gmm.offsets)[units]
    weights[places], means[places], variances[places] = gmm.weights, gmm.means, gmm.variances
    for unit, (first, end) in enumerate(pairwise(offsets)):
        for new in range(first + gmm.offsets[unit + 1] - gmm.offsets[unit], end):
            old = first + weights[first:new].argmax()
            step = _SPLIT_DEVIATIONS * np.sqrt(variances[old]) * random.standard_normal(gmm.dims)
            weights[[old, new]] = weights[old] / 2
            variances[new] = variances[old]
            means[new], means[old] = means[old] + step, means[old] - step
    return Gmm(offsets, weights, means, variances)


class TrainingFrames(Protocol):
    """Frames that are assigned to units."""

    @property
    def n_units(self) -> int: ...

    @property
    def dims(self) -> int: ...

    def statistics(self, gmm: Gmm) -> MixtureStatistics:
        """Do the E-step."""


@dataclass(frozen=True)
class _InMemory:
    by_unit: Sequence[Floats]

    @property
    def n_units(self) -> int:
        return len(self.by_unit)

    @property
    def dims(self) -> int:
        return int(self.by_unit[0].shape[1])

    def statistics(self, gmm: Gmm) -> MixtureStatistics:
        return accumulate(gmm, self.by_unit)


def _training_frames(frames: Sequence[Floats] | TrainingFrames) -> TrainingFrames:
    return _InMemory(frames) if isinstance(frames, Sequence) else frames


def refitted(gmm: Gmm, frames: Sequence[Floats] | TrainingFrames, iterations: int) -> Gmm:
    """A sequence holds each unit's frames."""
    for _ in range(iterations):
        gmm, _ = update(gmm, _training_frames(frames).statistics(gmm))
    return gmm


def fit_mixtures(
    frames: Sequence[Floats] | TrainingFrames, total: int, random: np.random.Generator
) -> Gmm:
    """Fit up to `total` Gaussians to a fixed alignment, doubling them at each iteration."""
    frames = _training_frames(frames)
    gmm = flat_gmm(frames.n_units, frames.dims)
    for iteration in range(1, (total // gmm.n_units).bit_length() + 3):
        gmm, unit_counts = update(gmm, frames.statistics(gmm))
        gmm = split(gmm, unit_counts, min(gmm.n_units << iteration, total), random)
    return refitted(gmm, frames, 10)
