"""From a recording's channels to the one that is recognised."""

import numpy as np

from wfstfeat.arrays import Floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.failures import warn_once
from wfstfeat.formats.speech.sound import LOUDEST, Sound

_MAX_COMPARED_CHANNELS = 8
_MIN_CORRELATION = 0.7  # Two sides of a call stay below this, even if each leaks in at -10 dB.
_MIN_POWER_RATIO = 1e-3  # A channel that is 30 dB below the loudest does not spoil the mean.


class Mixer:
    """Picks the sound's channel from blocks of samples x channels, or else averages them."""

    def __init__(self, sound: Sound) -> None:
        self._sound = sound
        self._products = np.zeros(())  # of each pair of averaged channels, summed over the samples

    def __call__(self, block: Floats) -> Floats:
        sound, n_channels = self._sound, block.shape[1]
        if not abs(block).max(initial=0) < LOUDEST:
            raise WfstfeatError(
                f"{sound}: has samples that are not numbers from -1 to 1; export it again"
            )
        channel = sound.channel or (1 if n_channels == 1 else sound.side)
        if channel and channel > n_channels:
            raise WfstfeatError(
                f"{sound}: has no channel {channel}; give a --channel up to {n_channels}, or in a "
                f"segments file one up to {n_channels - 1}"
            )
        if channel:
            return block[:, channel - 1]
        if len(block):
            rows = np.ascontiguousarray(block[:, :_MAX_COMPARED_CHANNELS].T)
            rows = rows - rows.mean(axis=1, keepdims=True)
            self._products = self._products + rows @ rows.T
        return np.asarray(block.mean(axis=1))

    def warn_if_channels_differ(self) -> None:
        if not self._products.ndim:
            return
        powers = self._products.diagonal()
        is_loud = powers > _MIN_POWER_RATIO * powers.max()
        sizes = np.sqrt(powers[is_loud])
        if (self._products[is_loud][:, is_loud] < _MIN_CORRELATION * np.outer(sizes, sizes)).any():
            warn_once(
                f"{self._sound}: its channels hold different sounds, and were averaged; if they "
                "are the sides of a call, run once with --channel 1 and once with --channel 2"
            )
