"""A front end's stages, for speech that comes in chunks. Where the chunks end does not matter."""

import numpy as np

from wfstfeat.acoustics.features.adaptation import evenly_enough
from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.arrays import Bools, Doubles, Floats, floats

_BLOCK = 10  # these are all in frames
_LOOK_AHEAD = 100  # until the mean has heard as much speech as
_SETTLED = 200
_MEMORY = 3000  # of speech, over which the mean forgets
_NEAR_SPEECH = 20  # a pause counts as speech for this long, as it did in training
_FLOOR_MEMORY = 1000
_ABOVE_FLOOR = 12.0  # in C0: about 11 dB
_PAUSE_WEIGHT = 0.01
_EXAMPLE_PIECE = 6000


class Cepstra:
    def __init__(self, front_end: FrontEnd) -> None:
        self._analyze, self._mfcc = front_end.analyze, front_end.mfcc
        self._rest, self.n_samples = np.zeros(0, np.float32), 0

    def push(self, samples: Floats) -> tuple[Floats, Bools]:
        """The frames that are now whole, and whether each is audible."""
        first, self.n_samples = self.n_samples - len(self._rest), self.n_samples + len(samples)
        samples = np.concatenate([self._rest, samples])
        cepstra = self._analyze(samples, first)
        self._rest = samples[len(cepstra) * self._mfcc.shift :]
        return cepstra, self._mfcc.audible(samples)


def frame_sums(cepstra: Floats, is_audible: Bools) -> Doubles:
    """Of the audible frames and of all: their count, and then their sum."""
    parts = (cepstra[is_audible], cepstra)
    return np.array([[len(part), *part.sum(axis=0, dtype=np.float64)] for part in parts])


def mean_of(sums: Doubles) -> Floats:
    """Digital silence, from padding or gating, says nothing about the channel."""
    row = sums[0] if sums[0, 0] else sums[1]
    return floats(row[1:] / max(row[0], 1))


class RunningMean:
    """Subtracts the mean of recent speech. Long pauses hardly count, or they would become it."""

    def __init__(self, front_end: FrontEnd) -> None:
        dims, self._loudness = front_end.raw_dims, front_end.mfcc.loudness
        self._held, self._is_audible = np.zeros((0, dims), np.float32), np.zeros(0, bool)
        self._n_heard = 0  # of the held frames, those that are in the sums
        self._sums, self._energies = np.zeros(1 + dims), np.zeros(0, np.float32)

    def _hear(self, cepstra: Floats, is_audible: Bools) -> None:
        if not len(cepstra := cepstra[is_audible]):
            return
        self._energies = np.append(self._energies, self._loudness(cepstra))[-_FLOOR_MEMORY:]
        latest = self._energies[-_NEAR_SPEECH - _BLOCK :]
        weight = 1 if latest.max() > self._energies.min() + _ABOVE_FLOOR else _PAUSE_WEIGHT
        self._sums *= 1 - weight * len(cepstra) / _MEMORY
        self._sums += weight * np.append(len(cepstra), cepstra.sum(axis=0))

    def _release(self, count: int) -> Floats:
        released, self._held = self._held[:count], self._held[count:]
        self._is_audible, self._n_heard = self._is_audible[count:], self._n_heard - count
        return released - floats(self._sums[1:] / max(self._sums[0], 1e-9))

    def push(self, cepstra: Floats, is_audible: Bools) -> Floats:
        self._held = np.concatenate([self._held, cepstra])
        self._is_audible, released = np.append(self._is_audible, is_audible), [cepstra[:0]]
        while self._n_heard + _BLOCK <= len(self._held):
            block = slice(self._n_heard, self._n_heard + _BLOCK)
            self._hear(self._held[block], self._is_audible[block])
            self._n_heard += _BLOCK
            lag = _LOOK_AHEAD if self._sums[0] < _SETTLED else 0
            released.append(self._release(max(self._n_heard - lag, 0)))
        return np.concatenate(released)

    def finish(self) -> Floats:
        return self._release(len(self._held))


class Steps:
    """A frame comes out once all that it depends on have come in."""

    def __init__(self, front_end: FrontEnd) -> None:
        self._front_end, self._reach = front_end, sum(step.reach for step in front_end.steps)
        self._held, self._n_done = np.zeros((0, front_end.raw_dims), np.float32), 0

    def _up_to(self, end: int) -> Floats:
        if end <= self._n_done:
            return np.zeros((0, self._front_end.dims), np.float32)
        features = self._front_end.apply_steps(self._held)[self._n_done : end]
        self._held, self._n_done = self._held[max(end - self._reach, 0) :], min(end, self._reach)
        return features

    def push(self, cepstra: Floats) -> Floats:
        self._held = np.concatenate([self._held, cepstra])
        return self._up_to(len(self._held) - self._reach)

    def finish(self) -> Floats:
        return self._up_to(len(self._held))


class LiveFeatures:
    """From samples to features.

    An `example` of the speaker gives the mean and any adaptation. Without it, the mean is a running
    one, and nothing is adapted.
    """

    def __init__(self, front_end: FrontEnd, example: Floats | None) -> None:
        is_normalized = front_end.normalization != "none"
        self._mean = np.zeros(front_end.raw_dims, np.float32)
        self._running = RunningMean(front_end) if is_normalized and example is None else None
        if example is not None and (is_normalized or front_end.adapts):
            cepstra, is_audible = Cepstra(front_end).push(example)
            self._mean += mean_of(frame_sums(cepstra, is_audible)) * is_normalized
            pieces = np.array_split(cepstra - self._mean, len(cepstra) // _EXAMPLE_PIECE + 1)
            speech = list(evenly_enough(pieces, len, len(cepstra)))
            front_end = front_end.adapted(front_end.transforms_for(speech))
        self._cepstra, self._steps = Cepstra(front_end), Steps(front_end)

    def push(self, samples: Floats) -> Floats:
        cepstra, is_audible = self._cepstra.push(samples)
        if self._running:
            return self._steps.push(self._running.push(cepstra, is_audible))
        return self._steps.push(cepstra - self._mean)

    def finish(self) -> Floats:
        held = [self._steps.push(self._running.finish())] if self._running else []
        return np.concatenate([*held, self._steps.finish()])
