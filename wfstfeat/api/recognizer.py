"""Recognising whole recordings, and streams of chunks."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from wfstfeat import builtin, grammars
from wfstfeat.acoustics.features.chunks import LiveFeatures
from wfstfeat.acoustics.model import Model
from wfstfeat.api.audio import Audio, SampleReader, as_utterance, checked_rate
from wfstfeat.api.checks import File
from wfstfeat.api.results import WITH_CONFIDENCES, Result, result_of
from wfstfeat.api.weights import GivenWeights, as_weights
from wfstfeat.decoding.boost import BONUS, find_phrases
from wfstfeat.decoding.decoder import SearchOptions
from wfstfeat.decoding.endpointing import Blanks
from wfstfeat.decoding.transcriber import Matrix, Transcriber, Transcription, origin_of
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.audio import Resampler, read_audio
from wfstfeat.formats.speech.inputs import recording_at
from wfstfeat.formats.speech.matrices import as_matrix
from wfstfeat.formats.transcripts.hypotheses import Hypothesis, Origin
from wfstfeat.graph.graph import Graph
from wfstfeat.lattice.lattice import Lattice, end_to_end

_UNNAMED = Origin("speech", "speech")
_SCORES = "the matrix"


def _result(transcriber: Transcriber, pieces: Iterable[Lattice]) -> Result:
    words_of = WITH_CONFIDENCES.words_of if transcriber.options.lattice_beam else Lattice.best
    pieces = list(pieces)
    return result_of(Hypothesis.joined([words_of(piece) for piece in pieces]), end_to_end(pieces))


class Stream:
    """One speaker's speech, a chunk at a time. `Recognizer.stream` makes it."""

    def __init__(
        self,
        transcriber: Transcriber,
        sample_rate: int | None,
        normalize_by: Audio | None,
        split: bool,
    ) -> None:
        self._transcriber, self._split, self._features = transcriber, split, None
        if transcriber.model:
            front_end, example = transcriber.require_front_end(), None
            self._read = SampleReader(checked_rate(sample_rate))
            self._resample = Resampler(
                checked_rate(sample_rate), rate := front_end.mfcc.sample_rate
            )
            if normalize_by is not None:
                example = read_audio(as_utterance(normalize_by, sample_rate).sound, rate)
            self._features = LiveFeatures(front_end, example)
        self._transcription: Transcription | None = Transcription(
            transcriber, _UNNAMED, split, _SCORES
        )
        self._pieces: list[Lattice] = []  # that are finished, and not yet in a result

    def _open(self) -> Transcription:
        if not self._transcription:
            raise WfstfeatError("the stream is finished; start another with Recognizer.stream")
        return self._transcription

    def _taken(self) -> list[Result]:
        pieces, self._pieces = self._pieces, []
        groups = [[piece] for piece in pieces] if self._split else [pieces]
        return [_result(self._transcriber, group) for group in groups]

    def feed(self, chunk: ArrayLike) -> list[Result]:
        """Take samples, or without a model frames of scores. Return what has now ended."""
        transcription = self._open()
        if self._features:
            matrix: Matrix = self._features.push(self._resample(self._read(chunk)))
        else:
            matrix = as_matrix(np.asarray(chunk), _SCORES)
        self._pieces += transcription.push(matrix)
        return self._taken() if self._split else []

    def partial(self) -> str:
        """The likeliest words since the last result. More speech may change them."""
        pieces = (*self._pieces, self._open().endpointer.best_so_far())
        return " ".join(word.word for piece in pieces for word in piece.best().words)

    def finish(self) -> list[Result]:
        """End the speech, and return the remaining results."""
        transcription, self._transcription, held = self._open(), None, []
        if self._features:
            held = [self._features.push(self._resample(is_last=True)), self._features.finish()]
        self._pieces += transcription.of(held)
        return self._taken()


class Recognizer:
    """A model and its graph: by default the built-in ones. A graph alone reads outside scores.

    The options are those of `wfstfeat decode`. `boost` lists phrases, or maps them to bonuses.
    Threads may share a recognizer.
    """

    def __init__(
        self,
        model: File | None = None,
        graph: File | None = None,
        *,
        grammar: File | None = None,
        lexicon: File | None = None,
        weights: GivenWeights = None,
        beam: float = 13.0,
        max_active: int = 7000,
        lattice_beam: float = 6.0,
        boost: Iterable[str] | Mapping[str, float] = (),
        frame_shift: float | None = None,
        blank_penalty: float = 0.0,
        skip_blanks: float = 1.0,
    ) -> None:
        if not (beam > 0 and max_active > 0 and lattice_beam >= 0 and 0.5 <= skip_blanks <= 1):
            raise WfstfeatError(
                "beam and max_active must be above 0, lattice_beam 0 or more, and skip_blanks "
                "from 0.5 to 1"
            )
        if (graph and grammar) or (lexicon and not grammar):
            raise WfstfeatError("give either a graph, or a grammar and perhaps its lexicon")
        acoustics = Model.load(Path(model or builtin.MODEL))
        if grammar:
            from wfstfeat.graph.sources import Source

            source = Source("grammar", grammars.resolve(Path(grammar), ".jsgf"))
            loaded = source.cached_graph(acoustics, Path(lexicon or builtin.PRONUNCIATIONS))
        else:
            loaded = Graph.load(Path(graph or builtin.GRAPH))
        if not isinstance(boost, Mapping):
            boost = dict.fromkeys([boost] if isinstance(boost, str) else boost, BONUS)
        self._transcriber = Transcriber(
            acoustics if model or acoustics.fingerprint == loaded.fingerprint else None,
            loaded,
            as_weights(weights),
            SearchOptions(beam, max_active, lattice_beam=lattice_beam),
            find_phrases(boost, loaded.words, "boost") if boost else None,
            frame_shift,
            Blanks(penalty=blank_penalty, skip_above=skip_blanks),
        )

    def decode(self, audio: Audio, sample_rate: int | None = None) -> Result:
        """Of a file, or of samples at `sample_rate`: floats from -1 to 1, integers, or bytes."""
        transcriber = self._transcriber
        transcriber.require_front_end()
        if isinstance(audio, str | os.PathLike):
            one = recording_at(Path(audio))
            transcription = Transcription(transcriber, origin_of(one), False, str(audio))
            return _result(transcriber, transcription.of(transcriber.reader([one], [one], 1)(one)))
        stream = self.stream(sample_rate, normalize_by=audio, split=False)
        stream.feed(audio)
        return stream.finish()[0]

    def decode_scores(self, scores: ArrayLike) -> Result:
        """Of frames x units. For CTC they may be logits, log probabilities or probabilities."""
        if model := self._transcriber.model:
            raise WfstfeatError(f"{model.name}: makes its own scores; give the graph without it")
        stream = self.stream(split=False)
        stream.feed(scores)
        return stream.finish()[0]

    def stream(
        self,
        sample_rate: int | None = None,
        *,
        normalize_by: Audio | None = None,
        split: bool = True,
    ) -> Stream:
        """With `split` each pause ends a result; without, `finish` gives the only one.

        `normalize_by` is speech of the same speaker and microphone, whose mean then stands in for
        a running one. A model that adapts does so to it.
        """
        return Stream(self._transcriber, sample_rate, normalize_by, split)
