"""Data that can be read only once, or only slowly, kept in a temporary file for reading again."""

import io
import mmap
import os
import sys
import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import chain
from threading import Lock
from typing import IO, Any

from wfstfeat.errors import WfstfeatError
from wfstfeat.settings import settings

CHUNK_BYTES = 1 << 18

_MAX_BYTES_IN_MEMORY = 1 << 18
_MAX_KEPT, _MIN_KEPT = 128, 2  # Each holds a file descriptor.
_MAX_KEPT_BYTES = 8 << 30


def _read_at(descriptor: int, size: int, offset: int) -> bytes:
    """Read without moving the file's position, which other threads or processes may be using."""
    if sys.platform != "win32":
        return os.pread(descriptor, size, offset)
    if (end := min(offset + size, os.fstat(descriptor).st_size)) <= offset:
        return b""
    start = offset - offset % mmap.ALLOCATIONGRANULARITY
    with mmap.mmap(descriptor, end - start, access=mmap.ACCESS_READ, offset=start) as view:
        return view[offset - start :]


class Window(io.RawIOBase):
    """A part of an open file. It has a position of its own, so threads may share a spool."""

    def __init__(self, file: "IO[bytes] | Spool", start: int, size: int) -> None:
        self._file, self._start, self._size, self._position = file, start, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._size)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        if (size := min(len(buffer), self._size - self._position)) <= 0:
            return 0
        try:
            data = _read_at(self._file.fileno(), size, self._start + self._position)
        except io.UnsupportedOperation:  # The file is in memory, or is another window.
            assert not isinstance(self._file, Spool)
            self._file.seek(self._start + self._position)
            data = self._file.read(size)
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


def _temporary_folder() -> str:
    """Many systems keep /tmp in memory, and /var/tmp on disk."""
    from tempfile import gettempdir

    is_chosen = any(os.environ.get(name) for name in ("TMPDIR", "TEMP", "TMP"))
    return "/var/tmp" if not is_chosen and os.access("/var/tmp", os.W_OK) else gettempdir()


class Spool:
    """A temporary file without a name, so that nothing is left behind. It only grows."""

    def __init__(self) -> None:
        from tempfile import TemporaryFile

        self._folder, self.size = _temporary_folder(), 0
        try:
            self._file = TemporaryFile(buffering=0, dir=self._folder)  # noqa: SIM115
        except OSError as error:
            raise self._unwritable(error) from None
        weakref.finalize(self, self._file.close)

    def fileno(self) -> int:
        return self._file.fileno()

    def _unwritable(self, error: OSError) -> WfstfeatError:
        return WfstfeatError(
            f"{self._folder}: a temporary file cannot be written ({error.strerror}); "
            "set TMPDIR to a folder with more room"
        )

    def read(self, start: int, size: int) -> bytes:
        data = _read_at(self._file.fileno(), size, start)
        return (
            data + self.read(start + len(data), size - len(data)) if 0 < len(data) < size else data
        )

    def add(self, chunks: Iterable[bytes]) -> "Spooled":
        start = self.size
        for chunk in chunks:
            while chunk:
                try:
                    count = self._file.write(chunk)
                except OSError as error:
                    raise self._unwritable(error) from None
                chunk, self.size = chunk[count:], self.size + count
        return Spooled(self, start, self.size - start)


class Spooled:
    """Some bytes of a spool. They are pickled as plain bytes, for the workers of a cluster."""

    def __init__(self, spool: Spool, start: int, size: int) -> None:
        self.spool, self.start, self.size = spool, start, size

    def __len__(self) -> int:
        return self.size

    def __reduce__(self) -> tuple[type[bytes], tuple[bytes]]:
        return bytes, (open_content(self).read(),)


Content = bytes | Spooled


def open_content(content: Content) -> io.BufferedReader:
    if isinstance(content, bytes):
        return io.BufferedReader(io.BytesIO(content))
    return io.BufferedReader(Window(content.spool, content.start, content.size), 1 << 16)


def chunks_of(file: IO[bytes] | io.RawIOBase) -> Iterator[bytes]:
    while chunk := file.read(CHUNK_BYTES):
        yield chunk


def spooled(chunks: Iterable[bytes]) -> Content:
    """Store the chunks: in memory if they are few, and otherwise in a temporary file."""
    first, rest = bytearray(), iter(chunks)
    for chunk in rest:
        first += chunk
        if len(first) > _MAX_BYTES_IN_MEMORY:
            return Spool().add(chain([bytes(first)], rest))
    return bytes(first)


class _Slot:
    def __init__(self) -> None:
        self.lock = Lock()
        self.content: Content | None = None
        self.error: WfstfeatError | None = None


_slots: dict[tuple[str | None, Hashable], _Slot] = {}  # from the least recently used to the most
_slots_lock = Lock()


def _make_room(newest: Content) -> None:
    room = _MAX_KEPT_BYTES
    if isinstance(newest, Spooled):
        from shutil import disk_usage

        room = min(room, disk_usage(_temporary_folder()).free // 3)
    with _slots_lock:
        total = sum(len(slot.content or b"") for slot in _slots.values())
        while len(_slots) > _MAX_KEPT or (total > room and len(_slots) > _MIN_KEPT):
            total -= len(_slots.pop(next(iter(_slots))).content or b"")


def kept(key: Hashable, make: Callable[[], Iterable[bytes]]) -> Content:
    """Return the spooled result of `make`, which is not called if `key` was asked for lately.

    Within one run of a command, a failure is remembered too.
    """
    run = settings().run
    with _slots_lock:
        slot = _slots[run, key] = _slots.pop((run, key), _Slot())
    with slot.lock:
        if slot.error:
            raise slot.error.with_traceback(None)
        if slot.content is None:
            try:
                slot.content = spooled(make())
            except WfstfeatError as error:
                slot.error = error if run else None
                raise
            finally:
                _make_room(slot.content or b"")
        return slot.content


def is_kept(key: Hashable) -> bool:
    return (settings().run, key) in _slots


def forget_run(run: str | None) -> None:
    with _slots_lock:
        for key in [key for key in _slots if key[0] == run]:
            del _slots[key]
