"""A model's whole path from audio to features."""

from dataclasses import asdict, dataclass, field, replace
from typing import Literal, get_args

from wfstfeat.arrays import Floats
from wfstfeat.features.detectors import Detectors
from wfstfeat.features.mfcc import Mfcc
from wfstfeat.features.steps import Deltas, Projection, Step
from wfstfeat.formats.container import Record, require

Normalization = Literal["speaker", "utterance", "none"]

_STEPS: dict[str, type[Step]] = {step.kind: step for step in (Deltas, Detectors, Projection)}


@dataclass(frozen=True)
class FrontEnd:
    """Cepstra, less their mean over the speaker or the utterance, and then each step."""

    mfcc: Mfcc = field(default_factory=Mfcc)
    normalization: Normalization = "speaker"
    steps: tuple[Step, ...] = (Deltas(),)

    @property
    def dims(self) -> int:
        dims = self.mfcc.cepstra
        for step in self.steps:
            dims = step.output_dims(dims)
        return dims

    @property
    def frame_shift(self) -> float:
        return self.mfcc.shift / self.mfcc.sample_rate

    @property
    def detectors(self) -> Detectors | None:
        return next((step for step in self.steps if isinstance(step, Detectors)), None)

    def followed_by(self, step: Step) -> "FrontEnd":
        return replace(self, steps=(*self.steps, step))

    def up_to(self, step: Step) -> "FrontEnd":
        return replace(self, steps=self.steps[: self.steps.index(step) + 1])

    def apply_steps(self, features: Floats, done: int = 0) -> Floats:
        for step in self.steps[done:]:
            features = step(features)
        return features

    def to_record(self) -> Record:
        steps = [{"kind": step.kind} | step.to_record() for step in self.steps]
        return {"mfcc": asdict(self.mfcc), "normalization": self.normalization, "steps": steps}

    @classmethod
    def from_record(cls, record: Record) -> "FrontEnd":
        require(record["normalization"] in get_args(Normalization), "unknown normalization")
        steps = tuple(_STEPS[step.pop("kind")].from_record(step) for step in record["steps"])
        return cls(Mfcc(**record["mfcc"]), record["normalization"], steps)
