"""Speaker adaptation, as a step of a front end.

It finds what was said with a bigram of its own HMM states, and needs neither a graph nor words. So
decoding, aligning, rescoring and training get the same features, and a wrong grammar does no harm.
"""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self, TypeVar

import numpy as np

from wfstfeat._ext.adaptation import state_posteriors
from wfstfeat.acoustics.features.fmllr import Statistics
from wfstfeat.acoustics.features.steps import Projection
from wfstfeat.acoustics.scorers.gmm import Gmm
from wfstfeat.arrays import Floats, Ints, are_offsets, floats, in_range, ints
from wfstfeat.formats.storage.container import Record, StoredAsFields, require

_ENOUGH_FRAMES = 12_000  # of a speaker: more would hardly change the transform
ACOUSTIC_WEIGHT = 0.25
_PRIOR_FRAMES = 150.0  # with little speech, these keep the transform near the identity
_LEAST_FRAMES = 50.0
_PASSES = 3
_LEAK = 1e-7  # of a transition that training never saw
_LEAST_POSTERIOR = 0.05
_PIECE_FRAMES = 1500


Piece = TypeVar("Piece")


def evenly_enough(
    pieces: Iterable[Piece], length: Callable[[Piece], int], n_frames: float
) -> Iterator[Piece]:
    """As many as adaptation needs, from all over a speaker's speech."""
    seen = taken = 0
    for piece in pieces:
        if taken * n_frames <= seen * _ENOUGH_FRAMES:
            taken += length(piece)
            yield piece
        seen += length(piece)


@dataclass(frozen=True, eq=False)
class StateBigram(StoredAsFields):
    offsets: Ints  # unit u goes on to targets[offsets[u]:offsets[u + 1]]
    targets: Ints
    factors: Floats

    def __post_init__(self) -> None:
        n_units = len(self.offsets) - 1
        require(are_offsets(self.offsets, n_units, len(self.targets)), "bad transitions")
        require(len(self.targets) and in_range(self.targets, 0, n_units), "bad transitions")
        require(self.factors.shape == self.targets.shape, "bad transitions")
        require(((self.factors >= 0) & (self.factors <= 1)).all(), "bad transitions")

    def posteriors(self, log_scores: Floats) -> Floats:
        logs = log_scores - log_scores.max(axis=1, keepdims=True)
        logs *= np.float32(ACOUSTIC_WEIGHT)
        likelihoods = np.exp(np.maximum(logs, -25, out=logs), out=logs)
        return state_posteriors(likelihoods, self.offsets, self.targets, self.factors, _LEAK)


@dataclass(frozen=True, eq=False)
class Adaptation:
    """The identity, until a front end replaces it by a speaker's `transform`."""

    kind: ClassVar[str] = "adaptation"
    reach: ClassVar[int] = 0
    unadapted: Gmm  # for the first pass
    adapted: Gmm
    bigram: StateBigram
    unit_weights: Floats  # how much a frame counts. Pauses say little about a voice

    def __post_init__(self) -> None:
        sizes = {self.unadapted.n_units, self.adapted.n_units, len(self.bigram.offsets) - 1}
        require({(size,) for size in sizes} == {self.unit_weights.shape}, "its states disagree")
        require((abs(self.unit_weights - 0.5) <= 0.5).all(), "bad adaptation")

    @cached_property
    def key(self) -> int:
        """Equal in the copies that the members of a combination hold."""
        return zlib.crc32(self.adapted.means.tobytes())

    @cached_property
    def prior(self) -> Statistics:
        return Statistics.expected(self.adapted, _PRIOR_FRAMES)

    def output_dims(self, dims: int) -> int:
        require(self.unadapted.dims == self.adapted.dims == dims, "bad adaptation")
        return dims

    def __call__(self, features: Floats) -> Floats:
        return features

    def _statistics(self, frames: Floats, transform: Projection, listener: Gmm) -> Statistics:
        mapped = transform(frames)
        posteriors = self.bigram.posteriors(listener.log_scores(mapped))
        times, units = np.divmod(np.flatnonzero(posteriors > _LEAST_POSTERIOR), listener.n_units)
        weights = posteriors[times, units] * self.unit_weights[units]
        return Statistics.of(self.adapted, frames[times], mapped[times], ints(units), weights)

    def transform(self, speech: Sequence[Floats]) -> Projection:
        frames, listener = np.concatenate(speech), self.unadapted
        pieces = np.array_split(frames, len(frames) // _PIECE_FRAMES + 1)
        transform = Projection(floats(np.eye(frames.shape[1])), floats(np.zeros(frames.shape[1])))
        for _ in range(_PASSES):
            total = sum((self._statistics(p, transform, listener) for p in pieces), self.prior)
            if total.count < self.prior.count + _LEAST_FRAMES:
                break
            transform, listener = total.transform(), self.adapted
        return transform

    def to_record(self) -> Record:
        parts = {
            name: getattr(self, name).to_record() for name in ("unadapted", "adapted", "bigram")
        }
        return parts | {"unit_weights": self.unit_weights}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        unadapted, adapted = (Gmm.from_record(record[name]) for name in ("unadapted", "adapted"))
        bigram = StateBigram.from_record(record["bigram"])
        return cls(unadapted, adapted, bigram, record["unit_weights"])
