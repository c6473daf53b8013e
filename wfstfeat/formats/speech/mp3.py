"""MP3 files that do not give their true length.

libsndfile stops at the length that it expects. It takes that from the Xing header, which after
`cat a.mp3 b.mp3` covers only the first file. Without the header it divides the file's size by the
first frame's, which is wrong at a variable bit rate. So the frames of such a file are found here,
and libsndfile is shown those frames alone, in a file that seems long enough for all of them.
"""

import io
import re
from bisect import bisect_right
from functools import lru_cache
from itertools import accumulate
from typing import IO, Any, NamedTuple

_SYNC = re.compile(rb"\xff(?=[\xe2-\xe5\xf2-\xf5\xfa-\xfd])")
_XING = re.compile(rb".{13,38}?(?:Xing|Info)\0\0\0(.)(....)(....)", re.DOTALL)
_TAGS = (b"ID3", b"TAG", b"APET", b"LYRI")
_RATES = (44100, 48000, 32000)  # of MPEG-1; MPEG-2 halves them, and MPEG-2.5 halves them again
_KILOBITS = {  # by whether the version is MPEG-1, and the layer
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (False, 3): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
_SEARCH_BYTES = 4096
_FRAMES_TO_TRUST = 4  # in a row, after bytes that are not a frame
_ID3V1_BYTES = 128
_SIZE_FACTOR = 128  # The longest frame is under 128 times the size of the shortest.


class _Frame(NamedTuple):
    size: int
    form: tuple[int, int, bool]  # its samples, its rate, and whether it is mono


@lru_cache(1024)
def _parse(header: bytes) -> _Frame | None:
    if len(header) < 4 or not _SYNC.match(header):
        return None
    halvings, layer = {3: 0, 2: 1, 0: 2}[header[1] >> 3 & 3], 4 - (header[1] >> 1 & 3)
    bit_code, rate_code, padding = header[2] >> 4, header[2] >> 2 & 3, header[2] >> 1 & 1
    if bit_code in (0, 15) or rate_code == 3:
        return None
    rate, n_samples = _RATES[rate_code] >> halvings, 576 if halvings and layer == 3 else 1152
    kilobits = _KILOBITS[(False, 3) if halvings else (True, layer)][bit_code - 1]
    return _Frame(
        n_samples * kilobits * 125 // rate + padding, (n_samples, rate, header[3] >= 0xC0)
    )


class _Frames:
    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.end = file, file.seek(0, io.SEEK_END)

    def read(self, place: int, size: int) -> bytes:
        self._file.seek(place)
        return self._file.read(size)

    def at(self, place: int) -> _Frame | None:
        frame = _parse(self.read(place, 4))
        return frame if frame and place + frame.size <= self.end else None

    def after_id3(self, place: int) -> int:
        while len(head := self.read(place, 10)) == 10 and head.startswith(b"ID3"):
            size = sum((byte & 127) << 7 * power for power, byte in enumerate(head[:5:-1]))
            place += size + (20 if head[5] & 16 else 10)  # with a footer, or only the header
        return place

    def _begins_run(self, place: int) -> bool:
        forms = set()
        for _ in range(_FRAMES_TO_TRUST):
            if not (frame := self.at(place)):
                return False
            forms.add(frame.form)
            place += frame.size
        return len(forms) == 1

    def next_run(self, place: int, end: int) -> int | None:
        for first in range(place, end, _SEARCH_BYTES):
            for match in _SYNC.finditer(self.read(first, _SEARCH_BYTES + 1)):
                if self._begins_run(first + match.start()):
                    return first + match.start()
        return None


class Scan(NamedTuple):
    runs: list[tuple[int, int]]  # the first byte and the size of each stretch of whole frames
    n_frames: int
    has_gaps: bool  # whether something other than a tag lies between frames
    changes_form: bool  # whether frames of another rate or other channels follow these
    count_at: int | None  # the place of the Xing header's counts in the first frame


def scan(file: IO[bytes]) -> Scan | None:
    """Find the frames of an MP3 file. Return None if its header covers them, or it is no MP3."""
    frames = _Frames(file)
    start = frames.after_id3(0)
    if frames.read(start, 4) in (b"fLaC", b"RIFF"):
        return None
    if (place := frames.next_run(start, start + 1)) is None or not (first := frames.at(place)):
        return None
    xing = _XING.match(frames.read(place, 64))
    if xing and (
        xing[1][0] & 3 != 3 or frames.end - place <= int.from_bytes(xing[3]) + _ID3V1_BYTES
    ):
        return None
    runs, n_frames, has_gaps, frame = [], 0, False, None
    while place is not None:
        start = place
        while (frame := frames.at(place)) and frame.form == first.form:
            place, n_frames = place + frame.size, n_frames + 1
        runs.append((start, place - start))
        if frame and frames.next_run(place, place + 1) == place:
            break
        is_tag, frame = frames.read(place, 4).startswith(_TAGS), None
        place = frames.next_run(max(frames.after_id3(place), place + 1), frames.end)
        has_gaps |= place is not None and not is_tag
    if xing and n_frames <= int.from_bytes(xing[2]) + 1 and not frame and not has_gaps:
        return None
    return Scan(runs, n_frames, has_gaps, bool(frame), xing.start(2) if xing else None)


class View(io.RawIOBase):
    """The frames that a scan found, with a header or a size that makes libsndfile read them all."""

    def __init__(self, file: IO[bytes], found: Scan) -> None:
        self._file, self._runs, self._position = file, found.runs, 0
        self._starts = [0, *accumulate(size for _, size in found.runs)]
        self._size, self._patch_at, self._patch = self._starts[-1], found.count_at or 0, b""
        if found.count_at is None:
            self._size *= _SIZE_FACTOR
        else:
            self._patch = (found.n_frames - 1).to_bytes(4) + (self._size % 2**32).to_bytes(4)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._size)[whence], 0)
        return self._position

    def _read(self, size: int) -> bytes:
        run = bisect_right(self._starts, self._position) - 1
        if run < len(self._runs):
            self._file.seek(self._runs[run][0] + self._position - self._starts[run])
            return self._file.read(min(size, self._starts[run + 1] - self._position))
        left = self._size - self._position  # libsndfile looks for a tag before the seeming end.
        return bytes(min(size, left)) if 0 < left <= _ID3V1_BYTES else b""

    def readinto(self, buffer: Any) -> int:
        first, data = self._position, bytearray()
        while len(data) < len(buffer) and (more := self._read(len(buffer) - len(data))):
            data += more
            self._position += len(more)
        if first < self._patch_at + len(self._patch):
            for place, byte in enumerate(self._patch, self._patch_at - first):
                if 0 <= place < len(data):
                    data[place] = byte
        buffer[: len(data)] = data
        return len(data)
