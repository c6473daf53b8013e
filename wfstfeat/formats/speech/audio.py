"""Reading recordings."""

import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from wfstfeat.arrays import Floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.failures import warn_once
from wfstfeat.formats.speech import signatures, wav
from wfstfeat.formats.speech.channels import Mixer
from wfstfeat.formats.speech.decoders import BLOCK_SAMPLES, blocks_of, check_rate, open_for_segments
from wfstfeat.formats.speech.decoders import open_audio as open_audio
from wfstfeat.formats.speech.decoders import seconds_of as seconds_of
from wfstfeat.formats.speech.sound import Sound
from wfstfeat.formats.storage.files import Rewindable, open_input, open_raw
from wfstfeat.formats.storage.spool import chunks_of, spooled

FULL_SCALE = 32768  # Kaldi's features are defined on 16-bit sample values
_LIVE_SECONDS = 0.1
_NO_SAMPLES = np.zeros(0, np.float32)
_MAX_OVERSHOOT_SECONDS = 0.5  # segment lists round their last time up
_CLIPPED = 0.98  # µ-law's loudest sample is 0.9803
_MAX_CLIPPED_FRACTION = 0.02
# These keep an index at their end, unless an MP4 file is fragmented, or ffmpeg reads them wrongly
# from a pipe.
_NEEDS_SEEKING = rb"(?s)....(ftyp|moov|mdat|wide)(?!.*mvex)|caff|FORM|riff|NIST|MAC |wvpk"


def _as_sound(sound: Sound | Path) -> Sound:
    return sound if isinstance(sound, Sound) else Sound(sound)


def sample_rate_of(sound: Sound | Path) -> int:
    with open_audio(_as_sound(sound)) as file:
        return int(file.samplerate)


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


def _resampled(
    blocks: Iterable[Floats], sound: Sound, rate: int, new_rate: int
) -> Iterator[Floats]:
    """Resample blocks of samples x channels to mono, and warn of silence or heavy clipping."""
    resample, mix = Resampler(rate, new_rate), Mixer(sound)
    n_samples, n_clipped, peak = 0, 0, 0.0
    for block in blocks:
        samples = mix(block)
        magnitudes = abs(samples)
        n_samples += len(samples)
        peak = max(peak, float(magnitudes.max(initial=0)))
        if peak >= _CLIPPED:
            n_clipped += int(np.count_nonzero(magnitudes >= _CLIPPED))
        yield resample(samples)
    yield resample(is_last=True)
    mix.warn_if_channels_differ()
    if n_samples > _LIVE_SECONDS * rate and not peak:
        warn_once(f"{sound}: holds only digital silence; check the microphone, or --channel")
    if n_clipped > _MAX_CLIPPED_FRACTION * n_samples:
        warn_once(f"{sound}: is badly clipped, which causes errors; record it more quietly")


def audio_blocks(
    sound: Sound, sample_rate: int, start_seconds: float = 0, end_seconds: float | None = None
) -> Iterator[Floats]:
    """Yield blocks of mono samples at `sample_rate`, on the 16-bit scale."""
    if sound.samples:
        resample, values = Resampler(sound.samples.rate, sample_rate), sound.samples.values
        for first in range(0, len(values), BLOCK_SAMPLES):
            yield resample(values[first : first + BLOCK_SAMPLES])
        yield resample(is_last=True)
        return
    if not start_seconds and end_seconds is None:
        with open_audio(sound) as whole:
            yield from _resampled(blocks_of(whole), sound, whole.samplerate, sample_rate)
        return
    with open_for_segments(sound) as file:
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
        yield from _resampled(blocks_of(file, last - first), sound, rate, sample_rate)


def read_audio(
    sound: Sound | Path,
    sample_rate: int,
    start_seconds: float = 0,
    end_seconds: float | None = None,
) -> Floats:
    blocks = audio_blocks(_as_sound(sound), sample_rate, start_seconds, end_seconds)
    return np.concatenate(list(blocks))


def _live_samples(
    pipe: io.BufferedReader, layout: wav.Layout, sound: Sound, sample_rate: int
) -> Iterator[Floats]:
    import soundfile

    check_rate(sound, layout.rate)
    pieces = wav.piped_samples(pipe, layout, int(layout.rate * _LIVE_SECONDS) + 1)
    raw = {"dtype": "float32", "always_2d": True} | layout.as_raw()
    blocks = (soundfile.read(io.BytesIO(piece), **raw)[0] for piece in pieces)
    return _resampled(blocks, sound, layout.rate, sample_rate)


def _live_coded(pipe: io.BufferedReader, sound: Sound, sample_rate: int) -> Iterator[Floats]:
    """ffmpeg decodes most formats as they arrive. Otherwise the whole pipe is stored first."""
    from wfstfeat.formats.speech import ffmpeg

    with (rewindable := Rewindable(pipe)).looking_ahead() as ahead:
        head, pipe = ahead.read(2 * signatures.HEAD_BYTES), io.BufferedReader(rewindable)
    if ffmpeg.is_installed() and head and not re.match(_NEEDS_SEEKING, head):
        with ffmpeg.Decoder(pipe, str(sound), is_live=True) as decoder:
            check_rate(sound, rate := decoder.samplerate)
            blocks = blocks_of(decoder, size=int(rate * _LIVE_SECONDS) + 1)
            yield from _resampled(blocks, sound, rate, sample_rate)
    elif signatures.is_recording(head) or re.match(_NEEDS_SEEKING, head):
        yield from audio_blocks(sound._replace(content=spooled(chunks_of(pipe))), sample_rate)
    else:
        others = f", or for other formats {ffmpeg.INSTALL}" if head else ""
        raise WfstfeatError(
            f"{sound}: cannot be read as audio; pipe in WAV, or 16-bit samples with --raw-rate"
            + others
        )


def live_blocks(sound: Sound, sample_rate: int, raw_rate: int | None) -> Iterator[Floats]:
    """Yield blocks of samples from a pipe as they arrive, like `audio_blocks`.

    With `raw_rate`, the pipe holds 16-bit samples without a header.
    """
    if raw_rate:
        with open_raw(sound.path) as pipe:
            yield from _live_samples(pipe, wav.Layout(raw_rate), sound, sample_rate)
        return
    with open_input(sound.path) as file:
        with (rewindable := Rewindable(file)).looking_ahead() as ahead:
            layout = wav.read_header(ahead)
        pipe = io.BufferedReader(rewindable)
        if layout:
            wav.read_header(pipe)
            yield from _live_samples(pipe, layout, sound, sample_rate)
        else:
            yield from _live_coded(pipe, sound, sample_rate)
