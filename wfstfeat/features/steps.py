"""Transforms of an utterance's feature matrix, which a front end applies in turn."""

from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

import numpy as np

from wfstfeat.arrays import Floats, Ints, floats, in_range
from wfstfeat.formats.container import Record, StoredAsFields, require


class Step(Protocol):
    """It keeps the number of frames."""

    kind: ClassVar[str]

    @property
    def reach(self) -> int:
        """How many frames to either side an output depends on."""

    def output_dims(self, dims: int) -> int: ...

    def __call__(self, features: Floats) -> Floats: ...

    def to_record(self) -> Record: ...

    @classmethod
    def from_record(cls, record: Record) -> Self: ...


@dataclass(frozen=True, eq=False)
class Projection(StoredAsFields):
    kind: ClassVar[str] = "projection"
    reach: ClassVar[int] = 0
    mean: Floats
    axes: Floats  # inputs x outputs

    def output_dims(self, dims: int) -> int:
        require(self.mean.shape == self.axes.shape[:-1] == (dims,), "bad projection")
        return int(self.axes.shape[1])

    def __call__(self, features: Floats) -> Floats:
        return (features - self.mean) @ self.axes


@dataclass(frozen=True, eq=False)
class Selection(StoredAsFields):
    kind: ClassVar[str] = "selection"
    reach: ClassVar[int] = 0
    columns: Ints
    names: list[str]

    def output_dims(self, dims: int) -> int:
        require(self.columns.shape == (len(self.names),), "bad selection")
        require(in_range(self.columns, 0, dims), "bad selection")
        return len(self.columns)

    def __call__(self, features: Floats) -> Floats:
        return features.take(self.columns, axis=1)


@dataclass(frozen=True)
class Logarithm(StoredAsFields):
    kind: ClassVar[str] = "logarithm"
    reach: ClassVar[int] = 0

    def output_dims(self, dims: int) -> int:
        return dims

    def __call__(self, features: Floats) -> Floats:
        return floats(np.log(np.maximum(features, 1e-10)))


@dataclass(frozen=True)
class Splice(StoredAsFields):
    """Each frame among its neighbours, in time order, with edge frames repeated."""

    kind: ClassVar[str] = "splice"
    reach: int

    def __post_init__(self) -> None:
        require(0 <= self.reach <= 64, "the splice is out of range")

    def output_dims(self, dims: int) -> int:
        return dims * (2 * self.reach + 1)

    def __call__(self, features: Floats) -> Floats:
        frames = np.arange(len(features))[:, None] + np.arange(-self.reach, self.reach + 1)
        return features.take(frames, axis=0, mode="clip").reshape(len(features), -1)


@dataclass(frozen=True)
class Deltas(StoredAsFields):
    """Appends time derivatives by linear regression, with edge frames repeated, as Kaldi does."""

    kind: ClassVar[str] = "deltas"
    order: int = 2
    window: int = 2

    def __post_init__(self) -> None:
        require(0 <= self.order <= 8 and 0 < self.window <= 32, "the deltas are out of range")

    @property
    def reach(self) -> int:
        return self.order * self.window

    def output_dims(self, dims: int) -> int:
        return dims * (self.order + 1)

    def __call__(self, features: Floats) -> Floats:
        window, margin = self.window, self.reach
        scale = np.float32(1 / (2 * sum(k * k for k in range(1, window + 1))))
        current = features[
            np.clip(np.arange(-margin, len(features) + margin), 0, len(features) - 1)
        ]
        parts = [features]
        for _ in range(self.order):
            length, margin = len(current) - 2 * window, margin - window
            slope = np.zeros((length, features.shape[1]), np.float32)
            for k in range(1, window + 1):
                slope += k * (current[window + k :][:length] - current[window - k :][:length])
            current = slope * scale
            parts.append(current[margin : margin + len(features)])
        return np.hstack(parts)
