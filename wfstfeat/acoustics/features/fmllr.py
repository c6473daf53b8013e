"""The affine map of features under which diagonal Gaussians find them likeliest (Gales, 1998)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wfstfeat._ext.adaptation import improve_rows
from wfstfeat.acoustics.features.steps import Projection
from wfstfeat.acoustics.scorers.gmm import Gmm, with_squares
from wfstfeat.arrays import Doubles, Floats, Ints, floats, gather_runs, offsets_of, owners

_SWEEPS = 30
_BLOCK_FRAMES = 1024


def weighted_scatters(vectors: Floats, weights: Floats) -> Doubles:
    """For each column of `weights`, the sum of the vectors' outer products under it."""
    rows, columns = np.triu_indices(width := vectors.shape[1])
    sums = np.zeros((len(rows), weights.shape[1]))
    for first in range(0, len(vectors), _BLOCK_FRAMES):
        block = slice(first, first + _BLOCK_FRAMES)
        terms = floats(vectors[block].T)
        sums += (terms[rows] * terms[columns]) @ weights[block]
    scatters = np.empty((weights.shape[1], width, width))
    scatters[:, rows, columns] = scatters[:, columns, rows] = sums.T
    return scatters


def best_rows(quadratic: Doubles, linear: Doubles, count: float) -> Doubles:
    """From the identity, so the likelihood cannot fall below that of the features as they are."""
    rows = np.eye(*linear.shape)
    improve_rows(rows, np.linalg.inv(quadratic).astype(float), linear, count, _SWEEPS)
    return rows


def _with_ones(frames: Floats) -> Floats:
    return np.hstack([frames, np.ones((len(frames), 1), np.float32)])


@dataclass(frozen=True)
class Statistics:
    """The terms of `improve_rows`, over frames that each end in a 1."""

    quadratic: Doubles
    linear: Doubles
    count: float

    @classmethod
    def of(cls, gmm: Gmm, frames: Floats, mapped: Floats, units: Ints, weights: Floats) -> Self:
        """Each frame counts for its unit, whose Gaussians share it by how they find it `mapped`."""
        gaussians, places = gather_runs(gmm.offsets, units)
        rows, starts = gmm.rows[gaussians], offsets_of(np.diff(gmm.offsets)[units])[:-1]
        scores = np.einsum("ij,ij->i", rows, with_squares(mapped)[places])
        shares = np.exp(np.maximum(scores - np.maximum.reduceat(scores, starts)[places], -30))
        shares *= (weights / np.add.reduceat(shares, starts))[places]
        pulls, halves = np.split(np.add.reduceat(rows[:, :-1] * shares[:, None], starts), 2, 1)
        terms = _with_ones(frames)
        linear = (pulls.T @ terms).astype(float)
        return cls(weighted_scatters(terms, -2 * halves), linear, float(weights.sum()))

    @classmethod
    def expected(cls, gmm: Gmm, count: float) -> Self:
        """Of frames drawn evenly from the units: a prior, as the identity suits them best."""
        shares = gmm.weights / np.add.reduceat(gmm.weights, gmm.offsets[:-1])[owners(gmm.offsets)]
        precisions = floats(count / gmm.n_units * shares[:, None] / gmm.variances)
        terms, diagonal = _with_ones(gmm.means), np.arange(gmm.dims)
        quadratic = weighted_scatters(terms, precisions)
        quadratic[:, diagonal, diagonal] += precisions.T @ gmm.variances
        return cls(quadratic, ((precisions * gmm.means).T @ terms).astype(float), count)

    def __add__(self, other: "Statistics") -> "Statistics":
        return Statistics(
            self.quadratic + other.quadratic, self.linear + other.linear, self.count + other.count
        )

    def transform(self) -> Projection:
        rows = best_rows(self.quadratic, self.linear, self.count)
        return Projection(floats(rows[:, :-1].T), floats(rows[:, -1]))
