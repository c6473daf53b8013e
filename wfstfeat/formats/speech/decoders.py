"""Opening a recording with what can decode it: libsndfile, or else ffmpeg."""

import io
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Protocol, cast

import numpy as np

from wfstfeat.arrays import Floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.failures import warn_once
from wfstfeat.formats.speech import signatures, wav
from wfstfeat.formats.speech.sound import HIGHEST_RATE, LOWEST_RATE, Sound
from wfstfeat.formats.storage.spool import Content, Window, chunks_of, is_kept, kept, open_content

if TYPE_CHECKING:
    from soundfile import LibsndfileError, SoundFile

BLOCK_SAMPLES = 1 << 18

_PLACEHOLDER_BYTES = 0x7FFF0000  # A header that declares more than this was written to a pipe.
_UNKNOWN_FRAMES = 1 << 62
_MAX_MISSING_SECONDS = 0.1
# In these codings, which include FLAC's, a seek gives exactly the samples of a whole reading.
_EXACT_CODINGS = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")
_OGG_FIRST_PAGE = b"OggS\0\2"
_LAYOUT = struct.Struct("<II")  # the rate and the channels, before the samples of a decoded copy


class Decoder(Protocol):
    samplerate: int
    channels: int
    subtype: str

    @property
    def frames(self) -> int | None:
        """The length, if it is known before the end is reached."""

    def read_block(self, n_frames: int) -> Floats:
        """Read samples x channels. An empty block is the end."""


class SeekableDecoder(Decoder, Protocol):
    @property
    def frames(self) -> int: ...

    def seek(self, frame: int) -> None: ...


class _Native:
    """libsndfile. `is_estimate` says that it does not know the true length."""

    def __init__(self, file: "SoundFile", sound: Sound, is_estimate: bool = False) -> None:
        self.file, self._sound, self._position = file, sound, 0
        self.samplerate, self.channels, self.subtype = file.samplerate, file.channels, file.subtype
        self.frames = None if is_estimate or file.frames > _UNKNOWN_FRAMES else file.frames
        self.can_seek = self.frames is not None and self.subtype.startswith(_EXACT_CODINGS)

    def seek(self, frame: int) -> None:
        self._position = self.file.seek(frame)

    def read_block(self, n_frames: int) -> Floats:
        block: Floats = self.file.read(n_frames, "float32", always_2d=True)
        self._position += len(block)
        missing_seconds = ((self.frames or 0) - self._position) / self.samplerate
        if n_frames and not len(block) and missing_seconds > _MAX_MISSING_SECONDS:
            _warn_of_cut(self._sound, missing_seconds)
        return block


class _DecodedCopy:
    subtype = "FLOAT"

    def __init__(self, content: Content) -> None:
        self._file = open_content(content)
        self.samplerate, self.channels = _LAYOUT.unpack(self._file.read(_LAYOUT.size))
        self.frames = (len(content) - _LAYOUT.size) // (4 * self.channels)

    def seek(self, frame: int) -> None:
        self._file.seek(_LAYOUT.size + 4 * self.channels * frame)

    def read_block(self, n_frames: int) -> Floats:
        data = self._file.read(4 * self.channels * n_frames)
        return np.frombuffer(data, np.float32).reshape(-1, self.channels)


def _warn_of_cut(sound: Sound, seconds: float) -> None:
    warn_once(f"{sound}: is {seconds:.2f} s shorter than its header says; it may be cut off")


def check_rate(sound: Sound, rate: int) -> None:
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise WfstfeatError(
            f"{sound}: has {rate} samples a second; give {LOWEST_RATE:,} to {HIGHEST_RATE:,}"
        )


def blocks_of(decoder: Decoder, count: int = _UNKNOWN_FRAMES, size: int = 0) -> Iterator[Floats]:
    size = size or BLOCK_SAMPLES // max(decoder.channels // 2, 1)
    while len(block := decoder.read_block(min(size, count))):
        yield block
        count -= len(block)


def _is_chained(ogg: IO[bytes]) -> bool:
    """Whether another stream begins in an Ogg file. libsndfile reads only the first."""
    ogg.seek(1)
    tail = b""
    for chunk in chunks_of(ogg):
        if _OGG_FIRST_PAGE in tail + chunk:
            return True
        tail = chunk[-len(_OGG_FIRST_PAGE) :]
    return False


def _has_ffmpeg() -> bool:
    from wfstfeat.formats.speech import ffmpeg

    return ffmpeg.is_installed()


