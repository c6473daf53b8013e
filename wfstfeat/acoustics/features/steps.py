"""Transforms of an utterance's feature matrix, which a front end applies in turn."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol, Self

import numpy as np

from wfstfeat.arrays import Doubles, Floats, Ints, floats, in_range
from wfstfeat.formats.storage.container import Record, StoredAsFields, require

_DIFFERENCES = {"L": (-1, 1, 0), "R": (0, -1, 1)}


class Step(Protocol):
    """A transform of a feature matrix that keeps the number of frames."""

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
    matrix: Floats  # inputs x outputs
    offset: Floats

    def output_dims(self, dims: int) -> int:
        require(self.matrix.shape == (dims, *self.offset.shape), "bad projection")
        return len(self.offset)

    def __call__(self, features: Floats) -> Floats:
        return features @ self.matrix + self.offset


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
    """Concatenates each frame with its neighbours, in time order. Edge frames are repeated."""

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
    """Appends time derivatives, with edge frames repeated.

    By default the derivatives are found by linear regression, as in Kaldi. With `side`, the first
    derivative is the difference with the frame on that side, and the second derivative is the
    second difference of three frames.
    """

    kind: ClassVar[str] = "deltas"
    order: int = 2
    window: int = 2
    side: str = ""  # L or R

    def __post_init__(self) -> None:
        require(0 <= self.order <= 8 and 0 < self.window <= 32, "the deltas are out of range")
        require(not self.side or (self.side in _DIFFERENCES and self.order == 2), "bad deltas")

    @classmethod
    def named(cls, name: str) -> Self:
        """Make the deltas that Van Horn calls 1, 2, L or R, or no deltas for `none`."""
        if name in _DIFFERENCES:
            return cls(side=name)
        return cls(order=0) if name == "none" else cls(window=int(name))

    @property
    def reach(self) -> int:
        return 1 if self.side else self.order * self.window

    @cached_property
    def windows(self) -> Doubles:
        """The filter coefficients: a row for the static features, and one for each derivative."""
        if self.side:
            return np.array([[0, 1, 0], _DIFFERENCES[self.side], [1, -2, 1]], float)
        times, rows = np.arange(-self.window, self.window + 1), [np.ones(1)]
        for _ in range(self.order):
            rows.append(np.convolve(rows[-1], times / (times @ times)))
        return np.array([np.pad(row, self.reach - len(row) // 2) for row in rows])

    def output_dims(self, dims: int) -> int:
        return dims * (self.order + 1)

    def __call__(self, features: Floats) -> Floats:
        n_frames = len(features)
        padded = features.take(np.arange(-self.reach, n_frames + self.reach), axis=0, mode="clip")
        parts = [features]
        for window in floats(self.windows[1:]):
            parts.append(np.zeros(features.shape, np.float32))
            for first in np.flatnonzero(window):
                parts[-1] += window[first] * padded[first : first + n_frames]
        return np.hstack(parts)
