"""Other voices and channels, simulated by linear maps of the cepstra."""

import numpy as np

from wfstfeat.arrays import Doubles, Floats, floats
from wfstfeat.features.mfcc import Mfcc

_VOICES = 512
_MAX_WARP = 0.15  # of the frequency axis, as by a longer or shorter vocal tract
_MAX_CONTRAST = 0.2  # a change in the depth of the spectrum's peaks and valleys
_MAX_MUTED_BINS = 4
_CHANNEL_DEVIATION = 0.15  # of the cepstra's own deviation


def _voice(mfcc: Mfcc, random: np.random.Generator) -> Doubles:
    """A map of log mel spectra whose mean has been removed."""
    centres = mfcc.centre_hertz
    warps = 1 + random.uniform(-_MAX_WARP, _MAX_WARP) + random.normal(0, _MAX_WARP / 5, 4)
    sources = centres * np.interp(np.linspace(0, 3, len(centres)), np.arange(4), warps)
    moved = np.array([np.interp(sources, centres, row) for row in np.eye(len(centres))])
    first = random.integers(len(centres))
    moved[:, first : first + random.integers(_MAX_MUTED_BINS + 1)] = 0
    return moved * (1 + random.uniform(-_MAX_CONTRAST, _MAX_CONTRAST))


class VoiceAugmentation:
    """Of cepstra followed by their deltas, which a linear map changes alike."""

    def __init__(self, mfcc: Mfcc, random: np.random.Generator) -> None:
        dct = mfcc.liftered_dct
        inverse = np.linalg.pinv(dct)
        self._maps = floats([inverse @ _voice(mfcc, random) @ dct for _ in range(_VOICES)])

    def __call__(self, inputs: Floats, random: np.random.Generator) -> Floats:
        n_frames, n_chunks, _ = inputs.shape
        cepstra = self._maps.shape[1]
        by_chunk = inputs.swapaxes(0, 1).reshape(n_chunks, -1, cepstra)
        mapped = by_chunk @ self._maps[random.integers(_VOICES, size=n_chunks)]
        varied = floats(mapped.reshape(n_chunks, n_frames, -1).swapaxes(0, 1))
        spread = _CHANNEL_DEVIATION * varied[:, :, :cepstra].std(axis=(0, 1))
        varied[:, :, :cepstra] += floats(spread * random.standard_normal((n_chunks, cepstra)))
        return varied
