"""Recognising speech a chunk at a time."""

from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike, NDArray

from wfstfeat.acoustics.sources import Acoustics
from wfstfeat.api.audio import UNNAMED, SampleReader, as_array, checked_rate
from wfstfeat.api.results import WITH_CONFIDENCES, WITHOUT_CONFIDENCES, Result, result_of
from wfstfeat.decoding.transcriber import Transcriber, Transcription
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.audio import Resampler
from wfstfeat.formats.speech.batches import cut_to_lengths, is_batch, split_batch
from wfstfeat.formats.speech.matrices import as_matrix
from wfstfeat.formats.speech.sound import Sound
from wfstfeat.formats.transcripts.hypotheses import Hypothesis, Origin
from wfstfeat.lattice.lattice import Lattice, end_to_end

IN_MEMORY = Origin(UNNAMED, UNNAMED)


def as_scores(scores: object) -> NDArray[Any]:
    array = as_array(scores, "scores", "a matrix of frames x units")
    if is_batch(array.shape):
        raise WfstfeatError(
            f"the matrix: has the shape {array.shape}; give one utterance, or use decode_batch"
        )
    return as_matrix(array, "the matrix")


def as_batch(scores: object, lengths: object) -> list[NDArray[Any]]:
    counts = None if lengths is None else as_array(lengths, "lengths", "a list of frame counts")
    if isinstance(scores, list | tuple):
        matrices = list(map(as_scores, scores))
        return matrices if counts is None else cut_to_lengths(matrices, counts, "scores")
    array = as_array(scores, "scores", "an array of utterances x frames x units")
    return split_batch(array, counts, "scores")


def joined_result(transcriber: Transcriber, pieces: Iterable[Lattice]) -> Result:
    """The result of the pieces of one utterance. It has confidences if there are lattices."""
    printer = WITH_CONFIDENCES if transcriber.options.lattice_beam else WITHOUT_CONFIDENCES
    pieces = list(pieces)
    found = Hypothesis.joined([printer.words_of(piece) for piece in pieces])
    return result_of(found, end_to_end(pieces))


class Stream:
    """One speaker's speech, a chunk at a time. `Recognizer.stream` makes it.

    >>> import soundfile, wfstfeat
    >>> stream, results = wfstfeat.Recognizer().stream(16000), []
    >>> for chunk in soundfile.blocks("examples/synthetic.wav", 1600):
    ...     results += stream.feed(chunk)
    >>> [result.text for result in results + stream.finish()]
    ['ENTER FOUR SEVEN TWO NINE FIVE']
    """

    def __init__(
        self,
        acoustics: Acoustics,
        transcriber: Transcriber,
        sample_rate: int | None,
        example: Sound | None,
        split: bool,
    ) -> None:
        self._transcriber, self._split = transcriber, split
        self._resample: Resampler | None = None
        if not acoustics.takes_scores:
            wanted_rate, rate = acoustics.sample_rate(), checked_rate(sample_rate)
            self._read_samples, self._resample = SampleReader(rate), Resampler(rate, wanted_rate)
        self._scores = acoustics.live(example)
        self._transcription: Transcription | None = Transcription(transcriber, IN_MEMORY, split)
        self._pieces: list[Lattice] = []  # that are finished, and not yet in a result

    def _open(self) -> Transcription:
        if not self._transcription:
            raise WfstfeatError("the stream is finished; start another with Recognizer.stream")
        return self._transcription

    def _taken(self) -> list[Result]:
        pieces, self._pieces = self._pieces, []
        groups = [[piece] for piece in pieces] if self._split else [pieces]
        return [joined_result(self._transcriber, group) for group in groups]

    def feed(self, chunk: ArrayLike) -> list[Result]:
        """Read samples, or without a model rows of scores. Return the results that have ended."""
        transcription = self._open()
        array = self._resample(self._read_samples(chunk)) if self._resample else as_scores(chunk)
        self._pieces += transcription.push(self._scores.push(array))
        return self._taken() if self._split else []

    def partial(self) -> str:
        """The likeliest words since the last result. More speech may change them."""
        pieces = (*self._pieces, self._open().endpointer.best_so_far())
        return " ".join(word.word for piece in pieces for word in piece.best().words)

    def finish(self) -> list[Result]:
        """End the speech, and return the remaining results."""
        transcription, self._transcription = self._open(), None
        if self._resample:
            self._pieces += transcription.push(self._scores.push(self._resample(is_last=True)))
        self._pieces += transcription.finish(self._scores.finish())
        return self._taken()
