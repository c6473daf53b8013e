"""Audio as callers give it."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from wfstfeat.arrays import Floats, floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.audio import HIGHEST_RATE, LOUDEST, LOWEST_RATE, Resampler, read_audio

File = str | os.PathLike[str]
Audio = File | ArrayLike

_MOST_CHANNELS = 32


def as_samples(audio: ArrayLike) -> Floats:
    """One channel, from -1 to 1."""
    array = (
        np.frombuffer(audio, "<i2") if isinstance(audio, bytes | bytearray) else np.asarray(audio)
    )
    if array.dtype.kind == "i" and array.itemsize in (2, 4):
        array = array / np.float32(2 ** (8 * array.itemsize - 1))
    if array.dtype.kind != "f" or not (abs(array) < LOUDEST).all():
        raise WfstfeatError("the samples must be int16, int32, or floats from -1 to 1; scale them")
    if array.ndim == 2 and min(array.shape) <= _MOST_CHANNELS:
        array = array.mean(axis=int(array.shape[1] <= _MOST_CHANNELS))
    if array.ndim != 1:
        raise WfstfeatError(f"the samples have shape {array.shape}; give samples x channels")
    return floats(array)


def resampler(sample_rate: int | None, wanted_rate: int) -> Resampler:
    if not (sample_rate and LOWEST_RATE <= sample_rate <= HIGHEST_RATE):
        raise WfstfeatError("an array of samples needs its rate; give sample_rate, such as 16000")
    return Resampler(sample_rate, wanted_rate)


def samples_at(rate: int, audio: Audio, sample_rate: int | None) -> Floats:
    """On the 16-bit scale."""
    if isinstance(audio, str | os.PathLike):
        return read_audio(Path(audio), rate)
    return resampler(sample_rate, rate)(as_samples(audio), is_last=True)
