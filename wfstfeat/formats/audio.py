"""Reading recordings."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import soundfile

from wfstfeat.arrays import Floats
from wfstfeat.errors import WfstfeatError

AUDIO_SUFFIXES = (".wav", ".flac", ".opus", ".ogg", ".mp3", ".sph", ".nist", ".aiff", ".aif", ".au")

_FULL_SCALE = 32768  # Kaldi's features are defined on 16-bit sample values
_BLOCK_FRAMES = 1 << 20
_MAX_OVERSHOOT_SECONDS = 0.5  # segment lists round their last time up


@contextmanager
def _open_audio(path: Path) -> Iterator[soundfile.SoundFile]:
    with path.open("rb", buffering=0) as raw:
        try:
            with soundfile.SoundFile(raw.fileno(), closefd=False) as file:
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
                "use a whole WAV, FLAC, Opus, MP3 or SPHERE file"
            ) from None


def sample_rate_of(path: Path) -> int:
    with _open_audio(path) as file:
        return int(file.samplerate)


def read_audio(
    path: Path, sample_rate: int, start_seconds: float = 0, end_seconds: float | None = None
) -> Floats:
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
        # In blocks, because the header of a piped file claims any length.
        blocks = [np.zeros(0, np.float32)]
        while len(block := file.read(min(_BLOCK_FRAMES, last - first), "float32", always_2d=True)):
            blocks.append(block[:, 0] if file.channels == 1 else block.mean(axis=1))
            first += len(block)
    samples: Floats = np.concatenate(blocks) * np.float32(_FULL_SCALE)
    if not np.isfinite(samples).all():
        raise WfstfeatError(f"{path}: has samples that are not numbers; export it again")
    if rate != sample_rate and len(samples):
        import soxr

        samples = soxr.resample(samples, rate, sample_rate)
    return samples
