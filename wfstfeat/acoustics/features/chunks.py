"""Online feature extraction. The features do not depend on where the chunks of audio end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wfstfeat.acoustics.deferred import Part
from wfstfeat.acoustics.features.adaptation import evenly_enough
from wfstfeat.acoustics.features.chain import output_dims
from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.arrays import Bools, Doubles, Floats, floats

# These lengths are in frames.
_BLOCK = 10  # between updates of the running mean
_LOOK_AHEAD = 100  # Output is delayed by this much until the running mean has settled.
_SETTLED = 200  # The running mean has settled when it includes this much speech.
_MEMORY = 3000  # the time constant with which the running mean forgets speech
_NEAR_SPEECH = 20  # A pause counts as speech for this long, as it did in training.
_FLOOR_MEMORY = 1000  # The noise floor is the quietest of this many frames.
_EXAMPLE_PIECE = 6000  # An example of a speaker is cut into pieces of at most this length.
_WINDOW, _MARGIN = 1200, 150  # An encoder hears a window at once, with a margin on each side.

_ABOVE_FLOOR = 12.0  # Speech is this far above the noise floor in C0, which is about 11 dB.
_PAUSE_WEIGHT = 0.01  # how much a frame of a pause counts in the running mean
_MIN_VARIANCE = 1e-6  # for audio that never changes

# Gives some frames' cepstra, and whether each is audible. Any thread may call it.
Analysis = Callable[[], tuple[Floats, Bools]]


class Cepstra:
    """Turns chunks of samples into cepstra, and keeps the samples of an unfinished frame.

    Unless the edges are snipped, there is a frame around the middle of every shift. The audio is
    then mirrored at both ends, as in Kaldi.
    """

    def __init__(self, front_end: FrontEnd) -> None:
        self._analyze = front_end.analyze
        self._mfcc = front_end.mfcc
        self._rest = np.zeros(0, np.float32)
        self._latest = self._rest  # one frame's length of samples, to mirror at the end
        self._n_frames = 0
        self.n_samples = 0

    def _whole_frames(self, samples: Floats) -> Analysis:
        mfcc, samples = self._mfcc, np.concatenate([self._rest, samples])
        first_sample = self._n_frames * mfcc.shift
        count = max((len(samples) - mfcc.length) // mfcc.shift + 1, 0)
        self._n_frames += count
        self._rest = samples[count * mfcc.shift :]
        return lambda: (self._analyze(samples, first_sample), mfcc.audible(samples))

    def push(self, samples: Floats) -> tuple[Floats, Bools]:
        """Return the cepstra of the frames that are now complete, and whether each is audible."""
        return self.deferred(samples)()

    def deferred(self, samples: Floats) -> Analysis:
        """Like `push`, but the costly part is left to the caller."""
        mfcc = self._mfcc
        self.n_samples += len(samples)
        if not mfcc.snip_edges:
            self._latest = np.append(self._latest, samples[-mfcc.length :])[-mfcc.length :]
            if not self._n_frames and self.n_samples >= mfcc.length:
                before = mfcc.length // 2 - mfcc.shift // 2
                samples = np.pad(np.append(self._rest, samples), (before, 0), "symmetric")
                self._rest = samples[:0]
        return self._whole_frames(samples)

    def finish(self) -> tuple[Floats, Bools]:
        """Return the frames that reach past the end of the audio."""
        mfcc = self._mfcc
        if mfcc.snip_edges or not self._n_frames:
            return self._whole_frames(self._latest[:0])()
        n_missing = (self.n_samples + mfcc.shift // 2) // mfcc.shift - self._n_frames
        n_needed = (n_missing - 1) * mfcc.shift + mfcc.length - len(self._rest)
        return self._whole_frames(self._latest[::-1][: max(n_needed, 0)])()


class WindowedCepstra:
    """Like `Cepstra`, for a front end with an encoder, whose frames depend on all that it hears.

    The audio is analysed in windows at fixed places, so a frame may wait for a window's length.
    """

    def __init__(self, front_end: FrontEnd) -> None:
        self._front_end, self._mfcc = front_end, front_end.mfcc
        self._held = np.zeros(0, np.float32)  # from the start of the next window's left margin
        self._margin = 0  # The first window has no left margin.
        self.n_samples = 0

    def _window(self, n_samples: int, kept: slice) -> tuple[Floats, Bools]:
        samples, first_sample = self._held[:n_samples], self.n_samples - len(self._held)
        cepstra = self._front_end.analyze(samples, first_sample)
        return cepstra[kept], self._mfcc.audible(samples)[kept]

    def push(self, samples: Floats) -> tuple[Floats, Bools]:
        self._held = np.append(self._held, samples)
        self.n_samples += len(samples)
        shift, parts = self._mfcc.shift, [self._window(0, slice(0))]
        while len(self._held) > (n_needed := (self._margin + _WINDOW + _MARGIN) * shift):
            parts.append(self._window(n_needed, slice(self._margin, self._margin + _WINDOW)))
            self._held = self._held[(self._margin + _WINDOW - _MARGIN) * shift :]
            self._margin = _MARGIN
        return _joined(parts)

    def deferred(self, samples: Floats) -> Analysis:
        """Nothing is really deferred, as the encoder's network uses the cores itself."""
        found = self.push(samples)
        return lambda: found

    def finish(self) -> tuple[Floats, Bools]:
        return self._window(len(self._held), slice(self._margin, None))


