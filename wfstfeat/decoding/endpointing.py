"""Decoding speech of any length, by cutting it at pauses.

A long recording is cut at the first good pause after each mark of a fixed grid. A piece's end
therefore hardly depends on its start, which lets threads decode several at once (pieces.py).
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfstfeat.acoustics.garbage import GarbageModel
from wfstfeat.acoustics.scorers.gmm import ScoreBlock
from wfstfeat.arrays import Ints, floats, ints
from wfstfeat.decoding.decoder import Decoder
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.lattice.lattice import Lattice, Segment

_CHECK_SECONDS = 0.1
_LONGEST_SILENCE = 10.0
_GRID_SECONDS, _LEAD_SECONDS = 40, 5


class Endpoint(NamedTuple):
    """A piece ends once it has this length, and its best path has paused for this long.

    In `WHEN_LONG`, the length counts from the mark of the grid at which the piece was due to start.
    """

    length: float
    pause: float
    needs_sentence: bool  # and some path could end there


_FORCED = (Endpoint(60, 0.1, False), Endpoint(75, 0, False))
AT_SENTENCES = (Endpoint(0, 0.5, True), Endpoint(0, 2, False), Endpoint(20, 0.2, True), *_FORCED)
WHEN_LONG = (Endpoint(_GRID_SECONDS, 0.5, True), Endpoint(50, 0.2, True), *_FORCED)


def _check_period(frame_shift: float) -> int:
    return max(round(_CHECK_SECONDS / frame_shift), 1)


class Grid(NamedTuple):
    """Both are in frames, and are whole numbers of the periods between checks for an endpoint."""

    step: int  # between marks
    lead: int  # A piece ends after the first mark that is at least this far from its start.

    @classmethod
    def of(cls, frame_shift: float) -> "Grid":
        period, lengths = _check_period(frame_shift), (_GRID_SECONDS, _LEAD_SECONDS)
        return cls(*(math.ceil(seconds / frame_shift / period) * period for seconds in lengths))


class Blanks(NamedTuple):
    """For CTC."""

    unit: int = -1
    penalty: float = 0.0
    skip_above: float = 1.0  # of a run of frames in which the blank is likelier, one is read


class Endpointer:
    """Takes log scores in any blocks, and gives the same lattices whatever they were."""

    def __init__(
        self,
        decoder: Decoder,
        origin: Origin,
        endpoints: tuple[Endpoint, ...],
        blanks: Blanks,
        garbage: GarbageModel | None = None,
        first_frame: int = 0,
    ) -> None:
        self.decoder, self._origin, self._endpoints = decoder, origin, endpoints
        self._blanks, self._garbage = blanks, garbage
        self._shift = decoder.schema.frame_shift
        self._period = _check_period(self._shift)
        self._shortest = min(endpoint.length for endpoint in endpoints) / self._shift
        self._first, self._length = first_frame, 0  # of the piece, in frames
        self._start_piece()

    @property
    def n_frames(self) -> int:
        """The number of the recording's frames that lie behind."""
        return self._first + self._length

    def _start_piece(self) -> None:
        self._first, self._length = self.n_frames, 0
        self._lateness = 0  # of the piece's start, in frames
        if self._shortest:
            step, lead = Grid.of(self._shift)
            self._lateness = self._first - (self._first + lead - 1) // step * step
        self._read: list[Ints] = []  # the piece's frames that were not skipped
        self._garbage_costs = [np.zeros(0, np.float32)]  # of those frames
        self._was_blank = False
        start = self._origin.start_seconds + self._first * self._shift
        self.decoder.start(self._origin._replace(start_seconds=start))

    def push(self, scores: ScoreBlock) -> Iterator[Lattice]:
        while len(scores):
            earliest = max(self._shortest - self._lateness, self._length + 1)
            check = math.ceil(earliest / self._period) * self._period
            block, scores = scores[: check - self._length], scores[check - self._length :]
            self._advance(block)
            if self._length == check and self._is_at_endpoint():
                yield self._lattice(may_be_silent=True)
                self._start_piece()

    def finish(self) -> Iterator[Lattice]:
        """A whole utterance follows the graph, even if it is silent."""
        is_whole = not self._first and self._shortest > 0
        if self._length or is_whole:
            yield self._lattice(may_be_silent=not is_whole)

    def best_so_far(self) -> Lattice:
        return self._on_the_clock(self.decoder.best_so_far())

    def _advance(self, scores: ScoreBlock) -> None:
        frames, (blank, penalty, threshold) = np.arange(len(scores)), self._blanks
        if threshold < 1:
            scores = floats(scores)
            is_blank = np.append(self._was_blank, scores[:, blank] > math.log(threshold))
            frames, self._was_blank = frames[~(is_blank[1:] & is_blank[:-1])], is_blank[-1]
        self._read.append(ints(self._length + frames))
        self._length += len(scores)
        if threshold < 1 or penalty:
            scores = floats(scores)[frames]
            scores[:, blank] -= penalty
        if self._garbage:
            scores = floats(scores)
            self._garbage_costs.append(-self._garbage(scores).scores)
        self.decoder.advance(scores)

    def _boundaries(self) -> Ints:
        """For each number of frames read, the piece's frame that comes next."""
        self._read = [np.concatenate([np.zeros(0, np.int32), *self._read])]
        return np.append(self._read[0], np.int32(self._length))

    def _pause(self) -> int:
        if self._blanks.skip_above >= 1:
            return self.decoder.pause_frames()
        return self._length - int(self._boundaries()[-1 - self.decoder.pause_frames()])

    def _is_at_endpoint(self) -> bool:
        length, n_paused = (self._length + self._lateness) * self._shift, self._pause()
        pause = n_paused * self._shift
        if n_paused == self._length:
            return length >= _LONGEST_SILENCE
        return any(
            length >= end.length
            and pause >= end.pause
            and (not end.needs_sentence or self.decoder.can_end())
            for end in self._endpoints
        )

    def _lattice(self, *, may_be_silent: bool) -> Lattice:
        if may_be_silent and self._pause() == self._length:
            lattice = replace(self.best_so_far(), complete=True)
        else:
            lattice = self._on_the_clock(self.decoder.finish())
        if not self._garbage:
            return lattice
        costs = np.zeros(self._length, np.float32)
        costs[self._boundaries()[:-1]] = np.concatenate(self._garbage_costs)
        slope = self._garbage.slope
        return replace(lattice, garbage_costs=costs[: lattice.n_frames], garbage_slope=slope)

    def _on_the_clock(self, lattice: Lattice) -> Lattice:
        if self._blanks.skip_above >= 1:
            return lattice
        frames, segments = self._boundaries(), lattice.segments.copy()
        segments[:, Segment.START] = frames[segments[:, Segment.START]]
        return replace(lattice, node_frames=frames[lattice.node_frames], segments=segments)