def _open_natively(raw: IO[bytes], sound: Sound, head: bytes) -> _Native | None:
    """Return None for a file of which only ffmpeg reads the whole."""
    from wfstfeat.formats.speech.sound_file import SoundFile

    is_stored = isinstance(raw, io.FileIO)
    if layout := wav.read_header(raw):
        check_rate(sound, layout.rate)
        if wav.is_too_short(raw, layout):
            return _Native(SoundFile(wav.RestOf(raw), **layout.as_raw()), sound)
        first = raw.tell()
        missing = layout.declared_bytes - (raw.seek(0, io.SEEK_END) - first)
        if (
            is_stored
            and layout.frame_bytes < missing
            and layout.declared_bytes < _PLACEHOLDER_BYTES
        ):
            _warn_of_cut(sound, missing / layout.frame_bytes / layout.rate)
    if head.startswith(_OGG_FIRST_PAGE) and _is_chained(raw):
        if _has_ffmpeg():
            return None
        warn_once(f"{sound}: holds several Ogg streams, and only the first is read; install ffmpeg")
    if head.startswith((b"ID3", b"\xff")):
        from wfstfeat.formats.speech import mp3

        frames = io.BufferedReader(Window(raw, 0, raw.seek(0, io.SEEK_END)), 1 << 16)
        if found := mp3.scan(frames):
            if found.changes_form and _has_ffmpeg():
                return None
            if found.changes_form:
                warn_once(f"{sound}: is read only until its format changes; install ffmpeg")
            if found.has_gaps:
                warn_once(f"{sound}: is damaged, so speech may be lost and later times be early")
            return _Native(SoundFile(mp3.View(frames, found)), sound, is_estimate=True)
    raw.seek(0)
    # On Windows a descriptor belongs to one C runtime, and libsndfile may have been given another.
    shares_descriptor = is_stored and sys.platform != "win32"
    file = SoundFile(raw.fileno() if shares_descriptor else raw, closefd=False)
    is_mp3_in_wav = file.subtype.startswith("MPEG") and head.startswith(b"RIFF")
    if is_mp3_in_wav and _has_ffmpeg():
        file.close()
        return None
    return _Native(file, sound, is_estimate=is_mp3_in_wav)


def _unreadable(sound: Sound, error: "LibsndfileError", advice: str = "") -> WfstfeatError:
    return WfstfeatError(
        f"{sound}: cannot be read as audio ({error.error_string.strip('. ')}); "
        f"use a whole WAV, FLAC, Opus, MP3 or SPHERE file{advice}"
    )


@contextmanager
def _native_if_possible(raw: IO[bytes], sound: Sound) -> Iterator[_Native | None]:
    """Yield None if ffmpeg is needed and installed."""
    from soundfile import LibsndfileError

    if not (head := raw.read(1024)):
        raise WfstfeatError(f"{sound}: is empty; record or copy it again")
    raw.seek(0)
    if head.startswith(b"NIST_1A") and b"shorten" in head:
        # ffmpeg reads shorten only if it holds plain PCM, and not µ-law.
        if not (b"pcm,embedded-shorten" in head and _has_ffmpeg()):
            raise WfstfeatError(
                f"{sound}: is SPHERE compressed with shorten; decompress it with sph2pipe"
            )
        yield None
        return
    try:
        native = _open_natively(raw, sound, head)
    except LibsndfileError as error:
        from wfstfeat.formats.speech.ffmpeg import INSTALL

        is_bare = sound.path.suffix.lower() in signatures.BARE_SUFFIXES
        if is_bare and not signatures.is_audio_file(head):
            raise WfstfeatError(
                f"{sound}: has no header to give its rate and coding; make a WAV of it with sox or "
                "ffmpeg, or pipe 16-bit samples to `decode - --raw-rate`"
            ) from None
        if not _has_ffmpeg():
            raise _unreadable(sound, error, f", or for other audio and video {INSTALL}") from None
        native = None
    if not native:
        yield None
        return
    try:
        with native.file:
            check_rate(sound, native.samplerate)
            yield native
    except LibsndfileError as error:
        raise _unreadable(sound, error) from None


@contextmanager
def open_audio(sound: Sound) -> Iterator[Decoder]:
    """Open a recording for reading from its start."""
    with sound.open() as raw, _native_if_possible(raw, sound) as native:
        if native:
            yield native
            return
        from wfstfeat.formats.speech import ffmpeg

        raw.seek(0)
        source: Path | io.BufferedReader
        if not isinstance(raw, io.FileIO):
            source = raw
        elif sound.path.absolute().parts[1] in ("dev", "proc"):  # /dev/stdin is not ffmpeg's
            source = io.BufferedReader(raw)
        else:
            source = sound.path
        with ffmpeg.Decoder(source, str(sound)) as decoder:
            check_rate(sound, decoder.samplerate)
            yield decoder


def _decoded(sound: Sound) -> Iterator[bytes]:
    with open_audio(sound) as decoder:
        yield _LAYOUT.pack(decoder.samplerate, decoder.channels)
        yield from (block.tobytes() for block in blocks_of(decoder))


def _has_copy(sound: Sound) -> bool:
    return is_kept(("samples", sound.version))


@contextmanager
def open_for_segments(sound: Sound) -> Iterator[SeekableDecoder]:
    """Open a recording for reading from any sample.

    Lossy codings seek inexactly or not at all. They are decoded once into a temporary file, which
    is kept for the recording's other segments.
    """
    if not _has_copy(sound):
        with sound.open() as raw, _native_if_possible(raw, sound) as native:
            if native and native.can_seek:
                yield cast(SeekableDecoder, native)
                return
    yield _DecodedCopy(kept(("samples", sound.version), lambda: _decoded(sound)))


def seconds_of(sound: Sound) -> float:
    if sound.samples:
        return len(sound.samples.values) / sound.samples.rate
    with (open_for_segments if _has_copy(sound) else open_audio)(sound) as decoder:
        return (decoder.frames or sum(map(len, blocks_of(decoder)))) / decoder.samplerate