def _joined(parts: Sequence[tuple[Floats, Bools]]) -> tuple[Floats, Bools]:
    cepstra, is_audible = zip(*parts, strict=True)
    return np.concatenate(cepstra), np.concatenate(is_audible)


def online_cepstra(front_end: FrontEnd) -> Cepstra | WindowedCepstra:
    return WindowedCepstra(front_end) if front_end.has_encoder else Cepstra(front_end)


class Normalizer(NamedTuple):
    """Subtracts a mean from cepstra, and perhaps gives them unit variance."""

    mean: Floats
    deviation: Floats | None = None

    @classmethod
    def of(cls, front_end: FrontEnd, count: float, sums: Doubles) -> "Normalizer":
        """`sums` is the total of `count` frames, as `_sums` gives it."""
        if front_end.normalization == "none" or not count:
            return cls(np.zeros(front_end.raw_dims, np.float32))
        mean, mean_square = sums / count
        if not front_end.normalizes_variance:
            return cls(floats(mean))
        return cls(floats(mean), floats(np.sqrt(np.maximum(mean_square - mean**2, _MIN_VARIANCE))))

    def __call__(self, cepstra: Floats) -> Floats:
        centred = cepstra - self.mean
        return centred if self.deviation is None else centred / self.deviation


def _sums(cepstra: Floats) -> Doubles:
    """A row with the sum of the frames, and a row with the sum of their squares."""
    return np.array([part.sum(axis=0, dtype=np.float64) for part in (cepstra, cepstra**2)])


@dataclass(frozen=True, eq=False)
class CmvnStatistics:
    """The counts and sums of frames that cepstral mean and variance normalization need."""

    n_frames: int
    sums: Doubles
    n_audible: int  # the frames that are not digital silence
    audible_sums: Doubles

    @classmethod
    def of(cls, cepstra: Floats, is_audible: Bools) -> "CmvnStatistics":
        audible = cepstra[is_audible]
        return cls(len(cepstra), _sums(cepstra), len(audible), _sums(audible))

    @classmethod
    def empty(cls, dims: int) -> "CmvnStatistics":
        return cls(0, np.zeros((2, dims)), 0, np.zeros((2, dims)))

    def __add__(self, other: "CmvnStatistics") -> "CmvnStatistics":
        return CmvnStatistics(
            self.n_frames + other.n_frames,
            self.sums + other.sums,
            self.n_audible + other.n_audible,
            self.audible_sums + other.audible_sums,
        )

    def normalizer(self, front_end: FrontEnd) -> Normalizer:
        """Normalise by the audible frames, or by all frames if none is audible.

        Digital silence, from padding or gating, says nothing about the channel.
        """
        if self.n_audible:
            return Normalizer.of(front_end, self.n_audible, self.audible_sums)
        return Normalizer.of(front_end, self.n_frames, self.sums)


