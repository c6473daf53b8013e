"""Chains of feature transforms, and parallel branches of such chains."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from wfstfeat.acoustics.features.adaptation import Adaptation
from wfstfeat.acoustics.features.detectors import Detectors, Logits
from wfstfeat.acoustics.features.steps import Deltas, Logarithm, Projection, Selection, Splice, Step
from wfstfeat.acoustics.features.tdnn import Hidden
from wfstfeat.arrays import Floats, floats
from wfstfeat.formats.storage.container import Record, require

Transforms = dict[int, Projection]  # a speaker's fMLLR transforms, by `Adaptation.key`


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
    begin: int  # The branch reads the input columns from begin to end.
    end: int
    steps: tuple[Step, ...]


@dataclass(frozen=True, eq=False)
class Branches:
    """A step that runs several chains and concatenates their outputs."""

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


def adaptations(steps: Sequence[Step]) -> Iterator[Adaptation]:
    """Yield every adaptation step, including those inside branches."""
    for step in steps:
        if isinstance(step, Adaptation):
            yield step
        elif isinstance(step, Branches):
            for branch in step.branches:
                yield from adaptations(branch.steps)


def adapted(step: Step, transforms: Mapping[int, Projection]) -> Step:
    """Replace each adaptation in `step` with the speaker's transform, if there is one."""
    if isinstance(step, Branches):
        return Branches(
            tuple(
                Branch(begin, end, tuple(adapted(inner, transforms) for inner in steps))
                for begin, end, steps in step.branches
            )
        )
    return transforms.get(step.key, step) if isinstance(step, Adaptation) else step


def find_transforms(steps: Sequence[Step], speech: Sequence[Floats], found: Transforms) -> None:
    """Estimate the transforms that `found` lacks, and add them to it.

    `speech` holds a speaker's utterances, as they are at the input of the first step.
    """
    for index, step in enumerate(steps):
        if isinstance(step, Adaptation) and step.key not in found:
            found[step.key] = step.transform(speech)
        elif isinstance(step, Branches):
            for begin, end, inner in step.branches:
                if any(adaptation.key not in found for adaptation in adaptations(inner)):
                    columns = [floats(matrix[:, begin:end]) for matrix in speech]
                    find_transforms(inner, columns, found)
        if all(adaptation.key in found for adaptation in adaptations(steps[index + 1 :])):
            break
        speech = list(map(adapted(step, found), speech))


_STEPS: dict[str, type[Step]] = {
    step.kind: step
    for step in (
        Adaptation,
        Branches,
        Deltas,
        Detectors,
        Hidden,
        Logarithm,
        Logits,
        Projection,
        Selection,
        Splice,
    )
}
