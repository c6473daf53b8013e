"""A model's feature pipeline, from audio to the input of its scorer."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import numpy as np

from wfstfeat.acoustics.features import chain
from wfstfeat.acoustics.features.bark import BarkBands
from wfstfeat.acoustics.features.detectors import Detectors
from wfstfeat.acoustics.features.encoder import Encoder
from wfstfeat.acoustics.features.mfcc import Mfcc
from wfstfeat.acoustics.features.steps import Deltas, Step
from wfstfeat.arrays import Floats, offsets_of
from wfstfeat.formats.storage.container import Record, require

Normalization = Literal["speaker", "utterance", "none"]

Analysis = Mfcc | Encoder

_SPECTRA = {analysis.kind: analysis for analysis in (Mfcc, BarkBands)}
_ANALYSES: dict[str, type[Analysis]] = {**_SPECTRA, Encoder.kind: Encoder}


@dataclass(frozen=True)
class FrontEnd:
    """Computes cepstra, subtracts their mean over the speaker or utterance, and applies `steps`."""

    mfcc: Mfcc = field(default_factory=Mfcc)
    normalization: Normalization = "speaker"
    steps: tuple[Step, ...] = (Deltas(),)
    others: tuple[Analysis, ...] = ()  # further analyses of the same frames, appended as columns
    normalizes_variance: bool = False  # wherever the mean is subtracted

    def __post_init__(self) -> None:
        require(all(other.frames == self.mfcc.frames for other in self.others), "its frames differ")

    @classmethod
    def side_by_side(cls, parts: Sequence["FrontEnd"]) -> "FrontEnd":
        """Make a front end that concatenates the features of several.

        The parts must have the same frames and the same normalisation.
        """
        groups = list(dict.fromkeys(part.analyses for part in parts))
        offsets = offsets_of(
            [sum(analysis.width for analysis in group) for group in groups]
        ).tolist()
        places = (groups.index(part.analyses) for part in parts)
        branches = tuple(
            chain.Branch(offsets[place], offsets[place + 1], part.steps)
            for place, part in zip(places, parts, strict=True)
        )
        _, *others = (analysis for group in groups for analysis in group)
        return replace(parts[0], steps=(chain.Branches(branches),), others=tuple(others))

    @property
    def analyses(self) -> tuple[Analysis, ...]:
        return (self.mfcc, *self.others)

    @property
    def raw_dims(self) -> int:
        return sum(analysis.width for analysis in self.analyses)

    @property
    def has_encoder(self) -> bool:
        return any(isinstance(analysis, Encoder) for analysis in self.others)

    @property
    def dims(self) -> int:
        return chain.output_dims(self.steps, self.raw_dims)

    @property
    def frame_shift(self) -> float:
        return self.mfcc.shift / self.mfcc.sample_rate

    @property
    def detectors(self) -> Detectors | None:
        return next((step for step in self.steps[::-1] if isinstance(step, Detectors)), None)

    @property
    def adapts(self) -> bool:
        return any(chain.adaptations(self.steps))

    @property
    def pools_speakers(self) -> bool:
        """Whether an utterance's features depend on the other utterances of its speaker."""
        return self.normalization == "speaker" or (self.normalization == "none" and self.adapts)

    def transforms_for(self, speech: Sequence[Floats]) -> chain.Transforms:
        """Estimate fMLLR transforms from the normalised cepstra of one speaker's utterances."""
        found: chain.Transforms = {}
        if speech := [matrix for matrix in speech if len(matrix)]:
            chain.find_transforms(self.steps, speech, found)
        return found

    def adapted(self, transforms: chain.Transforms) -> "FrontEnd":
        if not transforms:
            return self
        return replace(self, steps=tuple(chain.adapted(step, transforms) for step in self.steps))

    def followed_by(self, step: Step) -> "FrontEnd":
        return replace(self, steps=(*self.steps, step))

    def before(self, step: Step) -> "FrontEnd":
        return replace(self, steps=self.steps[: self.steps.index(step)])

    def up_to(self, step: Step) -> "FrontEnd":
        return self.before(step).followed_by(step)

    def analyze(self, samples: Floats, first_sample: int = 0) -> Floats:
        return np.hstack([analysis(samples, first_sample) for analysis in self.analyses])

    def apply_steps(self, features: Floats, done: int = 0) -> Floats:
        return chain.apply_steps(self.steps[done:], features)

    def to_record(self) -> Record:
        first, *others = (one.to_record() for one in self.analyses)
        steps = chain.step_records(self.steps)
        return {
            "mfcc": first,
            "others": others,
            "normalization": self.normalization,
            "steps": steps,
        } | ({"normalizes_variance": True} if self.normalizes_variance else {})

    @classmethod
    def from_record(cls, record: Record) -> "FrontEnd":
        require(record["normalization"] in get_args(Normalization), "unknown normalization")
        first = _SPECTRA[record["mfcc"].pop("kind")](**record["mfcc"])
        others = (_ANALYSES[one.pop("kind")](**one) for one in record["others"])
        steps, by_variance = chain.steps_from(record["steps"]), "normalizes_variance" in record
        return cls(first, record["normalization"], steps, tuple(others), by_variance)
