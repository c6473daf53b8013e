"""The hidden-feature models of Livescu, Glass and Bilmes."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from wfstfeat._ext.chains import sum_over_values
from wfstfeat.acoustics.scorers.gmm import Gmm
from wfstfeat.arrays import Doubles, Floats, Ints, floats, in_range, ints
from wfstfeat.formats.storage.container import Record, StoredAsFields, require

_BEAM = 12.0
_SHOWN_PROBABILITY = 0.1


@dataclass(frozen=True, eq=False)
class Meanings(StoredAsFields):
    """The names behind a model's indices. A column is one value of one feature; -1 is none."""

    states: list[str]
    columns: list[str]
    clusters: list[list[str]]
    canonical: Ints  # states x features
    mixtures: Ints  # mixtures x features


@dataclass(frozen=True, eq=False)
class HiddenFeatures:
    """Models (c) and (d). A state's likelihood is summed over each cluster's hidden values.

    The clusters' likelihoods are multiplied (equation 2). Their geometric mean is used, so that the
    result has the scale of the silence model and of any other model.
    """

    kind: ClassVar[str] = "hidden"
    weight_factor: ClassVar[float] = 1.0
    gmm: Gmm  # a mixture for each combination of a cluster's values
    supports: Ints  # clusters x states x choices: the mixtures that a state can choose
    tables: Floats  # the same shape: the probability of each choice
    meanings: Meanings

    def __post_init__(self) -> None:
        require(self.supports.ndim == 3 and self.supports.shape == self.tables.shape, "bad shapes")
        require(self.supports.size and in_range(self.supports, 0, self.gmm.n_units), "bad supports")
        require(self.tables.min() >= 0 and abs(self.tables.sum(2) - 1).max() < 1e-3, "bad tables")
        names = self.meanings
        require(names.canonical.ndim == names.mixtures.ndim == 2, "bad meanings")
        require(len(names.states) == len(names.canonical) == self.n_units, "bad meanings")
        require(len(names.mixtures) == self.gmm.n_units, "bad meanings")

    @property
    def n_units(self) -> int:
        return int(self.supports.shape[1])

    @property
    def dims(self) -> int:
        return self.gmm.dims

    @cached_property
    def log_tables(self) -> Floats:
        return floats(np.log(np.where(self.tables > 0, self.tables, 1)))

    def log_scores(
        self,
        features: Floats,
        units: Ints | None = None,
        density_power: float = 1,
        table_power: float = 1,
    ) -> Floats:
        wanted = slice(None) if units is None else units
        mixtures, places = np.unique(supports := self.supports[:, wanted], return_inverse=True)
        densities = floats(self.gmm.log_scores(features, ints(mixtures)).T * density_power)
        priors = np.where(
            self.tables[:, wanted] > 0, table_power * self.log_tables[:, wanted], -np.inf
        )
        terms = densities[places.reshape(supports.shape)] + priors[..., None]  # frames come last
        sums = terms.max(axis=2)
        if supports.shape[2] > 1:
            terms -= sums[:, :, None]
            sums += np.log(np.exp(np.maximum(terms, -60, out=terms), out=terms).sum(axis=2))
        return floats(sums.mean(axis=0).T)

    def _departures(self) -> list[str]:
        """For each state, list the non-canonical values that it often takes."""
        names, lines = self.meanings, []
        has_value = (names.mixtures[:, :, None] == np.arange(len(names.columns))).any(axis=1)
        probabilities = np.einsum("ksc,kscv->sv", self.tables, has_value[self.supports])
        for state, canonical, row in zip(names.states, names.canonical, probabilities, strict=True):
            often = (
                c for c in np.argsort(-row) if row[c] >= _SHOWN_PROBABILITY and c not in canonical
            )
            if found := ", ".join(f"{names.columns[c]} {row[c]:.2f}" for c in often):
                lines.append(f"{state}: {found}")
        return lines

    def summary(self) -> dict[str, object]:
        clusters = "; ".join(map(", ".join, self.meanings.clusters))
        sizes = {"mixtures": self.gmm.n_units, "gaussians": len(self.gmm.weights)}
        return sizes | {"clusters": clusters, "learned": self._departures()}

    def to_record(self) -> Record:
        parts = {"gmm": self.gmm.to_record(), "meanings": self.meanings.to_record()}
        return parts | {"supports": self.supports, "tables": self.tables}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        gmm, meanings = Gmm.from_record(record.pop("gmm")), Meanings(**record.pop("meanings"))
        return cls(gmm, meanings=meanings, **record)


@dataclass(frozen=True, eq=False)
class HiddenChains:
    """Models (a) and (b): each cluster's value depends on the state and on its previous value."""

    kind: ClassVar[str] = "hidden-chains"
    weight_factor: ClassVar[float] = 1.0
    # the model with each state's average table; choice c means the same value in every state
    frames: HiddenFeatures
    transitions: Floats  # clusters x states x previous choices x choices

    def __post_init__(self) -> None:
        shape, rows = self.frames.supports.shape, self.transitions
        require(rows.shape == (*shape, shape[-1]), "bad shapes")
        require(rows.min() >= 0 and abs(rows.sum(axis=3) - 1).max() < 1e-3, "bad transitions")

    @property
    def n_units(self) -> int:
        return self.frames.n_units

    @property
    def dims(self) -> int:
        return self.frames.dims

    def log_scores(self, features: Floats, units: Ints | None = None) -> Floats:
        return self.frames.log_scores(features, units)

    def along(self, densities: Floats, cluster: int, path: Ints) -> Floats:
        """Select a path's frames x choices from the log densities of all the mixtures."""
        return np.take_along_axis(densities, self.frames.supports[cluster, path], axis=1)

    def path_log_scores(self, features: Floats, paths: Ints, beam: float = _BEAM) -> Doubles:
        densities = self.frames.gmm.log_scores(features)
        scores = [
            [
                sum_over_values(tables, path, self.along(densities, k, path), beam)[0]
                for path in paths
            ]
            for k, tables in enumerate(self.transitions)
        ]
        return np.asarray(np.mean(scores, axis=0))

    def summary(self) -> dict[str, object]:
        return self.frames.summary()

    def to_record(self) -> Record:
        return {"frames": self.frames.to_record(), "transitions": self.transitions}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        return cls(HiddenFeatures.from_record(record["frames"]), record["transitions"])
