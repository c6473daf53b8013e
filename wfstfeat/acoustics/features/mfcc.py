"""Mel-frequency cepstra, as Kaldi's compute-mfcc-feats defines them."""

from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfstfeat.arrays import Bools, Doubles, Floats, floats
from wfstfeat.formats.storage.container import Record, require

_BLOCK_FRAMES = 64  # keeps a block's spectra in cache
_ENERGY_FLOOR = np.finfo(np.float32).eps

WINDOWS = ("povey", "hamming", "hanning", "blackman", "sine", "rectangular")


@cache
def _noise() -> Floats:
    """White noise of unit variance. It is a hash of the index, so it is the same everywhere."""
    x = np.arange(1, 1 << 16, dtype=np.uint32)
    for shift, factor in ((0, 0x9E3779B9), (16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        x = (x ^ (x >> shift) if shift else x) * np.uint32(factor)
    return floats((x / 2**32 - 0.5) * np.sqrt(12))


@dataclass(frozen=True)
class Mfcc:
    """The defaults are Kaldi's with --use-energy=false and --dither=0."""

    kind: ClassVar[str] = "mfcc"
    sample_rate: int = 16000
    frame_seconds: float = 0.025
    shift_seconds: float = 0.01
    cepstra: int = 13
    mel_bins: int = 23
    low_hertz: float = 20.0
    high_hertz: float = 0.0  # if not positive, an offset from the Nyquist frequency
    preemphasis: float = 0.97
    lifter: float = 22.0
    use_energy: bool = False  # the frame's log energy replaces C0
    # In 16-bit steps. Dither gives digital silence the spectrum of a quiet room.
    dither: float = 0.0

    # The rest are Kaldi's options of the same names, which only imported systems change.
    window_type: str = "povey"
    blackman_coeff: float = 0.42
    snip_edges: bool = True  # if not, `Cepstra` mirrors the ends of the audio to fill the frames
    remove_dc_offset: bool = True
    round_to_power_of_two: bool = True
    raw_energy: bool = True  # whether the energy is taken before pre-emphasis and the window
    energy_floor: float = 0.0
    htk_compat: bool = False  # C0 or the energy comes last

    def __post_init__(self) -> None:
        require(0 < self.sample_rate <= 768000, "the sample rate is out of range")
        require(0 < self.shift <= self.length <= 1 << 16, "the frame length is out of range")
        require(0 < self.cepstra <= self.mel_bins <= 512, "there are too few or too many mel bins")
        require(0 <= self.low_hertz < self._top <= self.sample_rate / 2, "the band is out of range")
        require(self.window_type in WINDOWS, "the window is unknown")

    def to_record(self) -> Record:
        """Kaldi's rarer options are stored only if set, so that older releases read the rest."""
        names = [field.name for field in fields(self)]
        rare = names[names.index("window_type") :]
        kept = (n for n in names if n not in rare or getattr(self, n) != getattr(Mfcc, n))
        return {"kind": self.kind} | {name: getattr(self, name) for name in kept}

    def __str__(self) -> str:
        return f"{self.cepstra} MFCCs"

    @staticmethod
    def _warped(hertz: Any) -> Any:
        return 1127 * np.log1p(hertz / 700)

    @staticmethod
    def _unwarped(mels: Any) -> Any:
        return 700 * np.expm1(mels / 1127)

    @property
    def width(self) -> int:
        return self.cepstra

    @property
    def frames(self) -> tuple[int, int, int, bool]:
        """The framing. Two analyses cut audio into the same frames if this is equal."""
        return self.sample_rate, self.length, self.shift, self.snip_edges

    @property
    def length(self) -> int:
        return int(self.sample_rate * self.frame_seconds + 1e-6)

    @property
    def shift(self) -> int:
        return int(self.sample_rate * self.shift_seconds + 1e-6)

    @property
    def _top(self) -> float:
        return self.high_hertz if self.high_hertz > 0 else self.sample_rate / 2 + self.high_hertz

    @property
    def _fft_size(self) -> int:
        return 1 << (self.length - 1).bit_length() if self.round_to_power_of_two else self.length

    @cached_property
    def _window(self) -> Floats:
        hann = np.hanning(self.length)
        if self.window_type == "hamming":
            return floats(np.hamming(self.length))
        if self.window_type == "blackman":
            second_harmonic = np.cos(np.linspace(0, 4 * np.pi, self.length))
            return floats(hann + (0.5 - self.blackman_coeff) * (second_harmonic - 1))
        powers = {"povey": 0.85, "hanning": 1, "sine": 0.5, "rectangular": 0}
        return floats(hann ** powers[self.window_type])

    @cached_property
    def _mel_edges(self) -> Doubles:
        low, high = self._warped(self.low_hertz), self._warped(self._top)
        return np.linspace(low, high, self.mel_bins + 2, dtype=float)

    @property
    def centre_hertz(self) -> Doubles:
        return np.asarray(self._unwarped(self._mel_edges[1:-1]))

    @cached_property
    def _filters(self) -> Floats:
        """Triangles on the mel scale, with rows for the real and imaginary part of each bin."""
        edges = self._mel_edges
        bins = self._warped(np.fft.rfftfreq(self._fft_size, 1 / self.sample_rate))
        triangles = np.maximum(0, 1 - abs(bins[:, None] - edges[1:-1]) / (edges[1] - edges[0]))
        return floats(np.repeat(triangles, 2, axis=0) * self._fft_size**2)  # undoes the norm

    @cached_property
    def liftered_dct(self) -> Floats:
        k = np.arange(self.cepstra)
        dct: Doubles = np.cos(np.outer(np.arange(self.mel_bins) + 0.5, k) * np.pi / self.mel_bins)
        dct *= np.sqrt(np.where(k == 0, 1, 2) / self.mel_bins)
        if self.lifter:
            dct *= 1 + self.lifter / 2 * np.sin(np.pi * k / self.lifter)
        return floats(dct)

    def _frames(self, samples: Floats) -> Floats:
        if len(samples) < self.length:
            return np.zeros((0, self.length), np.float32)
        return sliding_window_view(samples, self.length)[:: self.shift]

    def audible(self, samples: Floats) -> Bools:
        """For each frame, whether it is more than digital silence."""
        sampled = self._frames(samples)[:, :: max(self.length // 16, 1)]
        return np.asarray((abs(sampled) >= 0.5).any(axis=1))

    def loudness(self, features: Floats) -> Floats:
        """Return the loudness of each frame, in the units of C0."""
        return features[:, self.cepstra - 1 if self.htk_compat else 0]

    def __call__(self, samples: Floats, first_sample: int = 0) -> Floats:
        """Return frames x cepstra for samples on the 16-bit scale, as with --snip-edges=true."""
        if self.dither:
            noise = np.resize(np.roll(_noise(), -first_sample), len(samples))
            samples = samples + np.float32(self.dither) * noise
        frames = self._frames(samples)
        cepstra = np.empty((len(frames), self.cepstra), np.float32)
        for first in range(0, len(frames), _BLOCK_FRAMES):
            block = slice(first, first + _BLOCK_FRAMES)
            cepstra[block] = self._block(frames[block])
        return cepstra

    def _block(self, frames: Floats) -> Floats:
        centred = frames - frames.mean(axis=1, keepdims=True) if self.remove_dc_offset else frames
        padded = np.zeros((len(frames), self._fft_size), np.float32)
        # The first sample stands in for the one before it.
        padded[:, 0] = centred[:, 0] * np.float32((1 - self.preemphasis) * self._window[0])
        emphasised = centred[:, 1:] - np.float32(self.preemphasis) * centred[:, :-1]
        np.multiply(emphasised, self._window[1:], out=padded[:, 1 : self.length])
        # With a norm, numpy stays in single precision, which is five times as fast.
        spectra = np.fft.rfft(padded, norm="forward").view(np.float32)
        energies = np.square(spectra) @ self._filters
        cepstra: Floats = np.log(np.maximum(energies, _ENERGY_FLOOR)) @ self.liftered_dct
        if self.use_energy:
            energy = np.square(centred if self.raw_energy else padded).sum(axis=1)
            cepstra[:, 0] = np.log(np.maximum(energy, _ENERGY_FLOOR).clip(self.energy_floor))
        elif self.htk_compat:
            cepstra[:, 0] *= np.sqrt(2)
        return np.roll(cepstra, -1, axis=1) if self.htk_compat else cepstra
