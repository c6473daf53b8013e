"""The speech that lattices were decoded from, for an acoustic stream."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.model import Model
from wfstfeat.arrays import Floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.audio import seconds_of
from wfstfeat.formats.speech.data_dir import Utterance, reachable
from wfstfeat.formats.speech.inputs import find_utterances
from wfstfeat.lattice.lattice import Lattice
from wfstfeat.parallel import Jobs
from wfstfeat.rescoring.acoustic import check_length, utterance_of

LENGTH_TOLERANCE = 0.15  # seconds by which two front ends may differ on the length of one recording


class Speech(Protocol):
    def prepare(self, model: Model) -> None:
        """Do any work for this model that all the utterances share."""

    def features(self, model: Model, lattice: Lattice) -> Floats:
        """The model's features, with one row for each frame of the lattice."""

    def utterance(self, lattice: Lattice) -> Utterance:
        """The audio that the lattice covers."""


def require_speech(model_name: object, speech: Speech | None) -> Speech:
    if speech is None:
        raise WfstfeatError(
            f"{model_name}: is an acoustic model; name the speech with --data, or in Python give "
            "the audio too"
        )
    return speech


class StoredSpeech:
    """Files and data directories, in which each lattice's utterance is found by its id."""

    def __init__(self, inputs: Sequence[Path], jobs: Jobs) -> None:
        self._name, self._jobs = ", ".join(map(str, inputs)), jobs
        self._utterances = {one.id: one for one in reachable(find_utterances(inputs), jobs)}
        self._extractors: dict[str, Extractor] = {}  # by the model's file name

    def __getstate__(self) -> dict[str, object]:
        """A worker of a cluster needs no connection to that cluster."""
        return vars(self) | {"_jobs": 1}

    def prepare(self, model: Model) -> None:
        extractor = Extractor(model.front_end, list(self._utterances.values()), model.scorer.dims)
        self._extractors[model.name] = extractor.ready_for(self._jobs)

    def utterance(self, lattice: Lattice) -> Utterance:
        return utterance_of(lattice, self._utterances, self._name)

    def features(self, model: Model, lattice: Lattice) -> Floats:
        utterance = self.utterance(lattice)
        check_length(lattice, utterance, features := self._extractors[model.name](utterance))
        return features


class Recording:
    """The audio of one lattice. If the lattice is an excerpt, it may be the whole recording."""

    def __init__(self, utterance: Utterance) -> None:
        self._utterance = utterance

    def prepare(self, model: Model) -> None:
        """One recording shares no work with others."""

    def utterance(self, lattice: Lattice) -> Utterance:
        whole, start = self._utterance, lattice.origin.start_seconds
        is_part = lattice.is_excerpt or start > 0
        if not is_part or abs(seconds_of(whole.sound) - lattice.seconds) <= LENGTH_TOLERANCE:
            return whole
        if not whole.samples:
            return replace(whole, start_seconds=start, end_seconds=lattice.end_seconds)
        first, last = (round(time * whole.samples.rate) for time in (start, lattice.end_seconds))
        samples = replace(whole.samples, values=whole.samples.values[first:last])
        return replace(whole, samples=samples)

    def features(self, model: Model, lattice: Lattice) -> Floats:
        utterance = self._utterance
        features = Extractor(model.front_end, [utterance], model.scorer.dims)(utterance)
        first = round(lattice.origin.start_seconds / model.frame_shift)
        if (lattice.is_excerpt or first) and len(features) != lattice.n_frames:
            features = features[first : first + lattice.n_frames]
            if len(features) < lattice.n_frames:
                raise WfstfeatError(
                    f"{utterance.path}: ends before the lattice {lattice.origin.utterance}; give "
                    "all the audio that was decoded, from its start"
                )
        check_length(lattice, utterance, features)
        return features
