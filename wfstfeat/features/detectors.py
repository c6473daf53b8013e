"""Phonological feature detectors, as a step of a front end."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from wfstfeat.arrays import Floats, Ints, offsets_of
from wfstfeat.features.tdnn import Tdnn, softmax
from wfstfeat.formats.container import Record, require


@dataclass(frozen=True, eq=False)
class Detectors:
    """Gives the posterior of every value of every feature. A feature's posteriors sum to 1."""

    kind: ClassVar[str] = "detectors"
    values: dict[str, tuple[str, ...]]  # by feature
    networks: tuple[Tdnn, ...]  # their outputs, side by side, are the values' logits
    accuracies: dict[str, float]  # by feature: the share of held-out frames that were right

    def __post_init__(self) -> None:
        outputs = sum(network.output_dims for network in self.networks)
        require(outputs == self.offsets[-1] and all(self.values.values()), "bad detector outputs")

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

    def __call__(self, features: Floats) -> Floats:
        return softmax(np.hstack([network(features) for network in self.networks]), self.offsets)

    def could_have_made(self, matrix: Floats) -> bool:
        return matrix.shape[1] == self.offsets[-1] and bool(
            matrix.min() >= 0
            and (abs(np.add.reduceat(matrix, self.offsets[:-1], axis=1) - 1) < 0.1).all()
        )

    def to_record(self) -> Record:
        networks = [network.to_record() for network in self.networks]
        # Lists of pairs, as a user's name could pass for one of the container's keys.
        values, accuracies = list(self.values.items()), list(self.accuracies.items())
        return {"values": values, "networks": networks, "accuracies": accuracies}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        values = {feature: tuple(names) for feature, names in record["values"]}
        networks = tuple(map(Tdnn.from_record, record["networks"]))
        return cls(values, networks, dict(record["accuracies"]))