class RunningMean:
    """Online cepstral mean normalization, which subtracts the mean of recent speech.

    Long pauses get little weight, or the mean would drift to that of the background noise.
    """

    def __init__(self, front_end: FrontEnd) -> None:
        self._front_end = front_end
        self._loudness = front_end.mfcc.loudness
        self._held = np.zeros((0, front_end.raw_dims), np.float32)  # frames not yet returned
        self._is_audible = np.zeros(0, bool)  # for each held frame
        self._n_counted = 0  # how many of the held frames are in the statistics
        self._count = 0.0
        self._sums = np.zeros((2, front_end.raw_dims))
        self._energies = np.zeros(0, np.float32)

    def _accumulate(self, cepstra: Floats, is_audible: Bools) -> None:
        cepstra = cepstra[is_audible]
        if not len(cepstra):
            return
        self._energies = np.append(self._energies, self._loudness(cepstra))[-_FLOOR_MEMORY:]
        latest = self._energies[-_NEAR_SPEECH - _BLOCK :]
        weight = 1 if latest.max() > self._energies.min() + _ABOVE_FLOOR else _PAUSE_WEIGHT
        decay = 1 - weight * len(cepstra) / _MEMORY
        self._count = decay * self._count + weight * len(cepstra)
        self._sums = decay * self._sums + weight * _sums(cepstra)

    def _release(self, count: int) -> Floats:
        released = self._held[:count]
        self._held = self._held[count:]
        self._is_audible = self._is_audible[count:]
        self._n_counted -= count
        return Normalizer.of(self._front_end, self._count, self._sums)(released)

    def push(self, cepstra: Floats, is_audible: Bools) -> Floats:
        self._held = np.concatenate([self._held, cepstra])
        self._is_audible = np.append(self._is_audible, is_audible)
        released = [cepstra[:0]]
        while self._n_counted + _BLOCK <= len(self._held):
            block = slice(self._n_counted, self._n_counted + _BLOCK)
            self._accumulate(self._held[block], self._is_audible[block])
            self._n_counted += _BLOCK
            lag = _LOOK_AHEAD if self._count < _SETTLED else 0
            released.append(self._release(max(self._n_counted - lag, 0)))
        return np.concatenate(released)

    def finish(self) -> Floats:
        return self._release(len(self._held))


class Steps:
    """Applies a front end's steps online. A frame is returned once its right context has come."""

    def __init__(self, front_end: FrontEnd, done: int = 0) -> None:
        """The frames have been through the first `done` steps."""
        self._front_end, self._done = front_end, done
        self._reach = sum(step.reach for step in front_end.steps[done:])
        dims = output_dims(front_end.steps[:done], front_end.raw_dims)
        self._held = np.zeros((0, dims), np.float32)
        self._n_done = 0  # This many held frames were returned already, and are left context.

    def deferred(self, frames: Floats, *, is_last: bool = False) -> Part[Floats]:
        """Like `push`, and with `is_last` like `finish` too, but the work is left to the caller."""
        front_end, begin = self._front_end, self._n_done
        self._held = held = np.concatenate([self._held, frames])
        end = len(held) if is_last else len(held) - self._reach
        if end <= begin:
            return Part(0, lambda: np.zeros((0, front_end.dims), np.float32))
        self._held = held[max(end - self._reach, 0) :]
        self._n_done = min(end, self._reach)
        return Part(end - begin, lambda: front_end.apply_steps(held, self._done)[begin:end])

    def push(self, cepstra: Floats) -> Floats:
        return self.deferred(cepstra).compute()

    def finish(self) -> Floats:
        return self.deferred(self._held[:0], is_last=True).compute()


class LiveFeatures:
    """The whole online pipeline, from samples to features.

    An `example` of the speaker's voice gives the cepstral mean and the fMLLR transforms. Without an
    example, a running mean is subtracted and nothing is adapted.
    """

    def __init__(self, front_end: FrontEnd, example: Floats | None) -> None:
        is_normalized = front_end.normalization != "none"
        self._normalize = Normalizer(np.zeros(front_end.raw_dims, np.float32))
        self._running = RunningMean(front_end) if is_normalized and example is None else None
        if example is not None and (is_normalized or front_end.adapts):
            analyzer = online_cepstra(front_end)
            cepstra, is_audible = _joined([analyzer.push(example), analyzer.finish()])
            self._normalize = CmvnStatistics.of(cepstra, is_audible).normalizer(front_end)
            pieces = np.array_split(self._normalize(cepstra), len(cepstra) // _EXAMPLE_PIECE + 1)
            speech = list(evenly_enough(pieces, len, len(cepstra)))
            front_end = front_end.adapted(front_end.transforms_for(speech))
        self._cepstra = online_cepstra(front_end)
        self._steps = Steps(front_end)

    def _features(self, cepstra: Floats, is_audible: Bools) -> Floats:
        if self._running:
            return self._steps.push(self._running.push(cepstra, is_audible))
        return self._steps.push(self._normalize(cepstra))

    def push(self, samples: Floats) -> Floats:
        return self._features(*self._cepstra.push(samples))

    def finish(self) -> Floats:
        last = self._features(*self._cepstra.finish())
        held = [self._steps.push(self._running.finish())] if self._running else []
        return np.concatenate([last, *held, self._steps.finish()])
