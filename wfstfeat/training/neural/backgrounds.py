"""Data augmentation for what surrounds speech: steady noise, noise gates and digital silence.

A model that subtracts no mean sees absolute levels, and must learn that a change of background is
not the start of a word.
"""

import numpy as np

from wfstfeat.acoustics.features.mfcc import Mfcc
from wfstfeat.arrays import Bools, Floats, Ints, floats

# The fraction of utterances that get each change.
_NOISY_FRACTION, _GATED_FRACTION, _PADDED_FRACTION = 0.1, 0.1, 0.3
# These levels are natural logs of energy, in which 1 is 4.3 dB.
_MAX_GATING = 12.0
_NOISE_BELOW_SPEECH = (3.0, 10.0)
_COLOUR_DEVIATION = 1.5
_COLOUR_ORDERS = 6
_PADDING_FRAMES = (4, 45)
_PADDED_PLACES = 3  # the most pauses of one utterance that are padded
_DIGITAL_FRACTION = 0.6  # of the padding; the rest is noise
_NOISE_SECONDS = 4


class Backgrounds:
    """Varies an utterance's background. The features must begin with unnormalised cepstra."""

    def __init__(self, mfcc: Mfcc, random: np.random.Generator) -> None:
        self._random = random
        self._dct, self._inverse = mfcc.liftered_dct, np.linalg.pinv(mfcc.liftered_dct)
        # The front end's dither turns digital silence into faint white noise.
        self._silence = self._bands(mfcc(np.zeros(_NOISE_SECONDS * mfcc.sample_rate, np.float32)))
        orders = np.arange(1, _COLOUR_ORDERS + 1)[:, None]
        ripples = np.cos(orders * np.linspace(0, np.pi, mfcc.mel_bins))
        self._colours = _COLOUR_DEVIATION * ripples / orders

    def _bands(self, features: Floats) -> Floats:
        """Return the log mel energies."""
        return np.asarray(features[:, : len(self._inverse)] @ self._inverse)

    def _with_bands(self, features: Floats, bands: Floats) -> Floats:
        return floats(np.hstack([bands @ self._dct, features[:, len(self._inverse) :]]))

    def _digital_silence(self, n_frames: int) -> Floats:
        first = self._random.integers(len(self._silence))
        return self._silence.take(first + np.arange(n_frames), axis=0, mode="wrap")

    def _noise(self, n_frames: int, speech: Floats) -> Floats:
        """Draw steady noise of a random colour, well below the speech."""
        colour = self._random.standard_normal(_COLOUR_ORDERS) @ self._colours
        if (
            self._random.random() < 0.5
        ):  # Half of the noises lie around pink, and half around white.
            colour -= self._silence.mean(axis=0) / 2
        noise = self._digital_silence(n_frames) + colour
        level = np.log(np.exp(speech).mean() / np.exp(noise).mean())
        noise += level - self._random.uniform(*_NOISE_BELOW_SPEECH)
        return floats(np.logaddexp(noise, self._digital_silence(n_frames)))

    def noisy(self, features: Floats) -> Floats:
        bands = self._bands(features)
        return self._with_bands(features, np.logaddexp(bands, self._noise(len(bands), bands)))

    def gated(self, features: Floats, is_pause: Bools) -> Floats:
        """Attenuate the pauses, at most down to digital silence."""
        gated = features.copy()
        bands = self._bands(features[is_pause]) - self._random.uniform(0, _MAX_GATING)
        bands = np.logaddexp(bands, self._digital_silence(len(bands)))
        gated[is_pause] = self._with_bands(features[is_pause], bands)
        return gated

    def padded(self, features: Floats, is_pause: Bools) -> tuple[Floats, Ints]:
        """Insert digital silence or noise at both ends, and into some pauses.

        Also return each new frame's index in `features`, which is -1 for the padding.
        """
        random, bands = self._random, self._bands(features)
        pauses = np.flatnonzero(is_pause)
        inner = random.permutation(pauses)[: random.integers(_PADDED_PLACES + 1)]
        places = np.append([0, len(features)], inner)
        lengths = random.integers(*_PADDING_FRAMES, len(places))
        sources = np.insert(np.arange(len(features), dtype=np.int32), places.repeat(lengths), -1)
        is_padding, count = sources < 0, int(lengths.sum())
        is_digital = random.random() < _DIGITAL_FRACTION
        padding = self._digital_silence(count) if is_digital else self._noise(count, bands)
        neighbours = np.maximum.accumulate(np.maximum(sources, 0))
        result = bands[neighbours]
        result[is_padding] = padding
        # Windows overlap, so the frames at a joint hear a little of the other side.
        for joint in np.flatnonzero(np.diff(is_padding)):
            pair = result[joint : joint + 2]
            pair[:] = np.logaddexp(pair, pair[::-1] - random.uniform(0.5, 5))
        return self._with_bands(features[neighbours], result), sources

    def __call__(self, features: Floats, is_pause: Bools) -> tuple[Floats, Ints]:
        """Apply some of the changes at random. The result is like that of `padded`."""
        if self._random.random() < _NOISY_FRACTION:
            features = self.noisy(features)
        if self._random.random() < _GATED_FRACTION:
            features = self.gated(features, is_pause)
        if self._random.random() < _PADDED_FRACTION:
            return self.padded(features, is_pause)
        return features, np.arange(len(features), dtype=np.int32)
