"""Tied mixtures (semi-continuous HMMs): every state has its own weights over one codebook."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from wfstfeat._ext.tied import best_columns, mix_rows, products_of_pairs
from wfstfeat.acoustics.scorers.gmm import Gmm
from wfstfeat.arrays import Floats, Ints, floats, ints
from wfstfeat.formats.storage.container import Record, StoredAsFields, require

_BLOCK_FRAMES = 256


@dataclass(frozen=True, eq=False)
class Codebook(StoredAsFields):
    means: Floats
    covariances: Floats  # Gaussians x dims x dims, or Gaussians x dims if they are diagonal

    def __post_init__(self) -> None:
        size, dims = self.means.shape
        require(size and self.covariances.shape in ((size, dims), (size, dims, dims)), "bad shapes")
        require(np.isfinite(self._factors[0] if self.is_full else self._gmm.rows).all(), "bad mean")

    @property
    def is_full(self) -> bool:
        return self.covariances.ndim == 3

    @cached_property
    def _gmm(self) -> Gmm:
        size = len(self.means)
        return Gmm(ints(np.arange(size + 1)), floats(np.ones(size)), self.means, self.covariances)

    @cached_property
    def _factors(self) -> tuple[Floats, Floats, Floats]:
        """Return (factors, centre, whitener) for computing full-covariance log densities.

        A log density is linear in the products of pairs of [whitened x, 1], with the factors as
        coefficients. Without the whitening, cancellation would ruin the result in single precision.
        """
        covariances, centre = self.covariances.astype(float), self.means.mean(axis=0)
        spread = covariances.mean(axis=0) + np.cov(self.means.T, bias=True)
        whitener = floats(np.linalg.inv(np.linalg.cholesky(spread)).T)
        log_determinants = 2 * np.log(np.linalg.cholesky(covariances).diagonal(0, 1, 2)).sum(axis=1)
        precisions = np.linalg.inv(whitener.T @ covariances @ whitener)
        means = (self.means - centre).astype(float) @ whitener
        scaled_means, dims = np.einsum("kij,kj->ki", precisions, means), len(centre)
        forms = np.zeros((len(means), dims + 1, dims + 1))
        forms[:, :-1, :-1] = precisions
        forms[:, :-1, -1] = -scaled_means
        forms[:, -1, -1] = (
            (scaled_means * means).sum(axis=1) + log_determinants + dims * np.log(2 * np.pi)
        )
        rows, columns = np.triu_indices(dims + 1)
        factors = forms[:, rows, columns] * np.where(rows == columns, -0.5, -1)
        return floats(factors.T), centre, whitener

    def log_densities(self, features: Floats) -> Floats:
        if not self.is_full:
            return self._gmm.log_scores(features)
        factors, centre, whitener = self._factors
        return products_of_pairs(floats((features - centre) @ whitener)) @ factors


class Shortlist(NamedTuple):
    """Gaussian selection: the N most likely Gaussians of each frame."""

    gaussians: Ints  # frames x N, the best first
    ratios: Floats  # their densities, divided by the best Gaussian's
    log_best: Floats  # the best Gaussian's log density

    @classmethod
    def best_of(cls, log_densities: Floats, count: int) -> "Shortlist":
        gaussians, found = best_columns(log_densities, min(count, log_densities.shape[1]))
        # The floor keeps subnormal numbers, which are slow, out of the sums.
        return cls(gaussians, np.exp(np.maximum(found - found[:, :1], -50)), found[:, 0].copy())

    @classmethod
    def of(cls, codebook: Codebook, features: Floats, count: int) -> "Shortlist":
        firsts = range(0, max(len(features), 1), _BLOCK_FRAMES)
        blocks = (codebook.log_densities(features[t : t + _BLOCK_FRAMES]) for t in firsts)
        parts = zip(*(cls.best_of(block, count) for block in blocks), strict=True)
        return cls(*map(np.concatenate, parts))

    def log_mixtures(self, weights: Floats) -> Floats:
        """Return frames x units of log-likelihoods, given Gaussians x units of mixture weights."""
        sums = mix_rows(self.gaussians, self.ratios, floats(weights))
        np.log(sums, out=sums)
        sums += self.log_best[:, None]
        return sums


@dataclass(frozen=True, eq=False)
class TiedMixture:
    kind: ClassVar[str] = "tied-mixture"
    weight_factor: ClassVar[float] = 2.5  # states that share their Gaussians differ less
    codebook: Codebook
    weights: Floats  # Gaussians x units
    top: int  # only this many Gaussians count at a frame

    def __post_init__(self) -> None:
        require(
            self.weights.ndim == 2 and len(self.weights) == len(self.codebook.means), "bad size"
        )
        require(((self.weights > 0) & (self.weights <= 1)).all(), "bad mixture weights")
        require(type(self.top) is int and self.top > 0, "bad number of Gaussians")

    @property
    def n_units(self) -> int:
        return int(self.weights.shape[1])

    @property
    def dims(self) -> int:
        return int(self.codebook.means.shape[1])

    def log_scores(self, features: Floats, units: Ints | None = None) -> Floats:
        weights = self.weights if units is None else self.weights.take(units, axis=1)
        return Shortlist.of(self.codebook, features, self.top).log_mixtures(weights)

    def summary(self) -> dict[str, object]:
        covariances = "full" if self.codebook.is_full else "diagonal"
        return {"gaussians": len(self.weights), "covariances": covariances, "top": self.top}

    def to_record(self) -> Record:
        return self.codebook.to_record() | {"weights": self.weights, "top": self.top}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        return cls(Codebook(record.pop("means"), record.pop("covariances")), **record)
