"""Mixtures of diagonal Gaussians."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from wfstfeat._ext.gaussians import PATHS, score_mixtures
from wfstfeat.arrays import Floats, Ints, are_offsets, floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.container import StoredAsFields, require
from wfstfeat.formats.storage.files import unload


def vector_path() -> str:
    """The fastest instruction set that this processor has, unless WFSTFEAT_SIMD names another."""
    path = os.environ.get("WFSTFEAT_SIMD") or PATHS[-1]
    if path not in PATHS:
        raise WfstfeatError(f"WFSTFEAT_SIMD is {path}; this processor runs {', '.join(PATHS)}")
    return path


def with_squares(frames: Floats) -> Floats:
    """Expand each frame to [x, x^2, 1], in which a Gaussian's log density is linear."""
    return np.hstack([frames, frames * frames, np.ones((len(frames), 1), np.float32)])


@dataclass(frozen=True, eq=False)
class Gmm(StoredAsFields):
    kind: ClassVar[str] = "gmm"
    weight_factor: ClassVar[float] = 1.0
    offsets: Ints  # unit u owns Gaussians offsets[u] to offsets[u + 1]
    weights: Floats
    means: Floats
    variances: Floats

    def __post_init__(self) -> None:
        n_gaussians = len(self.weights)
        require(self.means.shape == self.variances.shape == (n_gaussians, self.dims), "bad shapes")
        require(are_offsets(self.offsets, self.n_units, n_gaussians), "bad mixture offsets")
        require(self.n_units and np.diff(self.offsets).all(), "a mixture is empty")
        require((self.variances > 0).all() and (self.weights >= 0).all(), "a variance is negative")
        require(np.isfinite(self.rows).all(), "a Gaussian's parameters are not finite")
        unload(self.means)  # Scoring reads only `rows`.

    @property
    def n_units(self) -> int:
        return len(self.offsets) - 1

    @property
    def dims(self) -> int:
        return int(self.means.shape[1])

    @cached_property
    def rows(self) -> Floats:
        """Each Gaussian's weighted log density, as the coefficients of [x, x^2, 1]."""
        dims = self.dims
        rows = np.empty((len(self.weights), 2 * dims + 1), np.float32)
        np.divide(self.means, self.variances, out=rows[:, :dims])
        np.divide(-0.5, self.variances, out=rows[:, dims:-1])
        spread = np.log(self.variances) + rows[:, :dims] * self.means
        normalizers = (spread.sum(axis=1, dtype=np.float64) + dims * np.log(2 * np.pi)) / 2
        rows[:, -1] = np.log(np.maximum(self.weights, 1e-30)) - normalizers
        return rows

    def log_scores(self, features: Floats, units: Ints | None = None) -> Floats:
        units = np.arange(self.n_units, dtype=np.int32) if units is None else units
        return score_mixtures(floats(features), self.rows, self.offsets, units, vector_path())

    def best_gaussians(self, features: Floats, paths: Ints) -> Ints:
        """For each unit in `paths` (paths x frames), return its best Gaussian at that frame."""
        best = self.offsets[paths]
        terms = with_squares(features)
        for unit in np.unique(paths[np.diff(self.offsets)[paths] > 1]):
            is_unit = paths == unit
            frames = np.flatnonzero(is_unit.any(axis=0))
            rows = self.rows[self.offsets[unit] : self.offsets[unit + 1]]
            components = (terms[frames] @ rows.T).argmax(axis=1)
            best[:, frames] += np.where(is_unit[:, frames], components, 0)
        return best

    def summary(self) -> dict[str, object]:
        return {"gaussians": len(self.weights)}


@dataclass(frozen=True, eq=False)
class PendingScores:
    """A block of log scores that is yet to be computed.

    The search computes only those that it reads. `np.asarray` computes them all.
    """

    gmm: Gmm
    features: Floats

    def __len__(self) -> int:
        return len(self.features)

    def __getitem__(self, frames: slice) -> "PendingScores":
        return PendingScores(self.gmm, self.features[frames])

    def __array__(self, dtype: object = None, copy: object = None) -> Floats:
        return self.gmm.log_scores(self.features)


ScoreBlock = Floats | PendingScores  # frames x units
