"""A model's whole path from audio to features."""

from dataclasses import asdict, dataclass, field
from typing import Literal, get_args

from wfstfeat.arrays import Floats
from wfstfeat.features.mfcc import Mfcc
from wfstfeat.features.steps import Deltas
from wfstfeat.formats.container import Record, require

Normalization = Literal["speaker", "utterance", "none"]
Step = Deltas

_STEPS: dict[str, type[Step]] = {step.kind: step for step in (Deltas,)}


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

    def apply_steps(self, features: Floats) -> Floats:
        for step in self.steps:
            features = step(features)
        return features

    def to_record(self) -> Record:
        steps = [{"kind": step.kind} | asdict(step) for step in self.steps]
        return {"mfcc": asdict(self.mfcc), "normalization": self.normalization, "steps": steps}

    @classmethod
    def from_record(cls, record: Record) -> "FrontEnd":
        require(record["normalization"] in get_args(Normalization), "unknown normalization")
        steps = tuple(_STEPS[step.pop("kind")](**step) for step in record["steps"])
        return cls(Mfcc(**record["mfcc"]), record["normalization"], steps)
