"""The one way in for files, whether packed or piped, and for text in any encoding."""

import codecs
import io
import mmap
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from wfstfeat.errors import WfstfeatError
from wfstfeat.settings import settings

MAX_LINE_CHARACTERS = 1 << 28
MAX_COMPRESSION_RATIO, _ALWAYS_UNPACKED_BYTES = 300, 32 << 20

STANDARD_INPUT = Path("/dev/stdin")

_PACKERS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": "bz2",
    rb"\xfd7zXZ\x00": "lzma",
}
_PACKED_SUFFIX = re.compile(r"\.(gz|bz2|xz)$", re.IGNORECASE)
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UNDECODED = re.compile("[\ud800-\udfff]")

_held: dict[Path, bytes] = {}  # what came down pipes, within `rereadable`


def uncompressed_name(path: Path) -> Path:
    """The file's name without .gz, .bz2 or .xz."""
    return Path(_PACKED_SUFFIX.sub("", path.name))


def version_of(path: Path) -> tuple[int, ...]:
    """A key for caches, which changes when the file is replaced or written to."""
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _open_raw(path: Path) -> io.BufferedReader:
    if path in _held:
        return io.BufferedReader(io.BytesIO(_held[path]))
    return (STANDARD_INPUT if str(path) == "-" else path).open("rb")


@contextmanager
def rereadable(path: Path) -> Iterator[None]:
    """Within it, even a pipe can be looked into and then read from its start."""
    if path in _held or path.is_file() or path.is_dir():
        yield
        return
    with _open_raw(path) as file:
        _held[path] = file.read()
    try:
        yield
    finally:
        del _held[path]


def check_compression(path: Path, packed_bytes: int, unpacked_bytes: int) -> None:
    if unpacked_bytes > max(_ALWAYS_UNPACKED_BYTES, MAX_COMPRESSION_RATIO * packed_bytes):
        raise WfstfeatError(
            f"{path}: unpacks to over {MAX_COMPRESSION_RATIO} times its size; "
            "if that is right, unpack it yourself"
        )


class _Counted:
    def __init__(self, file: io.BufferedReader) -> None:
        self._file, self.n_bytes = file, 0

    def read(self, size: int = -1) -> bytes:
        self.n_bytes += len(data := self._file.read(size))
        return data


class _Unpacked(io.RawIOBase):
    def __init__(self, path: Path, file: io.BufferedReader, packer: str) -> None:
        self._path, self._packed, self._n_bytes = path, _Counted(file), 0
        self._file = import_module(packer).open(self._packed)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        from lzma import LZMAError

        try:
            count = int(self._file.readinto(memoryview(buffer)[: 1 << 20]))
        except (EOFError, OSError, zlib.error, LZMAError) as error:
            raise WfstfeatError(
                f"{self._path}: cannot be unpacked ({error}); copy it again"
            ) from None
        self._n_bytes += count
        check_compression(self._path, self._packed.n_bytes, self._n_bytes)
        return count


@contextmanager
def open_input(path: Path) -> Iterator[io.BufferedReader]:
    """It unpacks gzip, bzip2 or xz whatever the name. `-` is standard input."""
    with _open_raw(path) as raw:
        head = raw.peek(16)
        packer = next((name for magic, name in _PACKERS.items() if re.match(magic, head)), None)
        yield io.BufferedReader(_Unpacked(path, raw, packer), 1 << 16) if packer else raw


def head_of(path: Path, size: int) -> bytes:
    with open_input(path) as file:
        return file.read(size)


def mapped(file: IO[bytes]) -> memoryview:
    """All of an open file: by memory map if it allows one."""
    try:
        return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    except (OSError, ValueError):
        return memoryview(file.read())


def marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if len(head) >= 4 and head[1] == head[3] == 0 != head[0]:
        return "utf-16-le"
    if len(head) >= 4 and head[0] == head[2] == 0 != head[1]:
        return "utf-16-be"
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def decode_name(data: bytes) -> str:
    """An id or a word from inside a binary file. Bytes that make no sense stay visible."""
    encoding = "utf-8" if _is_utf8(data) else settings().encoding or "utf-8"
    return unicodedata.normalize("NFC", data.decode(encoding, "backslashreplace"))


def _as_text(file: io.BufferedReader, legacy: str | None) -> io.TextIOWrapper:
    """One option serves all of a command's files, so those that are UTF-8 ignore it."""
    encoding = marked_encoding(file.peek(4))
    if legacy and not encoding:
        data = file.read()
        file, encoding = io.BufferedReader(io.BytesIO(data)), None if _is_utf8(data) else legacy
    return io.TextIOWrapper(file, encoding or "utf-8", "surrogateescape")


def _undecodable(path: Path, number: int, encoding: str) -> WfstfeatError:
    if encoding == "utf-8":
        return WfstfeatError(
            f"{path}:{number}: is not UTF-8; name its encoding, as in --encoding cp1252 or "
            "--encoding shift_jis, or save it as UTF-8"
        )
    return WfstfeatError(f"{path}:{number}: is not {encoding}; check --encoding, or save it again")


def read_lines(
    path: Path, *, compose_accents: bool = True, declared_encoding: str | None = None
) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, stripped, with their numbers."""
    with open_input(path) as file:
        text, number = _as_text(file, settings().encoding or declared_encoding), 0
        try:
            for number, line in enumerate(iter(partial(text.readline, MAX_LINE_CHARACTERS), ""), 1):
                if len(line) == MAX_LINE_CHARACTERS:
                    raise WfstfeatError(
                        f"{path}:{number}: has {MAX_LINE_CHARACTERS:,} characters or more; split it"
                    )
                if "\0" in line:
                    if line.strip("\0\n"):
                        raise WfstfeatError(
                            f"{path}:{number}: holds binary data; give a file of text"
                        )
                    continue
                if not line.isascii():
                    if _UNDECODED.search(line):
                        raise _undecodable(path, number, text.encoding)
                    line = line.replace("\ufeff", "")  # also mid-file, after `cat` of marked files
                    line = unicodedata.normalize("NFC", line) if compose_accents else line
                if line := line.rstrip("\x1a\n").strip():  # DOS tools end a file with Ctrl-Z
                    yield number, line
        except UnicodeError:
            raise _undecodable(path, number + 1, text.encoding) from None


def read_text(path: Path, declared_encoding: str | None = None) -> str:
    """The same lines as one string, in which they keep their numbers."""
    parts, last = [], 1
    for number, line in read_lines(path, declared_encoding=declared_encoding):
        parts.append("\n" * (number - last) + line)
        last = number
    return "".join(parts)
