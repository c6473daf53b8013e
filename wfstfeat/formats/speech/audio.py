"""Reading recordings."""

import io
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import IO

import numpy as np
import soundfile

from wfstfeat.arrays import Floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech import wav
from wfstfeat.formats.speech.sound import HIGHEST_RATE, LOUDEST, LOWEST_RATE, Sound

log = logging.getLogger(__name__)

FULL_SCALE = 32768  # Kaldi's features are defined on 16-bit sample values
_BLOCK_SAMPLES = 1 << 18
_LIVE_SECONDS = 0.1
_NO_SAMPLES = np.zeros(0, np.float32)
_MAX_OVERSHOOT_SECONDS = 0.5  # segment lists round their last time up
_CLIPPED = 0.98  # µ-law's loudest sample is 0.9803
_MAX_CLIPPED_FRACTION = 0.02
_PLACEHOLDER_BYTES = 0x7FFF0000  # A header that declares more than this was written to a pipe.


@lru_cache(1000)
def _warn_once(message: str) -> None:
    """Log a warning only the first time, because most recordings are read more than once."""
    log.warning(message)


class _Reader(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """Stop soundfile from seeking after every read, which makes Opus and MP3 decode again."""
        return False


def _reader(raw: IO[bytes], sound: Sound) -> soundfile.SoundFile:
    if layout := wav.read_header(raw):
        _check_rate(sound, layout.rate)
        if wav.is_too_short(raw, layout):
            return _Reader(wav.RestOf(raw), **layout.as_raw())
        first = raw.tell()
        missing = layout.declared_bytes - (raw.seek(0, io.SEEK_END) - first)
        is_stored = isinstance(raw, io.FileIO)
        if (
            is_stored
            and layout.frame_bytes < missing
            and layout.declared_bytes < _PLACEHOLDER_BYTES
        ):
            seconds = missing / layout.frame_bytes / layout.rate
            _warn_once(
                f"{sound}: is {seconds:.2f} s shorter than its header says; it may be cut off"
            )
    raw.seek(0)
    return _Reader(raw.fileno() if isinstance(raw, io.FileIO) else raw, closefd=False)


def _check_rate(sound: Sound, rate: int) -> None:
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise WfstfeatError(
            f"{sound}: has {rate} samples a second; give {LOWEST_RATE:,} to {HIGHEST_RATE:,}"
        )


@contextmanager
def open_audio(sound: Sound) -> Iterator[soundfile.SoundFile]:
    with sound.open() as raw:
        head = raw.read(1024)
        raw.seek(0)
        if not head:
            raise WfstfeatError(f"{sound}: is empty; record or copy it again")
        if head.startswith(b"NIST_1A") and b"shorten" in head:
            raise WfstfeatError(
                f"{sound}: is SPHERE compressed with shorten; decompress it with sph2pipe"
            )
        try:
            with _reader(raw, sound) as file:
                _check_rate(sound, file.samplerate)
                yield file
        except soundfile.LibsndfileError as error:
            raise WfstfeatError(
                f"{sound}: cannot be read as audio ({error.error_string.strip('. ')}); "
                "use a whole WAV, FLAC, Opus, MP3 or SPHERE file"
            ) from None


def _as_sound(sound: Sound | Path) -> Sound:
    return sound if isinstance(sound, Sound) else Sound(sound)


def sample_rate_of(sound: Sound | Path) -> int:
    with open_audio(_as_sound(sound)) as file:
        return int(file.samplerate)


def seconds_of(sound: Sound) -> float:
    if sound.samples:
        return len(sound.samples.values) / sound.samples.rate
    with open_audio(sound) as file:
        return float(file.frames / file.samplerate)


class Resampler:
    """Resamples blocks of samples from -1 to 1, and returns them on the 16-bit scale."""

    def __init__(self, rate: int, new_rate: int) -> None:
        self._stream = None
        if rate != new_rate:
            import soxr

            self._stream = soxr.ResampleStream(rate, new_rate, 1)

    def __call__(self, samples: Floats = _NO_SAMPLES, *, is_last: bool = False) -> Floats:
        samples = samples * np.float32(FULL_SCALE)
        return self._stream.resample_chunk(samples, is_last) if self._stream else samples


def _one_channel(block: Floats, sound: Sound) -> Floats:
    n_channels = block.shape[1]
    if not abs(block).max(initial=0) < LOUDEST:
        raise WfstfeatError(
            f"{sound}: has samples that are not numbers from -1 to 1; export it again"
        )
    if (sound.channel or 1) > n_channels:
        raise WfstfeatError(
            f"{sound}: has no channel {sound.channel}; give a --channel up to {n_channels}"
        )
    if sound.channel or n_channels == 1:
        return block[:, (sound.channel or 1) - 1]
    return np.asarray(block.mean(axis=1))


def _resampled(
    blocks: Iterable[Floats], sound: Sound, rate: int, new_rate: int
) -> Iterator[Floats]:
    """Resample blocks of samples x channels to mono, and warn of silence or heavy clipping."""
    resample = Resampler(rate, new_rate)
    n_samples, n_clipped, peak = 0, 0, 0.0
    for block in blocks:
        samples = _one_channel(block, sound)
        magnitudes = abs(samples)
        n_samples += len(samples)
        peak = max(peak, float(magnitudes.max(initial=0)))
        if peak >= _CLIPPED:
            n_clipped += int(np.count_nonzero(magnitudes >= _CLIPPED))
        yield resample(samples)
    yield resample(is_last=True)
    if n_samples > _LIVE_SECONDS * rate and not peak:
        _warn_once(f"{sound}: holds only digital silence; check the microphone, or --channel")
    if n_clipped > _MAX_CLIPPED_FRACTION * n_samples:
        _warn_once(f"{sound}: is badly clipped, which causes errors; record it more quietly")


def _blocks(file: soundfile.SoundFile, count: int) -> Iterator[Floats]:
    size = _BLOCK_SAMPLES // max(file.channels // 2, 1)
    while len(block := file.read(min(size, count), "float32", always_2d=True)):
        yield block
        count -= len(block)


def audio_blocks(
    sound: Sound, sample_rate: int, start_seconds: float = 0, end_seconds: float | None = None
) -> Iterator[Floats]:
    """Yield blocks of mono samples at `sample_rate`, on the 16-bit scale."""
    if sound.samples:
        resample, values = Resampler(sound.samples.rate, sample_rate), sound.samples.values
        for first in range(0, len(values), _BLOCK_SAMPLES):
            yield resample(values[first : first + _BLOCK_SAMPLES])
        yield resample(is_last=True)
        return
    with open_audio(sound) as file:
        rate, length = file.samplerate, file.frames / file.samplerate
        if start_seconds > length or (end_seconds or 0) > length + _MAX_OVERSHOOT_SECONDS:
            raise WfstfeatError(
                f"{sound}: lasts {length:.2f} s, but a segment runs from {start_seconds:.2f} to "
                f"{end_seconds or length:.2f} s; correct the segments file"
            )
        first = round(start_seconds * rate)
        last = file.frames if end_seconds is None else round(end_seconds * rate)
        if first:
            file.seek(first)
        yield from _resampled(_blocks(file, last - first), sound, rate, sample_rate)


def read_audio(
    sound: Sound | Path,
    sample_rate: int,
    start_seconds: float = 0,
    end_seconds: float | None = None,
) -> Floats:
    blocks = audio_blocks(_as_sound(sound), sample_rate, start_seconds, end_seconds)
    return np.concatenate(list(blocks))


def live_blocks(sound: Sound, sample_rate: int, raw_rate: int | None) -> Iterator[Floats]:
    """Yield blocks of samples from a pipe as they arrive, like `audio_blocks`.

    With `raw_rate`, the pipe holds 16-bit samples without a header.
    """
    with sound.path.open("rb") as pipe:
        if not (layout := wav.Layout(raw_rate) if raw_rate else wav.read_header(pipe)):
            raise WfstfeatError(
                f"{sound}: cannot be read as audio; pipe in WAV, or 16-bit samples with --raw-rate"
            )
        _check_rate(sound, layout.rate)
        pieces = wav.piped_samples(pipe, layout, int(layout.rate * _LIVE_SECONDS) + 1)
        raw = {"dtype": "float32", "always_2d": True} | layout.as_raw()
        blocks = (soundfile.read(io.BytesIO(piece), **raw)[0] for piece in pieces)
        yield from _resampled(blocks, sound, layout.rate, sample_rate)
