"""The speech that lattices were decoded from, for an acoustic stream."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.model import Model
from wfstfeat.arrays import Floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.audio import seconds_of
from wfstfeat.formats.speech.data_dir import Side, Utterance, reachable
from wfstfeat.formats.speech.inputs import find_utterances
from wfstfeat.lattice.lattice import Lattice
from wfstfeat.parallel import Jobs
from wfstfeat.rescoring.acoustic import check_length, utterance_of

LENGTH_TOLERANCE = 0.15  # seconds by which two front ends may differ on the length of one recording
_KEPT_WHOLES = 4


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


def _rows_under(lattice: Lattice, utterance: Utterance, features: Floats, shift: float) -> Floats:
    """The features of a lattice that covers a part of the utterance, or just all of it."""
    first = round((lattice.origin.start_seconds - utterance.start_seconds) / shift)
    if (lattice.is_excerpt or first) and len(features) != lattice.n_frames:
        if first > 0 and first + lattice.n_frames == len(features) + 1:
            first -= 1  # The segment starts between two of the recording's frames.
        features = features[first : first + lattice.n_frames]
        if first < 0 or len(features) < lattice.n_frames:
            raise WfstfeatError(
                f"{utterance.path}: ends before the lattice {lattice.origin.utterance}; give "
                "all the audio that was decoded, from its start"
            )
    check_length(lattice, utterance, features)
    return features


class StoredSpeech:
    """Files and data directories, in which each lattice's utterance is found by its id.

    Failing that, the lattice is a part of something there: of an utterance that `decode --split`
    cut, or of a recording that was decoded in segments.
    """

    def __init__(self, inputs: Sequence[Path], jobs: Jobs) -> None:
        self._name, self._jobs = ", ".join(map(str, inputs)), jobs
        self._utterances = {one.id: one for one in reachable(find_utterances(inputs), jobs)}
        self._recordings = {
            (one.origin.recording, one.side and one.side.channel): one
            for one in self._utterances.values()
            if one.id == one.recording
        }
        # by the model's file name, and any channel that only the lattices name
        self._extractors: dict[tuple[str, str | None], Extractor] = {}
        self._wholes: dict[Hashable, Floats] = {}  # the latest features that had to be cut

    def __getstate__(self) -> dict[str, object]:
        """A worker of a cluster needs no connection to that cluster."""
        return vars(self) | {"_jobs": 1, "_wholes": {}}

    def prepare(self, model: Model) -> None:
        extractor = Extractor(model.front_end, list(self._utterances.values()), model.scorer.dims)
        self._extractors[model.name, None] = extractor.ready_for(self._jobs)

    def _source(self, lattice: Lattice) -> tuple[Utterance, str | None]:
        """The utterance that holds the lattice's speech, and a channel that it leaves unsaid."""
        name, recording, _, channel, _ = lattice.origin
        uncut = self._utterances.get(name.rpartition("-")[0])
        found = (
            self._utterances.get(name)
            or (uncut if uncut and uncut.origin.recording == recording else None)
            or self._recordings.get((recording, channel))
            or self._recordings.get((recording, None))
            or utterance_of(lattice, self._utterances, self._name)
        )
        # A lattice of the channels' mean says 1 as well.
        return found, None if found.channel or found.side or channel == "1" else channel

    def utterance(self, lattice: Lattice) -> Utterance:
        found, channel = self._source(lattice)
        found, start = _on_channel(found, channel), lattice.origin.start_seconds
        if found.id == lattice.origin.utterance:
            return found if _is_segment(found) else Recording(found).utterance(lattice)
        return replace(found, start_seconds=start, end_seconds=lattice.end_seconds)

    def features(self, model: Model, lattice: Lattice) -> Floats:
        found, channel = self._source(lattice)
        if not (extract := self._extractors.get((model.name, channel))):
            members = [_on_channel(one, channel) for one in self._utterances.values()]
            extract = Extractor(model.front_end, members, model.scorer.dims)
            extract = self._extractors.setdefault((model.name, channel), extract)
        found, key = _on_channel(found, channel), (model.name, channel, found.id)
        if found.id == lattice.origin.utterance and (
            _is_segment(found) or not lattice.origin.start_seconds
        ):
            check_length(lattice, found, features := extract(found))
            return features
        if (whole := self._wholes.get(key)) is None:
            whole = extract(found)
            # The table is replaced, never changed, so that other threads need no lock.
            self._wholes = dict([*list(self._wholes.items())[1 - _KEPT_WHOLES :], (key, whole)])
        return _rows_under(replace(lattice, is_excerpt=True), found, whole, model.frame_shift)


def _is_segment(utterance: Utterance) -> bool:
    is_cut = bool(utterance.start_seconds) or utterance.end_seconds is not None
    return is_cut or utterance.archive_offset is not None


def _on_channel(utterance: Utterance, channel: str | None) -> Utterance:
    if not channel or utterance.side:
        return utterance
    return replace(utterance, side=Side(utterance.recording, channel))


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
        return _rows_under(lattice, utterance, features, model.frame_shift)
