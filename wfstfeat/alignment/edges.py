"""Where a word's sound really begins or ends beside a pause, by the energy in four bands.

A model that was trained on its own alignments never learns where silence ends. Its phones beside a
pause take in 50 to 100 ms of the pause, because that silence was theirs in training too.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfstfeat.arrays import Doubles, Floats, floats

RATE = 16000

_WINDOW = floats(np.hanning(257)[:-1])  # periodic, so that an offset in the samples reaches no band
_HOP = 64
_LOOK_BACK = 4 * RATE
_HOP_SECONDS = _HOP / RATE
_BAND_BINS = (2, 12, 40, 80)  # The bands begin at 125, 750, 2500 and 5000 Hz.
_BAND_GAINS = floats([0, 0, 5, 8])  # in dB, as weak fricatives lie in the high bands
_ABOVE_NOISE = floats([9, 7, 6, 6])  # in dB. The noise in a narrow band varies more.
_NOISE_PERCENTILE = 20
_DIGITAL_SILENCE = -30  # dB, which is below the noise of rounding to 16 bits
_NEVER_QUIET = 22  # Sound within this many dB of the word's peak is never taken for a pause.
_SMEAR_SECONDS = 0.004  # by which the window makes a sound seem to begin early, and end late


class Side(NamedTuple):
    """How to find one of a word's two edges."""

    outward: int  # the direction of the pause in time
    audible: float  # Sound that is more dB than this below the word's peak does not count.
    longest_gap: float  # of quiet within the word, in seconds


START = Side(-1, audible=42, longest_gap=0.025)
END = Side(1, audible=34, longest_gap=0.12)  # A final stop's release follows its closure.


class Probe(NamedTuple):
    """Where to look for an edge. The times are in seconds, and run from the word to the pause."""

    side: Side
    inside: float  # The word's peak is measured from here to `edge`.
    inmost: float  # The search goes from here to `outmost`.
    edge: float  # where the model put it
    outmost: float
    outside: float  # The noise is measured from `inmost` to here.


class Listener:
    """Reads a recording once, in bounded memory. It can look back only a few seconds."""

    def __init__(self, blocks: Iterable[Floats]) -> None:
        self._blocks = iter(blocks)
        self._held, self._first_held = floats([]), 0

    def _levels(self, start: float, end: float) -> tuple[Doubles, Floats]:
        """The times of the frames in a span, and frames x bands of their levels in dB."""
        first = max(round(start * RATE) - len(_WINDOW) // 2, self._first_held)
        last = round(end * RATE) + len(_WINDOW) // 2
        while self._first_held + len(self._held) < last:
            if (block := next(self._blocks, None)) is None:
                break
            dropped = min(max(first - _LOOK_BACK - self._first_held, 0), len(self._held))
            self._held = np.concatenate([self._held[dropped:], block])
            self._first_held += dropped
        samples = self._held[first - self._first_held : max(last - self._first_held, 0)]
        if len(samples) < len(_WINDOW):
            return np.zeros(0), np.zeros((0, len(_BAND_BINS)), np.float32)
        frames = sliding_window_view(samples, len(_WINDOW))[::_HOP]
        spectra = np.fft.rfft(frames * _WINDOW, norm="forward")
        energies = np.add.reduceat(spectra.real**2 + spectra.imag**2, _BAND_BINS, axis=1)
        times = (first + np.arange(len(frames)) * _HOP + len(_WINDOW) / 2) / RATE
        return times, 10 * np.log10(energies + 1e-12) + _BAND_GAINS

    def edge(self, probe: Probe) -> float | None:
        """The time at which the sound stops, or None if there is too little audio to tell."""
        side = probe.side
        times, levels = self._levels(*sorted([probe.inside, probe.outside]))

        def between(one: float, other: float) -> Floats:
            return levels[slice(*np.searchsorted(times, sorted([one, other])))][:: side.outward]

        word, around = between(probe.inside, probe.edge), between(probe.inmost, probe.outside)
        searched = between(probe.inmost, probe.outmost)
        if not (len(word) and len(searched)):
            return None
        is_loud = (searched - _thresholds(side, float(word.max()), around)).max(axis=1) > 0
        # A lone frame is noise. Frame -1 stands for the inside of the word.
        loud = np.append(-1, np.flatnonzero(is_loud & np.append(True, is_loud[:-1])))
        gaps = np.flatnonzero(np.diff(loud) * _HOP_SECONDS > side.longest_gap)
        last = int(loud[gaps[0] if len(gaps) else -1])
        if last == len(is_loud) - 1:
            return probe.outmost
        return probe.inmost + side.outward * max((last + 1) * _HOP_SECONDS - _SMEAR_SECONDS, 0)


def _thresholds(side: Side, peak: float, around: Floats) -> Floats:
    """For each band, the level above which a frame belongs to the word."""
    # Digital silence says nothing of the noise that the word lies in.
    is_live = around.max(axis=1) > _DIGITAL_SILENCE
    around = around[is_live] if is_live.any() else around
    noise = np.sort(around, axis=0)[len(around) * _NOISE_PERCENTILE // 100]
    return floats(np.clip(noise + _ABOVE_NOISE, peak - side.audible, peak - _NEVER_QUIET))
