"""Scoring speech of any length with a network that can hear only so much at once.

The speech is cut into overlapping windows. Neighbouring windows' scores are joined at a frame
where both have just read the same token, so no token is lost or doubled there.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from wfstfeat.arrays import Floats, Indices
from wfstfeat.formats.language.tokens import Tokens

_JITTER = 2  # frames by which two windows may differ on where one token is
_NEARBY = 8  # frames on each side of a join, over which the windows should agree


class Network(Protocol):
    """What neural/ctc.py offers."""

    tokens: Tokens
    sample_rate: int
    frame_samples: int
    batch_samples: int  # the most that one batch should hold

    def log_scores(self, recordings: Sequence[Floats]) -> list[Floats]: ...


class Layout(NamedTuple):
    """All are seconds."""

    whole: float  # speech up to this length is not cut
    window: float
    overlap: float


FOR_FILES = Layout(whole=36, window=16, overlap=3)
FOR_STREAMS = Layout(whole=8, window=8, overlap=3)


def _last_tokens(best: Indices, blank: int) -> tuple[Indices, Indices]:
    """For each frame, the last token that is no blank, and its frame. Before any, both are -1."""
    frames = np.maximum.accumulate(np.where(best != blank, np.arange(len(best)), -1))
    return np.where(frames >= 0, best[frames], -1), frames


def frames_before_join(left: Floats, right: Floats, blank: int) -> int:
    """Given two windows' scores for the same frames, say how many to take from the left one."""
    if not len(left):
        return 0
    bests = left.argmax(axis=1), right.argmax(axis=1)
    (left_tokens, left_frames), (right_tokens, right_frames) = (
        _last_tokens(best, blank) for best in bests
    )
    agree = bests[0] == bests[1]
    in_step = agree & (left_tokens == right_tokens) & (abs(left_frames - right_frames) <= _JITTER)
    disputes = np.convolve(~agree, np.ones(2 * _NEARBY + 1))[_NEARBY:-_NEARBY] / (2 * _NEARBY + 1)
    # Each window is at its worst near its own edge. This is 0 in the middle, and 1 at the edges.
    off_centre = abs(np.linspace(-1, 1, len(left)))
    return int(np.argmin(off_centre**2 + 0.5 * ~in_step + disputes / 2)) + 1


class WindowedScores:
    """Takes samples in any chunks, and gives the same scores whatever they were."""

    def __init__(self, network: Network, layout: Layout, batch_samples: int = 0) -> None:
        def in_frames(seconds: float) -> int:
            return round(seconds * network.sample_rate / network.frame_samples)

        self._network, hop = network, network.frame_samples
        self._step_frames = in_frames(layout.window - layout.overlap)
        self._window, self._step = in_frames(layout.window) * hop, self._step_frames * hop
        self._n_in_batch = max(batch_samples // self._window, 1)
        self._whole = round(layout.whole * network.sample_rate)
        self._chunks: list[Floats] = []  # the samples from the next window's start
        self._n_samples = 0
        self._tail: Floats | None = None  # the last window's scores from that start

    def _take(self) -> Floats:
        samples = np.concatenate([np.zeros(0, np.float32), *self._chunks])
        self._chunks, self._n_samples = [], 0
        return samples

    def _joined(self, scores: Floats) -> Floats:
        if self._tail is None:
            return scores
        shared = min(len(self._tail), len(scores))
        cut = frames_before_join(self._tail[:shared], scores[:shared], self._network.tokens.blank)
        return np.concatenate([self._tail[:cut], scores[cut:]])

    def _full_windows(self, at_least: int) -> Iterator[Floats]:
        """Score batches of windows, but leave the last window long enough to have some context."""
        rest = self._window // 2 + self._step
        while (count := (self._n_samples - max(rest, self._window)) // self._step + 1) >= at_least:
            samples, count = self._take(), min(count, self._n_in_batch)
            self._chunks = [samples[count * self._step :]]
            self._n_samples = len(self._chunks[0])
            starts = range(0, count * self._step, self._step)
            for scores in self._network.log_scores([samples[s : s + self._window] for s in starts]):
                joined = self._joined(scores)
                self._tail = joined[self._step_frames :]
                yield joined[: self._step_frames]

    def _is_cut(self) -> bool:
        return self._tail is not None or self._n_samples > self._whole

    def push(self, chunk: Floats) -> Iterator[Floats]:
        """Read samples on the 16-bit scale."""
        self._chunks.append(chunk / np.float32(32768))
        self._n_samples += len(chunk)
        if self._is_cut():
            yield from self._full_windows(self._n_in_batch)

    def finish(self) -> Iterator[Floats]:
        if self._is_cut():
            yield from self._full_windows(1)
        yield self._joined(self._network.log_scores([self._take()])[0])
