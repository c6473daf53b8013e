"""Acoustics: the one interface through which scores reach the search.

One of our models turns audio or features into scores. Scores that another program computed are
only checked and normalised. The search knows neither kind, but only `Acoustics`.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from wfstfeat.acoustics.ctc_columns import LOWEST, CtcColumns, without_trailing_nans
from wfstfeat.acoustics.deferred import Deferred, Part
from wfstfeat.acoustics.features.chunks import LiveFeatures
from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.gmm import Gmm, PendingScores, ScoreBlock
from wfstfeat.arrays import Floats, floats, log_softmax
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.audio import read_audio
from wfstfeat.formats.speech.data_dir import Utterance
from wfstfeat.formats.speech.sound import Sound
from wfstfeat.parallel import Jobs

BLOCK_FRAMES = 96  # whole tiles of every Gaussian kernel, and few enough scores to stay in cache
_PENDING_FRAMES = 4 * BLOCK_FRAMES
_BLOCK_SCORES = 1 << 17

# Gives an utterance's log scores, in blocks of frames x units. Threads may call it at once.
# If the result is `Deferred`, several threads can share a long utterance.
ScoreReader = Callable[[Utterance], Iterable[ScoreBlock]]


class LiveScores(Protocol):
    """Scores one utterance as its chunks arrive."""

    def push(self, chunk: NDArray[Any]) -> Iterable[ScoreBlock]: ...

    def finish(self) -> Iterable[ScoreBlock]:
        """Score the frames that were waiting for more context."""


class Acoustics(Protocol):
    """A source of log scores. Threads share it, and it can be pickled."""

    @property
    def frame_shift(self) -> float: ...

    @property
    def takes_scores(self) -> bool:
        """Whether the chunks for `live` are rows of scores. Otherwise they are samples."""

    def sample_rate(self) -> int:
        """The rate of the samples for `live`. It raises an error if audio cannot be scored."""

    def reader(
        self, utterances: Sequence[Utterance], wanted: Sequence[Utterance], jobs: Jobs
    ) -> ScoreReader:
        """Prepare to score the `wanted` utterances. All count for their speakers' means."""

    def live(self, example: Sound | None = None) -> LiveScores:
        """`example` is speech of the same speaker, to normalise by and adapt to."""


def _scored(model: Model, features: Floats) -> Iterator[ScoreBlock]:
    if isinstance(model.scorer, Gmm):
        for first in range(0, len(features), _PENDING_FRAMES):
            yield PendingScores(model.scorer, features[first : first + _PENDING_FRAMES])
        return
    for first in range(0, len(features), BLOCK_FRAMES):
        yield model.scorer.log_scores(features[first : first + BLOCK_FRAMES])


class _LiveModel(NamedTuple):
    model: Model
    features: LiveFeatures

    def push(self, chunk: NDArray[Any]) -> Iterator[ScoreBlock]:
        return _scored(self.model, self.features.push(chunk))

    def finish(self) -> Iterator[ScoreBlock]:
        return _scored(self.model, self.features.finish())


class ModelAcoustics:
    """One of our models, which reads audio or stored features."""

    takes_scores = False

    def __init__(self, model: Model) -> None:
        self.model = model

    @property
    def frame_shift(self) -> float:
        return self.model.frame_shift

    def _front_end(self) -> FrontEnd:
        if not self.model.front_end:
            raise WfstfeatError(
                f"{self.model.name}: cannot read audio; give matrices, or a model that can"
            )
        return self.model.front_end

    def sample_rate(self) -> int:
        return self._front_end().mfcc.sample_rate

    def _is_too_short(self, utterance: Utterance) -> bool:
        """Samples in memory may hold less than a frame, which in a file would be an error."""
        if not (samples := utterance.samples):
            return False
        mfcc = self._front_end().mfcc
        return round(len(samples.values) * mfcc.sample_rate / samples.rate) < mfcc.length

    def reader(
        self, utterances: Sequence[Utterance], wanted: Sequence[Utterance], jobs: Jobs
    ) -> ScoreReader:
        model = self.model
        features = Extractor(model.front_end, utterances, model.scorer.dims).ready_for(jobs, wanted)

        def scores(part: Part[Floats]) -> Iterable[ScoreBlock]:
            return _scored(model, part.compute())

        def parts(utterance: Utterance) -> Iterator[Part[Iterable[ScoreBlock]]]:
            if not self._is_too_short(utterance):
                for part in features.parts(utterance):
                    yield Part(part.n_frames, partial(scores, part))

        def read(utterance: Utterance) -> Iterable[ScoreBlock]:
            blocks = Deferred(parts(utterance))
            # An encoder uses the cores itself, and its outputs are too large to hold for long.
            return iter(blocks) if model.front_end and model.front_end.has_encoder else blocks

        return read

    def live(self, example: Sound | None = None) -> LiveScores:
        samples = read_audio(example, self.sample_rate()) if example else None
        return _LiveModel(self.model, LiveFeatures(self._front_end(), samples))


