"""MP3 files that do not give their true length.

libsndfile stops at the length that it expects. It takes that from the Xing header, which after
`cat a.mp3 b.mp3` covers only the first file. Without the header it divides the file's size by the
first frame's, which is wrong at a variable bit rate. So it is shown a file that seems far longer,
and then reads until the frames run out.
"""

import io
import re
from typing import IO, Any

_FRAME = re.compile(rb"\0*(\xff[\xe2-\xe7\xf2-\xf7\xfa-\xfd])")
_XING = re.compile(rb".{13,38}?(?:Xing|Info)\0\0\0([\1\3\5\7\x09\x0b\x0d\x0f])", re.DOTALL)
_HEAD_BYTES = 4096
_ID3V1_BYTES = 128
_SIZE_FACTOR = 128  # The longest frame is under 128 times the size of the shortest.
_MANY_FRAMES = (1 << 30).to_bytes(4, "big")


class _Altered(io.RawIOBase):
    """A view of a file, in which some bytes and the size are replaced."""

    def __init__(self, file: IO[bytes], size: int, place: int = 0, patch: bytes = b"") -> None:
        self._file, self._size, self._place, self._patch = file, size, place, patch
        self._true_size, self._position = file.seek(0, io.SEEK_END), 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._size)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        first = self._position
        if first >= max(self._size - _ID3V1_BYTES, self._true_size):
            data = bytearray(max(min(len(buffer), self._size - first), 0))  # no tag at the end
        else:
            self._file.seek(first)
            data = bytearray(self._file.read(len(buffer)))
        for place, byte in enumerate(self._patch, self._place - first):
            if 0 <= place < len(data):
                data[place] = byte
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


def _after_tags(file: IO[bytes]) -> int:
    place = file.seek(0)
    while len(head := file.read(10)) == 10 and head.startswith(b"ID3"):
        size = sum((byte & 127) << 7 * power for power, byte in enumerate(head[:5:-1]))
        has_footer = head[5] & 16
        place = file.seek(place + size + (20 if has_footer else 10))
    return place


def without_false_end(file: IO[bytes]) -> io.RawIOBase | None:
    """Return a view of an MP3 file for libsndfile, or None if the file's header is right."""
    size, start = file.seek(0, io.SEEK_END), _after_tags(file)
    file.seek(start)
    head = file.read(_HEAD_BYTES)
    first = frame.start(1) if (frame := _FRAME.match(head)) else 0
    if not (xing := _XING.match(head, first)):
        return _Altered(file, size * _SIZE_FACTOR)
    has_size, actual = xing[1][0] & 2, size - start - first
    declared = int.from_bytes(head[xing.end() + 4 : xing.end() + 8], "big")
    if not has_size or actual <= declared + _ID3V1_BYTES:
        return None
    return _Altered(
        file, size, start + xing.end(), _MANY_FRAMES + (actual % 2**32).to_bytes(4, "big")
    )
