"""fMLLR (Gales, 1998): the affine transform of features that maximises a GMM's likelihood."""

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
    """For each column of `weights`, return the weighted sum of the vectors' outer products."""
    width = vectors.shape[1]
    rows, columns = np.triu_indices(width)
    sums = np.zeros((len(rows), weights.shape[1]))
    for first in range(0, len(vectors), _BLOCK_FRAMES):
        block = slice(first, first + _BLOCK_FRAMES)
        terms = floats(vectors[block].T)
        sums += (terms[rows] * terms[columns]) @ weights[block]
    scatters = np.empty((weights.shape[1], width, width))
    scatters[:, rows, columns] = scatters[:, columns, rows] = sums.T
    return scatters


def best_rows(quadratic: Doubles, linear: Doubles, count: float) -> Doubles:
    """Optimise a transform row by row.

    The search starts from the identity, so the likelihood cannot fall below the unadapted one.
    """
    rows = np.eye(*linear.shape)
    improve_rows(rows, np.linalg.inv(quadratic).astype(float), linear, count, _SWEEPS)
    return rows


def _with_ones(frames: Floats) -> Floats:
    return np.hstack([frames, np.ones((len(frames), 1), np.float32)])


@dataclass(frozen=True)
class Statistics:
    """The sufficient statistics of fMLLR, over frames that are extended with a 1."""

    quadratic: Doubles  # Kaldi's G: a matrix for each row of the transform
    linear: Doubles  # Kaldi's K
    count: float  # Kaldi's beta

    @classmethod
    def of(
        cls, gmm: Gmm, frames: Floats, transformed: Floats, units: Ints, weights: Floats
    ) -> Self:
        """Accumulate frames, each of which has a unit and a weight.

        The posteriors of the unit's Gaussians are computed from the `transformed` frames.
        """
        gaussians, places = gather_runs(gmm.offsets, units)
        rows, starts = gmm.rows[gaussians], offsets_of(np.diff(gmm.offsets)[units])[:-1]
        scores = np.einsum("ij,ij->i", rows, with_squares(transformed)[places])
        posteriors = np.exp(np.maximum(scores - np.maximum.reduceat(scores, starts)[places], -30))
        posteriors *= (weights / np.add.reduceat(posteriors, starts))[places]
        linear_terms, square_terms = np.split(
            np.add.reduceat(rows[:, :-1] * posteriors[:, None], starts), 2, 1
        )
        terms = _with_ones(frames)
        linear = (linear_terms.T @ terms).astype(float)
        return cls(weighted_scatters(terms, -2 * square_terms), linear, float(weights.sum()))

    @classmethod
    def expected(cls, gmm: Gmm, count: float) -> Self:
        """Return the expected statistics of `count` frames drawn evenly from the GMM's units.

        The identity is the best transform for such frames, so they serve as a prior.
        """
        priors = gmm.weights / np.add.reduceat(gmm.weights, gmm.offsets[:-1])[owners(gmm.offsets)]
        precisions = floats(count / gmm.n_units * priors[:, None] / gmm.variances)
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
