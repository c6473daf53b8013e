"""Rescoring lattices."""

from collections.abc import Callable, Mapping
from contextvars import ContextVar

import numpy as np

from wfstfeat.acoustics.features.chunks import LiveFeatures
from wfstfeat.acoustics.model import Model
from wfstfeat.api.audio import Audio, as_utterance
from wfstfeat.api.checks import File
from wfstfeat.api.results import WITH_CONFIDENCES, Lattice, Result, paths_of, result_of
from wfstfeat.api.weights import GivenWeights, as_weights
from wfstfeat.arrays import Floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.audio import read_audio
from wfstfeat.lattice import lattice as internal
from wfstfeat.rescoring import rescorer

_audio: ContextVar[tuple[Audio | None, int | None]] = ContextVar("audio")  # of the call under way


def _heard_by(model: Model) -> Callable[[internal.Lattice], Floats]:
    def features_of(lattice: internal.Lattice) -> Floats:
        audio, sample_rate = _audio.get()
        if audio is None or not (front_end := model.front_end):
            raise WfstfeatError(f"{model.name}: is an acoustic model; give the audio too")
        samples = read_audio(as_utterance(audio, sample_rate).sound, front_end.mfcc.sample_rate)
        live = LiveFeatures(front_end, samples)
        first = round(lattice.origin.start_seconds / front_end.frame_shift)
        features = np.concatenate([live.push(samples), live.finish()])[first:][: lattice.n_frames]
        if len(features) < lattice.n_frames:
            raise WfstfeatError("the audio ends before the lattice; give all that was decoded")
        return features

    return features_of


class Rescorer:
    """As `wfstfeat rescore`: `streams` maps the names of columns to the files that give them."""

    def __init__(
        self,
        streams: Mapping[str, File] | None = None,
        *,
        weights: GivenWeights = None,
    ) -> None:
        self._streams = [f"{name}={path}" for name, path in (streams or {}).items()]
        self._weights = as_weights(weights)
        self._opened: list[tuple[internal.Schema, rescorer.Rescorer]] = []

    def _for(self, schema: internal.Schema) -> rescorer.Rescorer:
        """The files are read when the vocabulary is known."""
        if not (found := [opened for known, opened in self._opened if known == schema]):
            streams = dict(rescorer.open_streams(self._streams, schema, _heard_by, {}))
            found = [rescorer.Rescorer(schema, streams, self._weights)]
            self._opened.append((schema, found[0]))
        return found[0]

    def rescore(
        self, lattice: Lattice, audio: Audio | None = None, sample_rate: int | None = None
    ) -> Result:
        """Acoustic streams need the audio that was decoded, from its start."""
        paths, token = paths_of(lattice), _audio.set((audio, sample_rate))
        try:
            rescored = self._for(paths.schema)(paths)
        finally:
            _audio.reset(token)
        return result_of(WITH_CONFIDENCES.words_of(rescored), rescored)
