"""fMLLR speaker adaptation, as a step of a front end.

The step estimates state posteriors with a bigram over its own HMM states, so it needs neither a
graph nor a transcript. Decoding, alignment, rescoring and training therefore get the same features,
and a wrong grammar does no harm.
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

_ENOUGH_FRAMES = 36_000  # More of a speaker's frames would hardly change the transform.
_ROUGH_FRAMES = 12_000  # The passes before the last only have to find out what was said.
ACOUSTIC_WEIGHT = 0.25
_PRIOR_FRAMES = 150.0  # With little speech, the prior keeps the transform near the identity.
_MIN_FRAMES = 50.0
_UNSEEN_TRANSITION = 1e-7  # the probability of a transition that training never saw
_MIN_POSTERIOR = 0.05
_PIECE_FRAMES = 1500


Piece = TypeVar("Piece")


def evenly_enough(
    pieces: Iterable[Piece],
    length: Callable[[Piece], int],
    n_frames: float,
    enough: int = _ENOUGH_FRAMES,
) -> Iterator[Piece]:
    """Select pieces evenly from a speaker's `n_frames` frames, as many as adaptation needs."""
    seen = taken = 0
    for piece in pieces:
        if taken * n_frames <= seen * enough:
            taken += length(piece)
            yield piece
        seen += length(piece)


@dataclass(frozen=True, eq=False)
class StateBigram(StoredAsFields):
    """A sparse matrix of transition probabilities between tied states."""

    offsets: Ints  # unit u is followed by targets[offsets[u]:offsets[u + 1]]
    targets: Ints
    factors: Floats  # the probability of each transition

    def __post_init__(self) -> None:
        n_units = len(self.offsets) - 1
        require(are_offsets(self.offsets, n_units, len(self.targets)), "bad transitions")
        require(len(self.targets) and in_range(self.targets, 0, n_units), "bad transitions")
        require(self.factors.shape == self.targets.shape, "bad transitions")
        require(((self.factors >= 0) & (self.factors <= 1)).all(), "bad transitions")

    def posteriors(self, log_scores: Floats) -> Floats:
        """Return frames x units of state posteriors, by the forward-backward algorithm."""
        logs = log_scores - log_scores.max(axis=1, keepdims=True)
        logs *= np.float32(ACOUSTIC_WEIGHT)
        likelihoods = np.exp(np.maximum(logs, -25, out=logs), out=logs)
        return state_posteriors(
            likelihoods, self.offsets, self.targets, self.factors, _UNSEEN_TRANSITION
        )


@dataclass(frozen=True, eq=False)
class Adaptation:
    """Estimates a speaker's fMLLR transform.

    As a step it is the identity, until `FrontEnd.adapted` replaces it with a speaker's transform.
    """

    kind: ClassVar[str] = "adaptation"
    reach: ClassVar[int] = 0
    unadapted: Gmm  # for the first pass
    adapted: Gmm
    bigram: StateBigram
    unit_weights: Floats  # how much each unit's frames count; pauses say little about a voice

    def __post_init__(self) -> None:
        sizes = {self.unadapted.n_units, self.adapted.n_units, len(self.bigram.offsets) - 1}
        require({(size,) for size in sizes} == {self.unit_weights.shape}, "its states disagree")
        require((abs(self.unit_weights - 0.5) <= 0.5).all(), "bad adaptation")

    @cached_property
    def key(self) -> int:
        """A checksum that is equal for the copies of this step in a model combination."""
        return zlib.crc32(self.adapted.means.tobytes())

    @cached_property
    def prior(self) -> Statistics:
        return Statistics.expected(self.adapted, _PRIOR_FRAMES)

    def output_dims(self, dims: int) -> int:
        require(self.unadapted.dims == self.adapted.dims == dims, "bad adaptation")
        return dims

    def __call__(self, features: Floats) -> Floats:
        return features

    def _statistics(self, frames: Floats, transform: Projection, gmm: Gmm) -> Statistics:
        transformed = transform(frames)
        posteriors = self.bigram.posteriors(gmm.log_scores(transformed))
        times, units = np.divmod(np.flatnonzero(posteriors > _MIN_POSTERIOR), gmm.n_units)
        weights = posteriors[times, units] * self.unit_weights[units]
        return Statistics.of(self.adapted, frames[times], transformed[times], ints(units), weights)

    def transform(self, speech: Sequence[Floats]) -> Projection:
        """Estimate a speaker's transform, alternating between posteriors and the fMLLR update."""
        frames = np.concatenate(speech)
        gmm = self.unadapted
        pieces = np.array_split(frames, len(frames) // _PIECE_FRAMES + 1)
        transform = Projection(floats(np.eye(frames.shape[1])), floats(np.zeros(frames.shape[1])))
        some = list(evenly_enough(pieces, len, len(frames), _ROUGH_FRAMES))
        for heard in (some, some, pieces):
            total = sum((self._statistics(p, transform, gmm) for p in heard), self.prior)
            if total.count < self.prior.count + _MIN_FRAMES:
                break
            transform = total.transform()
            gmm = self.adapted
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