@dataclass(frozen=True)
class StoredScores:
    """Another program's scores.

    For CTC they may be logits, log probabilities or probabilities. The scores of HMM states are
    taken as they are.
    """

    n_units: int
    is_ctc: bool
    frame_shift: float
    graph_name: str
    audio_complaint: str  # why audio cannot be decoded
    unread_tokens: Mapping[int, str]  # by column: those that the search never reads
    blank: int = -1  # If it is given, those tokens and the padding of a batch count as the blank.
    takes_scores = True

    @cached_property
    def _columns(self) -> CtcColumns | None:
        if self.blank < 0:
            return None
        return CtcColumns(self.n_units, self.blank, self.unread_tokens, self.graph_name)

    def sample_rate(self) -> int:
        raise WfstfeatError(self.audio_complaint)

    def reader(
        self, utterances: Sequence[Utterance], wanted: Sequence[Utterance], jobs: Jobs
    ) -> ScoreReader:
        from wfstfeat.formats.speech.matrices import matrix_of

        if any(not one.flaw and one.archive_offset is None for one in utterances):
            raise WfstfeatError(self.audio_complaint)

        def read(utterance: Utterance) -> Iterable[Floats]:
            return Deferred(self._parts(matrix_of(utterance), f"{utterance.path}: {utterance.id}"))

        return read

    def live(self, example: Sound | None = None) -> LiveScores:
        return self

    def push(self, chunk: NDArray[Any], source: str = "the matrix") -> Iterator[Floats]:
        return iter(Deferred(self._parts(chunk, source)))

    def _parts(self, chunk: NDArray[Any], source: str) -> Iterator[Part[Iterable[Floats]]]:
        if columns := self._columns:
            chunk = without_trailing_nans(chunk)
        if chunk.shape[1] != self.n_units and not (columns and columns.fits(chunk)):
            hint = "give --model if these are features, or else the graph or tokens for them"
            if len(chunk) == self.n_units:
                hint = "transpose it"
            elif columns and chunk.shape[1] == self.blank == self.n_units - 1:
                hint = "if one of the listed tokens is the blank, name it with --blank"
            raise WfstfeatError(
                f"{source}: has {chunk.shape[1]} columns, not the {self.n_units} of "
                f"{self.graph_name}; {hint}"
            )
        n_rows = max(_BLOCK_SCORES // self.n_units, BLOCK_FRAMES)
        for first in range(0, len(chunk), n_rows):
            block = chunk[first : first + n_rows]
            yield Part(len(block), partial(map, self._log_scores, [block], [source]))

    def finish(self) -> Iterable[Floats]:
        return ()

    def _log_scores(self, block: NDArray[Any], source: str) -> Floats:
        scores = np.maximum(floats(block), LOWEST)
        if not scores.max() < 1e15:
            raise WfstfeatError(f"{source}: has scores that are NaN or infinite; compute it again")
        if not self.is_ctc:
            return scores
        # A row of probabilities has nothing negative, and the first columns rule out most rows.
        if (scores[:, :4].T >= 0).all(axis=0).any():
            are_probabilities = (scores.min(axis=1) >= 0) & (abs(scores.sum(axis=1) - 1) < 0.01)
            scores[are_probabilities] = np.log(np.maximum(scores[are_probabilities], 1e-37))
        scores = log_softmax(scores)
        return self._columns.fitted(scores, source) if self._columns else scores
