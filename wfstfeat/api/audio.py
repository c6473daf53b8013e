"""Audio as callers give it: a path, a file's bytes, raw 16-bit bytes or an array of samples."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wfstfeat.api import checks
from wfstfeat.api.checks import File
from wfstfeat.arrays import Floats, floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.data_dir import Utterance
from wfstfeat.formats.speech.inputs import recording_at
from wfstfeat.formats.speech.signatures import HEAD_BYTES, is_audio_file, is_recording
from wfstfeat.formats.speech.sound import HIGHEST_RATE, LOUDEST, LOWEST_RATE, Samples

Audio = File | ArrayLike

UNNAMED = "speech"  # the id of audio that has no file name

_BYTES = bytes | bytearray | memoryview
_MOST_CHANNELS = 32
_FEWEST_TO_JUDGE = 32  # samples
_UNRELATED = 0.25  # the channels of one sound correlate more than this, at some short delay


def as_array(value: object, name: str, wanted: str) -> NDArray[Any]:
    """An array with one or more dimensions, from anything that numpy converts."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise WfstfeatError(
            f"{name}: has rows of different lengths; give one utterance in each call"
        ) from None
    except (TypeError, RuntimeError) as error:  # a tensor on a GPU, or with gradients
        raise WfstfeatError(f"{name}: cannot be read as an array ({error})") from None
    if not array.ndim:
        raise checks.misuse(name, value, wanted)
    return array


def checked_rate(sample_rate: object) -> int:
    if sample_rate is None:
        raise WfstfeatError("an array of samples needs its rate; give sample_rate, such as 16000")
    return checks.whole_number(sample_rate, "sample_rate", LOWEST_RATE, HIGHEST_RATE)


def _holds_floats(data: bytes) -> bool:
    """Read as floats, 16-bit speech gives NaN, huge and tiny values, and hardly any between."""
    for width in (4, 8):
        with np.errstate(invalid="ignore"):
            sizes = abs(np.frombuffer(data, f"<f{width}", min(len(data) // width, 1 << 20)))
            sizes = sizes[sizes != 0]
            if len(sizes) >= _FEWEST_TO_JUDGE and ((sizes > 1e-9) & (sizes <= 2)).mean() > 0.95:
                return True
    return False


def _are_separate_recordings(rows: NDArray[Any]) -> bool:
    """Whether the first two rows are unrelated, and yet loud at the same time.

    The channels of one room are related, and the two sides of a call take turns.
    """
    size = 1024
    frames = rows[:2, : min(rows.shape[1], 1 << 20) // size * size].reshape(2, -1, size)
    if frames.shape[1] < 8:
        return False
    spectra = np.fft.rfft(np.diff(frames), 2 * size)
    energies = (np.diff(frames) ** 2).sum(axis=2)
    is_loud = energies > 0.01 * energies.max()
    correlation = abs(np.fft.irfft((spectra[0] * spectra[1].conj()).sum(axis=0))).max()
    overlap = is_loud.all(axis=0).sum() > 0.4 * is_loud.sum(axis=1).min()
    return bool(overlap and correlation < _UNRELATED * np.sqrt(energies.sum(axis=1).prod()))


class SampleReader:
    """Converts the chunks of one recording into one channel of floats from -1 to 1."""

    def __init__(self, rate: int) -> None:
        self._rate, self._odd_byte, self._n_samples = rate, b"", 0
        self._int32_peak = 0.0

    def _from_bytes(self, data: bytes) -> NDArray[Any]:
        if not self._n_samples and is_audio_file(data) and not data.startswith(b"RIFF"):
            raise WfstfeatError(
                "the chunk begins an audio file, and a stream takes raw samples; decode the file "
                "first, or give all its bytes to Recognizer.decode"
            )
        if not self._odd_byte and _holds_floats(data):
            raise WfstfeatError(
                "the bytes seem to hold floats, and raw bytes must hold 16-bit samples; convert "
                "them with numpy.frombuffer, and give the array"
            )
        data = self._odd_byte + data
        self._odd_byte = data[len(data) - len(data) % 2 :]
        return np.frombuffer(data, "<i2", len(data) // 2)

    def __call__(self, chunk: object, *, is_whole: bool = False) -> Floats:
        if isinstance(chunk, _BYTES) and memoryview(chunk).itemsize == 1:
            array = self._from_bytes(bytes(chunk))
        else:
            array = as_array(chunk, "audio", "samples; the audio comes first, and then its rate")
        if array.dtype.kind == "i" and array.itemsize in (2, 4):
            is_int32, array = array.itemsize == 4, array / np.float32(2 ** (8 * array.itemsize - 1))
            if is_int32:
                self._int32_peak = max(self._int32_peak, float(abs(array).max(initial=0)))
        if array.dtype.kind != "f" or not (abs(array) < LOUDEST).all():
            raise WfstfeatError(
                "the samples must be int16, int32, or floats from -1 to 1; scale them"
            )
        if array.ndim == 2 and min(array.shape) <= _MOST_CHANNELS:
            channel_axis = int(array.shape[1] <= _MOST_CHANNELS)
            if is_whole and not channel_axis and len(array) > 1 and _are_separate_recordings(array):
                raise WfstfeatError(
                    f"the {len(array)} rows of the audio seem to be a batch of recordings; give "
                    "one in each call, or if they are channels, give samples x channels"
                )
            array = array.mean(axis=channel_axis)
        if array.ndim != 1:
            raise WfstfeatError(f"the samples have shape {array.shape}; give samples x channels")
        self._n_samples += len(array)
        if 0 < self._int32_peak <= 2**-16 and (is_whole or self._n_samples > 2 * self._rate):
            raise WfstfeatError(
                "the int32 samples all lie in the range of 16 bits, which as int32 is silence; "
                "convert them with astype('int16')"
            )
        return floats(array)


def as_utterance(audio: Audio, sample_rate: int | None) -> Utterance:
    """A file, or a file's bytes, has its own rate. Samples need `sample_rate`."""
    if sample_rate is not None:
        checked_rate(sample_rate)
    if checks.is_path(audio):
        path = checks.path(audio, "audio")
        if path.is_dir():
            raise WfstfeatError(f"{path}: is a folder; give one recording")
        (utterance := recording_at(path)).check()
        return utterance
    names = (UNNAMED, UNNAMED, UNNAMED, Path("the audio"))
    # Bare AAC or MP3 frames could also be samples, which the caller shows by giving a rate.
    is_file = is_recording if sample_rate is None else is_audio_file
    if isinstance(audio, _BYTES) and is_file(bytes(audio[:HEAD_BYTES])):
        return Utterance(*names, content=bytes(audio))
    if isinstance(audio, _BYTES) and memoryview(audio).itemsize == 1 and len(audio) % 2:
        raise WfstfeatError(
            f"the audio has {len(audio):,} bytes, which is no whole number of 16-bit samples"
        )
    if not isinstance(audio, _BYTES):
        audio = as_array(audio, "audio", "a path or samples, and then the sample rate")
    rate = checked_rate(sample_rate)
    return Utterance(*names, samples=Samples(SampleReader(rate)(audio, is_whole=True), rate))
