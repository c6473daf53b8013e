"""Steps in series, and such chains side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from wfstfeat.arrays import Floats, floats
from wfstfeat.features.detectors import Detectors, Logits
from wfstfeat.features.steps import Deltas, Logarithm, Projection, Selection, Splice, Step
from wfstfeat.formats.container import Record, require


def output_dims(steps: Sequence[Step], dims: int) -> int:
    for step in steps:
        dims = step.output_dims(dims)
    return dims


def apply_steps(steps: Sequence[Step], features: Floats) -> Floats:
    for step in steps:
        features = step(features)
    return features


def step_records(steps: Sequence[Step]) -> list[Record]:
    return [{"kind": step.kind} | step.to_record() for step in steps]


def steps_from(records: Sequence[Record]) -> tuple[Step, ...]:
    return tuple(_STEPS[record.pop("kind")].from_record(record) for record in records)


class Branch(NamedTuple):
    begin: int  # it reads these columns
    end: int
    steps: tuple[Step, ...]


@dataclass(frozen=True, eq=False)
class Branches:
    """The outputs of several chains, side by side."""

    kind: ClassVar[str] = "branches"
    branches: tuple[Branch, ...]

    @property
    def reach(self) -> int:
        return max(sum(step.reach for step in branch.steps) for branch in self.branches)

    def output_dims(self, dims: int) -> int:
        require(all(0 <= begin < end <= dims for begin, end, _ in self.branches), "bad branches")
        return sum(output_dims(steps, end - begin) for begin, end, steps in self.branches)

    def __call__(self, features: Floats) -> Floats:
        return np.hstack(
            [apply_steps(steps, floats(features[:, a:b])) for a, b, steps in self.branches]
        )

    def to_record(self) -> Record:
        return {"branches": [[a, b, step_records(steps)] for a, b, steps in self.branches]}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        return cls(tuple(Branch(a, b, steps_from(steps)) for a, b, steps in record["branches"]))


_STEPS: dict[str, type[Step]] = {
    step.kind: step
    for step in (Branches, Deltas, Detectors, Logarithm, Logits, Projection, Selection, Splice)
}
