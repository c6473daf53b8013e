"""Van Horn's maximum-entropy model, which treats the deltas as functions of the cepstra."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from wfstfeat._ext.banded import Trajectories
from wfstfeat.acoustics.scorers.gmm import Gmm
from wfstfeat.arrays import Doubles, Floats, Ints, ints
from wfstfeat.formats.storage.container import Record, require


@dataclass(frozen=True, eq=False)
class Maxent:
    """Equation 1, where a substate is one of the HMM's Gaussians.

    As in the paper's experiments, each sequence of substates is normalised by itself, so that it
    keeps its probability under the HMM. No precision is negative, and the precisions of the static
    cepstra are positive, so every sequence has a density.
    """

    kind: ClassVar[str] = "maxent"
    weight_factor: ClassVar[float] = 1.0
    hmm: Gmm  # finds the substates
    windows: Doubles  # derivatives x frames; the first row selects the static cepstra
    precisions: Doubles  # substates x derivatives x cepstra: the paper's -2 lambda
    pulls: Doubles  # the same shape: precision times mean, which is the paper's nu with mu at 0

    def __post_init__(self) -> None:
        size, n_orders, n_cepstra = self.pulls.shape
        windows = self.windows
        require(self.precisions.shape == self.pulls.shape, "bad shapes")
        require((size, n_orders * n_cepstra) == self.hmm.means.shape, "bad shapes")
        require(len(windows) == n_orders and windows.shape[1] % 2, "bad derivatives")
        require(
            np.array_equal(windows[0], np.eye(len(windows.T))[len(windows.T) // 2]), "bad window"
        )
        require(np.isfinite(self.pulls.sum() + self.precisions.sum() + windows.sum()), "not finite")
        require(self.precisions.min() >= 0 and self.precisions[:, 0].all(), "it has no density")

    @classmethod
    def of_hmm(cls, hmm: Gmm, windows: Doubles) -> Self:
        """Convert an HMM, which is such a model except for its normaliser (section 3)."""
        precisions = 1 / hmm.variances.astype(float).reshape(len(hmm.weights), len(windows), -1)
        return cls(hmm, windows, precisions, precisions * hmm.means.reshape(precisions.shape))

    @property
    def n_units(self) -> int:
        return self.hmm.n_units

    @property
    def dims(self) -> int:
        return self.hmm.dims

    def log_scores(self, features: Floats, units: Ints | None = None) -> Floats:
        return self.hmm.log_scores(features, units)

    def log_normalizers(
        self, substates: Ints, offsets: Ints, sums: Doubles | None = None
    ) -> Doubles:
        """See `Trajectories.log_integrals`."""
        trajectories = Trajectories(self.windows, self.precisions, self.pulls)
        return trajectories.log_integrals(substates, offsets, sums)

    def exponents(self, features: Floats, substates: Ints) -> Doubles:
        """Return the sum in equation 1 for each row of `substates` (paths x frames)."""
        used, places = np.unique(substates, return_inverse=True)
        values = features.astype(float)
        terms = values @ self.pulls[used].reshape(len(used), -1).T
        terms -= values**2 @ self.precisions[used].reshape(len(used), -1).T / 2
        return np.asarray(
            terms[np.arange(len(values)), places.reshape(substates.shape)].sum(axis=1)
        )

    def path_log_scores(self, features: Floats, paths: Ints) -> Doubles:
        substates = self.hmm.best_gaussians(features, paths)
        offsets = ints(np.arange(len(paths) + 1) * len(features))
        log_weights = np.log(np.maximum(self.hmm.weights[substates], 1e-30)).sum(
            axis=1, dtype=float
        )
        normalizers = self.log_normalizers(substates.ravel(), offsets)
        return np.asarray(log_weights + self.exponents(features, substates) - normalizers)

    def summary(self) -> dict[str, object]:
        return {"substates": len(self.pulls)}

    def to_record(self) -> Record:
        arrays = {name: getattr(self, name) for name in ("windows", "precisions", "pulls")}
        return {"hmm": self.hmm.to_record()} | arrays

    @classmethod
    def from_record(cls, record: Record) -> Self:
        return cls(Gmm.from_record(record.pop("hmm")), **record)
