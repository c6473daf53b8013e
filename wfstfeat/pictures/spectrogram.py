"""A spectrogram for display."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wfstfeat.arrays import Floats, floats
from wfstfeat.formats.speech.audio import audio_blocks, sample_rate_of
from wfstfeat.formats.speech.data_dir import Utterance

MOST_SECONDS = 120  # of one picture

_HIGHEST_RATE = 16000
_WINDOW_SECONDS, _SHIFT_SECONDS = 0.008, 0.004  # a wide band, which shows formants
_RANGE_DECIBELS = 55


def excerpt(utterance: Utterance) -> tuple[Floats, int]:
    """Return up to MOST_SECONDS of an utterance's samples, on the 16-bit scale, and their rate."""
    rate = min(sample_rate_of(utterance.sound), _HIGHEST_RATE)
    blocks, size = [], MOST_SECONDS * rate
    for block in audio_blocks(
        utterance.sound, rate, utterance.start_seconds, utterance.end_seconds
    ):
        blocks.append(block)
        if sum(map(len, blocks)) >= size:
            break
    return np.concatenate(blocks)[:size], rate


def spectrogram(samples: Floats, rate: int) -> Floats:
    """Return bands x frames, highest band first, with values from 0 up to 1 for the loudest."""
    length, shift = round(_WINDOW_SECONDS * rate), round(_SHIFT_SECONDS * rate)
    emphasised = np.pad(np.diff(samples), length // 2 + 1)
    frames = sliding_window_view(emphasised, length)[::shift] * floats(np.hanning(length))
    decibels = 20 * np.log10(abs(np.fft.rfft(frames, 2 * length)) + 1e-3)
    shades = 1 + (decibels - max(decibels.max(), 0)) / _RANGE_DECIBELS
    return floats(np.clip(shades.T[::-1], 0, 1))
