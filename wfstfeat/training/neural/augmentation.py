"""Data augmentation: other voices and channels, simulated by linear maps of the cepstra."""

from collections.abc import Sequence

import numpy as np

from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.acoustics.features.mfcc import Mfcc
from wfstfeat.arrays import Doubles, Floats, floats

_VOICES = 512
_MAX_WARP = 0.15  # of the frequency axis, as by a longer or shorter vocal tract
_MAX_CONTRAST = 0.2  # a change in the depth of the spectrum's peaks and valleys
_MAX_MASKED_FRACTION = 0.18  # of the bands
_CHANNEL_DEVIATION = 0.15  # of the cepstra's own deviation
_LEVEL_DEVIATION, _TILT_DEVIATION = 2.0, 1.0  # of log energies that keep their channel
_MAX_MASKED_FRAMES, _FRAMES_PER_MASK = 10, 150
_ADAPTED_DEVIATION = 0.15  # the relative size of a simulated error in an fMLLR transform
_ADAPTED_MASK_PROBABILITY = 0.1  # for each chunk, so that the network also works without fMLLR


def _voice(mfcc: Mfcc, strength: float, random: np.random.Generator) -> Doubles:
    """Draw a linear map of mean-normalised log mel spectra: a warp, a mask and a contrast."""
    centres, warp, contrast = mfcc.centre_hertz, strength * _MAX_WARP, strength * _MAX_CONTRAST
    warps = 1 + random.uniform(-warp, warp) + random.normal(0, warp / 5, 4)
    sources = centres * np.interp(np.linspace(0, 3, len(centres)), np.arange(4), warps)
    moved = np.array([np.interp(sources, centres, row) for row in np.eye(len(centres))])
    first, widest = random.integers(len(centres)), strength * _MAX_MASKED_FRACTION * len(centres)
    moved[:, first : first + random.integers(int(widest) + 1)] = 0
    return moved * (1 + random.uniform(-contrast, contrast))


class VoiceAugmentation:
    """Applies a random voice to each chunk of cepstra and deltas, which share one linear map."""

    def __init__(self, mfcc: Mfcc, random: np.random.Generator, strength: float = 1.0) -> None:
        dct = mfcc.liftered_dct
        inverse = np.linalg.pinv(dct)
        self._maps = floats(
            [inverse @ _voice(mfcc, strength, random) @ dct for _ in range(_VOICES)]
        )

    def __call__(self, inputs: Floats, random: np.random.Generator) -> Floats:
        n_frames, n_chunks, _ = inputs.shape
        cepstra = self._maps.shape[1]
        by_chunk = inputs.swapaxes(0, 1).reshape(n_chunks, -1, cepstra)
        mapped = by_chunk @ self._maps[random.integers(_VOICES, size=n_chunks)]
        varied = floats(mapped.reshape(n_chunks, n_frames, -1).swapaxes(0, 1))
        spread = _CHANNEL_DEVIATION * varied[:, :, :cepstra].std(axis=(0, 1))
        varied[:, :, :cepstra] += floats(spread * random.standard_normal((n_chunks, cepstra)))
        return varied


def _sampled_mean(inputs: Sequence[Floats]) -> Floats:
    total, count = np.zeros(inputs[0].shape[1]), 0
    for matrix in inputs:
        total += matrix[::50].sum(axis=0, dtype=float)
        count += len(matrix[::50])
    return floats(total / count)


class SpectrumAugmentation:
    """Augments a TDNN's inputs: cepstra without deltas, followed by any fMLLR features."""

    def __init__(
        self,
        front_end: FrontEnd,
        inputs: Sequence[Floats],
        random: np.random.Generator,
        strength: float = 1.0,
    ) -> None:
        mfcc, n_adapted = front_end.mfcc, front_end.dims - front_end.mfcc.cepstra
        self._voices, self._n_cepstra = VoiceAugmentation(mfcc, random, strength), mfcc.cepstra
        self._mean = _sampled_mean(inputs)
        orders = np.arange(8)
        ripples = np.cos(np.outer(orders, np.linspace(0, np.pi, mfcc.mel_bins)))
        tilts = strength * _TILT_DEVIATION / np.maximum(orders, 1)
        sizes = np.where(orders, tilts, _LEVEL_DEVIATION)
        if front_end.normalization != "none":  # Mean normalization removes the channel.
            sizes = np.zeros_like(sizes)
        self._channels = floats(sizes[:, None] * ripples @ mfcc.liftered_dct)
        errors = random.standard_normal((_VOICES, n_adapted, n_adapted)) / np.sqrt(n_adapted or 1)
        self._perturbations = floats(np.eye(n_adapted) + _ADAPTED_DEVIATION * errors)

    def __call__(self, inputs: Floats, random: np.random.Generator) -> Floats:
        n_frames, n_chunks, _ = inputs.shape
        cepstra, adapted = np.split(inputs - self._mean, [self._n_cepstra], axis=2)
        perturbations = self._perturbations[random.integers(_VOICES, size=n_chunks)]
        perturbations *= random.random((n_chunks, 1, 1)) > _ADAPTED_MASK_PROBABILITY
        adapted = (adapted.swapaxes(0, 1) @ perturbations).swapaxes(0, 1)
        varied = np.concatenate([self._voices(cepstra, random), adapted], axis=2)
        for chunk in np.tile(np.arange(n_chunks), n_frames // _FRAMES_PER_MASK):
            first = random.integers(n_frames)
            varied[first : first + random.integers(_MAX_MASKED_FRAMES + 1), chunk] = 0
        channels = floats(random.standard_normal((n_chunks, len(self._channels))))
        varied[:, :, : self._n_cepstra] += channels @ self._channels
        return np.asarray(varied + self._mean)
