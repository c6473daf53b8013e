"""WAV files whose header gives a wrong length, as a header that is written to a pipe must.

libsndfile trusts the header, and would drop speech. It is given the raw samples instead.
"""

import io
import re
import struct
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

_SUBTYPES = {  # by format tag and bits
    (1, 8): "PCM_U8",
    (1, 16): "PCM_16",
    (1, 24): "PCM_24",
    (1, 32): "PCM_32",
    (3, 32): "FLOAT",
    (3, 64): "DOUBLE",
    (6, 8): "ALAW",
    (7, 8): "ULAW",
}
_EXTENSIBLE = 0xFFFE
_MAX_CHUNK_BYTES = 1 << 24
_MAX_CHUNKS = 100
# A chunk of under 16 MB or a tag, perhaps after a byte of padding.
_TRAILER = rb"(?s)\0?([A-Za-z_][\w ]{3}...\0|ID3[\2-\4]|TAG)"
_TRAILER_BYTES = 9


class Layout(NamedTuple):
    rate: int
    channels: int = 1
    subtype: str = "PCM_16"
    frame_bytes: int = 2
    declared_bytes: int = 0

    def as_raw(self) -> dict[str, Any]:
        """Arguments for soundfile."""
        own = {"samplerate": self.rate, "channels": self.channels, "subtype": self.subtype}
        return own | {"format": "RAW", "endian": "LITTLE"}


def read_header(file: IO[bytes]) -> Layout | None:
    """Read up to the first sample. Returns None unless the file is uncompressed WAV."""
    if not re.fullmatch(rb"(RIFF|RF64)....WAVE", file.read(12), re.DOTALL):
        return None
    layout = None
    for _ in range(_MAX_CHUNKS):
        name, size = file.read(4), int.from_bytes(file.read(4), "little")
        if name == b"data":
            return layout and layout._replace(declared_bytes=size)
        body = file.read(min(size + size % 2, _MAX_CHUNK_BYTES))
        if name == b"fmt " and len(body) >= 16:
            tag, channels, rate, _, frame_bytes, bits = struct.unpack_from("<HHIIHH", body)
            tag = int.from_bytes(body[24:26], "little") if tag == _EXTENSIBLE else tag
            if (tag, bits) in _SUBTYPES and 0 < frame_bytes == channels * bits // 8:
                layout = Layout(rate, channels, _SUBTYPES[tag, bits], frame_bytes)
    return None


def is_too_short(file: IO[bytes], layout: Layout) -> bool:
    """Whether samples go on past the header's length. The file stays at its first sample."""
    first = file.tell()
    file.seek(first + layout.declared_bytes)
    after = file.read(_TRAILER_BYTES)
    file.seek(first)
    return len(after) == _TRAILER_BYTES and not re.match(_TRAILER, after)


class RestOf(io.RawIOBase):
    """A view of a file that begins at the file's current position."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._first = file, file.tell()

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        shift = self._first if whence == io.SEEK_SET else 0
        return self._file.seek(offset + shift, whence) - self._first

    def readinto(self, buffer: Any) -> int:
        data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def piped_samples(file: IO[bytes], layout: Layout, n_frames: int) -> Iterator[bytes]:
    """Yield blocks of whole frames, until the pipe ends or a trailer follows the declared data."""
    size, left = n_frames * layout.frame_bytes, layout.declared_bytes
    left -= left % layout.frame_bytes
    while left and (block := file.read(min(size, left))):
        left -= len(block)
        yield block
    after = file.read(_TRAILER_BYTES * layout.frame_bytes)
    if len(after) >= _TRAILER_BYTES and not (layout.declared_bytes and re.match(_TRAILER, after)):
        yield after
        yield from iter(lambda: file.read(size), b"")
    file.read()  # Drain the pipe, or the writer would get a broken pipe.
