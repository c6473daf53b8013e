"""Phonological feature detectors, as a step of a front end."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from wfstfeat.acoustics.features.heads import Heads
from wfstfeat.acoustics.features.tdnn import Tdnn
from wfstfeat.arrays import Floats, Ints, offsets_of
from wfstfeat.formats.storage.container import Record, require


@dataclass(frozen=True, eq=False)
class Detectors:
    """Gives the posterior of every value of every feature. A feature's posteriors sum to 1."""

    kind: ClassVar[str] = "detectors"
    values: dict[str, tuple[str, ...]]  # by feature
    networks: tuple[Tdnn, ...]  # their outputs, concatenated, are the logits of the values
    accuracies: dict[str, float]  # by feature: the frame accuracy on held-out data
    are_binary: bool = False  # see Heads

    def __post_init__(self) -> None:
        outputs = sum(network.output_dims for network in self.networks)
        require(outputs == self.heads.n_outputs and all(self.values.values()), "bad detectors")
        require(not self.are_binary or (np.diff(self.offsets) == 2).all(), "bad detectors")

    @property
    def heads(self) -> Heads:
        return Heads(self.offsets, self.are_binary)

    @cached_property
    def offsets(self) -> Ints:
        return offsets_of([len(values) for values in self.values.values()])

    @property
    def column_names(self) -> list[str]:
        return [f"{name}={value}" for name, values in self.values.items() for value in values]

    @property
    def reach(self) -> int:
        return max(max(network.reach) for network in self.networks)

    def output_dims(self, dims: int) -> int:
        require(all(network.input_dims == dims for network in self.networks), "bad detector inputs")
        return int(self.offsets[-1])

    def logits(self, features: Floats) -> Floats:
        return np.hstack([network(features) for network in self.networks])

    def __call__(self, features: Floats) -> Floats:
        return self.heads.posteriors(self.logits(features))

    def only(self, features: Collection[str]) -> "Detectors":
        """Return detectors that have the outputs of these features only."""
        is_kept = np.array([name in features for name in self.values])
        outputs = is_kept if self.are_binary else np.repeat(is_kept, np.diff(self.offsets))
        parts = np.split(
            outputs, np.cumsum([network.output_dims for network in self.networks])[:-1]
        )
        pairs = zip(self.networks, parts, strict=True)
        return Detectors(
            {name: values for name, values in self.values.items() if name in features},
            tuple(network.with_outputs(kept) for network, kept in pairs if kept.any()),
            {name: accuracy for name, accuracy in self.accuracies.items() if name in features},
            self.are_binary,
        )

    def could_have_made(self, matrix: Floats) -> bool:
        """Tell whether a stored matrix looks like these detectors' posteriors."""
        return matrix.shape[1] == self.offsets[-1] and bool(
            matrix.min() >= 0
            and (abs(np.add.reduceat(matrix, self.offsets[:-1], axis=1) - 1) < 0.1).all()
        )

    def to_record(self) -> Record:
        networks = [network.to_record() for network in self.networks]
        # These are stored as lists of pairs, because a feature's name could be mistaken for one of
        # the container's own keys.
        values, accuracies = list(self.values.items()), list(self.accuracies.items())
        return {
            "values": values,
            "networks": networks,
            "accuracies": accuracies,
            "are_binary": self.are_binary,
        }

    @classmethod
    def from_record(cls, record: Record) -> Self:
        values = {feature: tuple(names) for feature, names in record["values"]}
        networks = tuple(map(Tdnn.from_record, record["networks"]))
        return cls(values, networks, dict(record["accuracies"]), record["are_binary"])


@dataclass(frozen=True, eq=False)
class Logits:
    """The detectors without their softmax. Posteriors near 0 and 1 fit a Gaussian badly."""

    kind: ClassVar[str] = "logits"
    detectors: Detectors

    @property
    def column_names(self) -> list[str]:
        return self.detectors.column_names[:: 2 if self.detectors.are_binary else 1]

    @property
    def reach(self) -> int:
        return self.detectors.reach

    def output_dims(self, dims: int) -> int:
        self.detectors.output_dims(dims)
        return self.detectors.heads.n_outputs

    def __call__(self, features: Floats) -> Floats:
        return self.detectors.logits(features)

    def to_record(self) -> Record:
        return self.detectors.to_record()

    @classmethod
    def from_record(cls, record: Record) -> Self:
        return cls(Detectors.from_record(record))
