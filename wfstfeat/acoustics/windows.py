"""Scoring speech of any length with a network that can hear only so much at once.

The speech is cut into overlapping windows. A window ends in a long pause if it can, because a
network normalises all that it hears together, and the next speaker may be louder. Neighbouring
windows' scores are joined at a frame where both have just read the same token, so no token is lost
or doubled there.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from wfstfeat.arrays import Floats, Indices
from wfstfeat.formats.language.tokens import Tokens
from wfstfeat.formats.speech.audio import FULL_SCALE

_JITTER = 2  # frames by which two windows may differ on where one token is
_NEARBY = 8  # frames on each side of a join, over which the windows should agree
_PAUSE, _OVERLAP_IN_A_PAUSE, _SHORTEST_WINDOW = 0.9, 0.3, 2.0  # seconds
_QUIET = 10 ** (-25 / 10)  # a pause's mean energy, as a share of the window's loudest frame's
_MOST_PADDING = 0.1  # of a row's length
_SORTED_BATCHES = 4  # Windows wait until they would fill this many batches, and are then sorted.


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
    window: float  # if there is no pause
    overlap: float
    ahead: float  # This much must follow a window, so that the last one is not too short.


FOR_FILES = Layout(whole=36, window=16, overlap=3, ahead=1.5)
FOR_STREAMS = Layout(whole=0, window=8, overlap=3, ahead=0)


def batches_by_length(lengths: Sequence[float], limit: float) -> list[list[int]]:
    """Group the rows of like length. A batch of several holds at most `limit`, with its padding."""
    batches: list[list[int]] = []
    for row in sorted(range(len(lengths)), key=lengths.__getitem__):
        is_alike = batches and lengths[batches[-1][0]] >= (1 - _MOST_PADDING) * lengths[row]
        if is_alike and lengths[row] * (len(batches[-1]) + 1) <= limit:
            batches[-1].append(row)
        else:
            batches.append([row])
    return batches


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


class _Window(NamedTuple):
    samples: Floats
    step: int  # frames from its start to the next window's


class WindowedScores:
    """Takes samples in any chunks, and cuts the same windows whatever they were."""

    def __init__(self, network: Network, layout: Layout, batch_samples: int = 0) -> None:
        self._network, self._layout, self._batch_samples = network, layout, batch_samples
        self._samples = np.zeros(0, np.float32)  # from the next window's start
        self._is_cut = False
        self._waiting: list[_Window] = []
        self._tail: Floats | None = None  # the last scored window's scores, from the next's start

    def _frames(self, seconds: float) -> int:
        return round(seconds * self._network.sample_rate / self._network.frame_samples)

    def _end_of_pause(self, n_frames: int) -> int | None:
        """The first frame before which the speech has paused for long."""
        hop, length = self._network.frame_samples, self._frames(_PAUSE)
        if n_frames < (first := self._frames(_SHORTEST_WINDOW)):
            return None
        energies = self._samples[: n_frames * hop].reshape(-1, hop).var(axis=1, dtype=float)
        means = np.convolve(energies, np.ones(length) / length)[:n_frames]
        ends = np.flatnonzero((means < _QUIET * np.maximum.accumulate(energies))[first - 1 :])
        return int(ends[0]) + first if len(ends) else None

    def _cut_windows(self) -> None:
        layout, hop = self._layout, self._network.frame_samples
        longest = self._frames(layout.window)
        self._is_cut |= len(self._samples) > layout.whole * self._network.sample_rate
        while self._is_cut:
            n_frames = min(len(self._samples) // hop - self._frames(layout.ahead), longest)
            if end := self._end_of_pause(n_frames):
                step = end - self._frames(_OVERLAP_IN_A_PAUSE)
            elif n_frames == longest:
                end, step = longest, longest - self._frames(layout.overlap)
            else:
                return
            self._waiting.append(_Window(self._samples[: end * hop].copy(), step))
            self._samples = self._samples[step * hop :]

    def _joined(self, scores: Floats) -> Floats:
        if self._tail is None:
            return scores
        shared = min(len(self._tail), len(scores))
        cut = frames_before_join(self._tail[:shared], scores[:shared], self._network.tokens.blank)
        return np.concatenate([self._tail[:cut], scores[cut:]])

    def _score_waiting(self) -> Iterator[Floats]:
        windows, self._waiting = self._waiting, []
        scores: dict[int, Floats] = {}
        for rows in batches_by_length([len(w.samples) for w in windows], self._batch_samples):
            found = self._network.log_scores([windows[row].samples for row in rows])
            scores.update(zip(rows, found, strict=True))
        for row, window in enumerate(windows):
            joined = self._joined(scores[row])
            self._tail = joined[window.step :]
            yield joined[: window.step]

    def push(self, chunk: Floats) -> Iterator[Floats]:
        """Read samples on the 16-bit scale."""
        size = self._network.sample_rate * 10
        for first in range(0, len(chunk), size):
            self._samples = np.append(
                self._samples, chunk[first : first + size] / np.float32(FULL_SCALE)
            )
            self._cut_windows()
            if sum(len(w.samples) for w in self._waiting) > _SORTED_BATCHES * self._batch_samples:
                yield from self._score_waiting()

    def finish(self) -> Iterator[Floats]:
        self._waiting.append(_Window(self._samples, step=len(self._samples)))
        yield from self._score_waiting()
