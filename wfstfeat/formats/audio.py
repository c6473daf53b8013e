"""Reading recordings."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import soundfile

from wfstfeat.arrays import Floats
from wfstfeat.errors import WfstfeatError

AUDIO_SUFFIXES = (".wav", ".flac", ".opus", ".ogg", ".mp3", ".sph", ".nist", ".aiff", ".aif", ".au")

_FULL_SCALE = 32768  # Kaldi's features are defined on 16-bit sample values
_BLOCK_FRAMES = 1 << 18
_LIVE_SECONDS = 0.1
_NO_SAMPLES = np.zeros(0, np.float32)
_MAX_OVERSHOOT_SECONDS = 0.5  # segment lists round their last time up


class _Reader(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """Or soundfile would seek after every read, which in Opus and MP3 decodes again."""
        return False


@contextmanager
def _open_audio(path: Path, raw_rate: int | None = None) -> Iterator[soundfile.SoundFile]:
    layout = {"format": "RAW", "subtype": "PCM_16", "channels": 1} if raw_rate else {}
    with path.open("rb", buffering=0) as raw:
        try:
            with _Reader(raw.fileno(), samplerate=raw_rate, closefd=False, **layout) as file:
                yield file
        except soundfile.LibsndfileError as error:
            head = path.read_bytes()[:1024] if path.is_file() else b"?"
            if not head:
                raise WfstfeatError(f"{path}: is empty; record or copy it again") from None
            if head.startswith(b"NIST_1A") and b"shorten" in head:
                raise WfstfeatError(
                    f"{path}: is SPHERE compressed with shorten; unpack it with sph2pipe"
                ) from None
            raise WfstfeatError(
                f"{path}: cannot be read as audio ({error.error_string.strip('. ')}); "
                + (
                    "use a whole WAV, FLAC, Opus, MP3 or SPHERE file"
                    if path.is_file()
                    else "pipe in WAV, or 16-bit samples with --raw-rate"
                )
            ) from None


def sample_rate_of(path: Path) -> int:
    with _open_audio(path) as file:
        return int(file.samplerate)


class Resampler:
    """Takes samples from -1 to 1 in any blocks, and gives them on the 16-bit scale."""

    def __init__(self, rate: int, new_rate: int) -> None:
        self._stream = None
        if rate != new_rate:
            import soxr

            self._stream = soxr.ResampleStream(rate, new_rate, 1)

    def __call__(self, samples: Floats = _NO_SAMPLES, *, is_last: bool = False) -> Floats:
        samples = samples * np.float32(_FULL_SCALE)
        return self._stream.resample_chunk(samples, is_last) if self._stream else samples


def _blocks(file: soundfile.SoundFile, path: Path, count: int, size: int) -> Iterator[Floats]:
    while len(block := file.read(min(size, count), "float32", always_2d=True)):
        if not np.isfinite(block).all():
            raise WfstfeatError(f"{path}: has samples that are not numbers; export it again")
        yield block[:, 0] if file.channels == 1 else block.mean(axis=1)
        count -= len(block)


def _resampled(blocks: Iterable[Floats], rate: int, new_rate: int) -> Iterator[Floats]:
    resample = Resampler(rate, new_rate)
    yield from map(resample, blocks)
    yield resample(is_last=True)


def audio_blocks(
    path: Path, sample_rate: int, start_seconds: float = 0, end_seconds: float | None = None
) -> Iterator[Floats]:
    """Samples at `sample_rate` on the 16-bit scale, with the channels averaged."""
    with _open_audio(path) as file:
        rate = file.samplerate
        first = round(start_seconds * rate)
        last = file.frames if end_seconds is None else round(end_seconds * rate)
        if first > file.frames or last > file.frames + _MAX_OVERSHOOT_SECONDS * rate:
            raise WfstfeatError(
                f"{path}: lasts {file.frames / rate:.2f} s, but a segment runs from "
                f"{first / rate:.2f} to {last / rate:.2f} s; correct the segments file"
            )
        if first:
            file.seek(first)
        yield from _resampled(_blocks(file, path, last - first, _BLOCK_FRAMES), rate, sample_rate)


def read_audio(
    path: Path, sample_rate: int, start_seconds: float = 0, end_seconds: float | None = None
) -> Floats:
    return np.concatenate(list(audio_blocks(path, sample_rate, start_seconds, end_seconds)))


def live_blocks(path: Path, sample_rate: int, raw_rate: int | None) -> Iterator[Floats]:
    """The same from a pipe, as they come. With `raw_rate` it has bare 16-bit samples."""
    with _open_audio(path, raw_rate) as file:
        blocks = _blocks(file, path, file.frames, int(file.samplerate * _LIVE_SECONDS) + 1)
        yield from _resampled(blocks, file.samplerate, sample_rate)
