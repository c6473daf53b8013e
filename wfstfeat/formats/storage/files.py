"""Reading input files, which may be compressed or piped, and text in any encoding."""

import codecs
import io
import mmap
import os
import re
import sys
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.specifiers import specifier_of
from wfstfeat.formats.storage.spool import Content, chunks_of, kept, open_content, spooled
from wfstfeat.settings import settings

MAX_LINE_CHARACTERS = 1 << 28
MAX_COMPRESSION_RATIO = 300
_ALWAYS_DECOMPRESSED_BYTES = 32 << 20  # Up to this size, any ratio is accepted.
_SUSPICIOUS_RATIO = 30
_COMPRESSED_READ_BYTES = 1 << 13  # small, so that the ratio is known early

# Windows cannot replace or delete a file while it is mapped, so there a small file is read instead.
_SMALLEST_MAPPED_BYTES = 64 << 20 if sys.platform == "win32" else 0

# Only Linux opens /dev/stdin afresh, so that a redirected file can be read more than once.
STANDARD_INPUT = Path("/dev/stdin" if sys.platform == "linux" else "-")

_COMPRESSORS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": "bz2",
    rb"\xfd7zXZ\x00": "lzma",
}
_COMPRESSED_SUFFIX = re.compile(r"\.(gz|bz2|xz)$", re.IGNORECASE)
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UNDECODED = re.compile("[\ud800-\udfff]")

_pipe_contents: dict[Path, Content] = {}  # stored while `rereadable` is active
_peeked_pipes: dict[Path, io.BufferedReader] = {}  # from `peek` until they are opened


def uncompressed_name(path: Path) -> Path:
    """The file's name without .gz, .bz2 or .xz."""
    return Path(_COMPRESSED_SUFFIX.sub("", path.name))


def version_of(path: Path) -> tuple[int, ...]:
    """A key for caches, which changes when the file is replaced or written to."""
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Rewindable(io.RawIOBase):
    """A pipe that remembers what is read from it, so that it can go back to its start once."""

    def __init__(self, pipe: io.BufferedReader) -> None:
        self._pipe, self._start, self._is_rewound = pipe, bytearray(), False

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._is_rewound and self._start:
            data = bytes(self._start[: len(buffer)])
            del self._start[: len(buffer)]
        else:
            data = self._pipe.read1(len(buffer))
            if not self._is_rewound:
                self._start += data
        buffer[: len(data)] = data
        return len(data)

    @contextmanager
    def looking_ahead(self) -> Iterator[io.BufferedReader]:
        """Yield a reader. Afterwards the pipe gives again whatever that reader took."""
        reader: io.BufferedReader = io.BufferedReader(self)
        try:
            yield reader
        finally:
            reader.detach()
            self._is_rewound = True

    def close(self) -> None:
        self._pipe.close()
        super().close()


class _Unseekable(io.FileIO):
    """On Windows, seeking in a pipe seems to succeed."""

    def seekable(self) -> bool:
        return False


def is_pipe(path: Path) -> bool:
    """Whether the input can be read only once: `-`, a command, a named pipe or a device."""
    return str(path) == "-" or (path.exists() and not path.is_file() and not path.is_dir())


def _named(path: Path) -> Path:
    return STANDARD_INPUT if str(path) == "-" else path


def open_raw(path: Path) -> io.BufferedReader:
    """Open an input without decompressing it."""
    if pipe := _peeked_pipes.pop(_named(path), None):
        return pipe
    if path in _pipe_contents:
        return open_content(_pipe_contents[path])
    specifier = specifier_of(path)
    if specifier.sink or specifier.script:
        raise WfstfeatError(
            f"{path}: is named as an output; to read, write ark:FILE, scp:FILE or `ark:command |`"
        )
    if specifier.source:
        from wfstfeat.formats.storage.commands import CommandOutput

        return io.BufferedReader(CommandOutput(specifier.source), 1 << 16)
    if str(_named(path)) == "-":
        return io.BufferedReader(_Unseekable(0, closefd=False))
    if sys.platform == "win32" and is_pipe(path):
        return io.BufferedReader(_Unseekable(path))
    return _named(path).open("rb")


@contextmanager
def rereadable(path: Path) -> Iterator[None]:
    """Buffer a pipe, so that inside this context it can be opened more than once."""
    if path in _pipe_contents or not is_pipe(path):
        yield
        return
    with open_raw(path) as file:
        _pipe_contents[path] = spooled(chunks_of(file))
    try:
        yield
    finally:
        del _pipe_contents[path]


def check_compression(path: Path, compressed_bytes: int, decompressed_bytes: int) -> None:
    if decompressed_bytes > max(
        _ALWAYS_DECOMPRESSED_BYTES, MAX_COMPRESSION_RATIO * compressed_bytes
    ):
        raise WfstfeatError(
            f"{path}: decompresses to over {MAX_COMPRESSION_RATIO} times its size; "
            "if that is right, decompress it yourself"
        )


class _Counted:
    def __init__(self, file: io.BufferedReader) -> None:
        self._file, self.n_bytes = file, 0

    def read(self, size: int = -1) -> bytes:
        # Since Python 3.12, gzip asks for 128 kB at a time, and accepts less.
        data = self._file.read(_COMPRESSED_READ_BYTES if size >= 1 << 16 else size)
        self.n_bytes += len(data)
        return data


class _Decompressed(io.RawIOBase):
    def __init__(self, path: Path, file: io.BufferedReader, compressor: str) -> None:
        self._path = path
        self._compressed = _Counted(file)
        self._n_bytes, self._ahead = 0, bytearray()
        self._file = import_module(compressor).open(self._compressed)

    def readable(self) -> bool:
        return True

    def _read(self, size: int) -> bytes:
        from lzma import LZMAError

        try:
            data: bytes = self._file.read(min(size, 1 << 20))
        except (EOFError, OSError, zlib.error, LZMAError) as error:
            raise WfstfeatError(
                f"{self._path}: cannot be decompressed ({error}); copy it again"
            ) from None
        self._n_bytes += len(data)
        check_compression(self._path, self._compressed.n_bytes, self._n_bytes)
        return data

    def readinto(self, buffer: Any) -> int:
        # Parsing is far slower than decompression, so a file that may be refused is read ahead.
        while (
            _SUSPICIOUS_RATIO * max(self._compressed.n_bytes, _COMPRESSED_READ_BYTES)
            < self._n_bytes
            <= _ALWAYS_DECOMPRESSED_BYTES
        ) and (more := self._read(1 << 20)):
            self._ahead += more
        data = self._ahead[: len(buffer)] or self._read(len(buffer))
        del self._ahead[: len(buffer)]
        buffer[: len(data)] = data
        return len(data)


def compressor_of(head: bytes) -> str | None:
    """The module that decompresses a file with these first bytes, if any."""
    if not head.startswith((b"\x1f", b"B", b"\xfd")):
        return None  # This saves compiling the patterns.
    return next((name for magic, name in _COMPRESSORS.items() if re.match(magic, head)), None)


def _decompressed(path: Path, raw: io.BufferedReader) -> io.BufferedReader:
    compressor = compressor_of(raw.peek(16))
    return io.BufferedReader(_Decompressed(path, raw, compressor), 1 << 16) if compressor else raw


@contextmanager
def open_input(path: Path) -> Iterator[io.BufferedReader]:
    """Open a file, decompressing gzip, bzip2 or xz whatever its name.

    `-` is standard input, and a specifier may name a command.
    """
    with open_raw(path) as raw:
        yield _decompressed(path, raw)


def peek(path: Path, size: int) -> bytes:
    """Like `head_of`, but whoever opens a pipe next still gets all of it."""
    if path in _pipe_contents or not is_pipe(path):
        return head_of(path, size)
    pipe = Rewindable(open_raw(path))
    try:
        with pipe.looking_ahead() as file:
            head = _decompressed(path, file).read(size)
    except BaseException:
        pipe.close()
        raise
    _peeked_pipes[_named(path)] = io.BufferedReader(pipe, 1 << 16)
    return head


@contextmanager
def open_seekable(path: Path) -> Iterator[io.BufferedReader]:
    """Like `open_input`, but a compressed file or a pipe goes into a temporary file first."""
    with open_input(path) as file:
        if file.seekable():
            yield file
        elif path.is_file():
            yield open_content(kept(version_of(path), lambda: chunks_of(file)))
        else:
            yield open_content(spooled(chunks_of(file)))


def head_of(path: Path, size: int) -> bytes:
    with open_input(path) as file:
        return file.read(size)


def mapped(file: IO[bytes]) -> memoryview:
    """Return the whole contents of an open file, by memory map if possible."""
    with suppress(OSError, ValueError):
        if os.fstat(file.fileno()).st_size >= _SMALLEST_MAPPED_BYTES:
            return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    return memoryview(file.read())


def unload(view: object) -> None:
    """Take the map under this array or view out of memory. What is read again is mapped again."""
    while view is not None and not isinstance(view, mmap.mmap):
        view = view.obj if isinstance(view, memoryview) else getattr(view, "base", None)
    if sys.platform != "win32" and view is not None:
        view.madvise(mmap.MADV_DONTNEED)


def marked_encoding(head: bytes) -> str | None:
    """Detect an encoding by its byte order mark, or UTF-16 by its zero bytes."""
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
    """Decode an id or a word from a binary file. Undecodable bytes become backslash escapes."""
    encoding = "utf-8" if _is_utf8(data) else settings().encoding or "utf-8"
    return unicodedata.normalize("NFC", data.decode(encoding, "backslashreplace"))


def decoded_text(file: io.BufferedReader, legacy: str | None) -> io.TextIOWrapper:
    """Decode a file. A file that is valid UTF-8 ignores the `legacy` encoding.

    That is because one --encoding applies to all of a command's files.
    """
    encoding = marked_encoding(file.peek(4))
    if legacy and not encoding:
        data = file.read()
        file = io.BufferedReader(io.BytesIO(data))
        encoding = None if _is_utf8(data) else legacy
    return io.TextIOWrapper(file, encoding or "utf-8", "surrogateescape")


def undecodable(path: Path, number: int, encoding: str) -> WfstfeatError:
    if encoding == "utf-8":
        return WfstfeatError(
            f"{path}:{number}: is not UTF-8; name its encoding, as in --encoding cp1252 or "
            "--encoding shift_jis, or save it as UTF-8"
        )
    return WfstfeatError(f"{path}:{number}: is not {encoding}; check --encoding, or save it again")


def read_lines(
    path: Path, *, compose_accents: bool = True, declared_encoding: str | None = None
) -> Iterator[tuple[int, str]]:
    """Yield the number and the stripped text of each line that is not blank."""
    with open_input(path) as file:
        text, number = decoded_text(file, settings().encoding or declared_encoding), 0
        try:
            for number, line in enumerate(iter(partial(text.readline, MAX_LINE_CHARACTERS), ""), 1):
                if line == "\n":
                    continue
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
                        raise undecodable(path, number, text.encoding)
                    line = line.replace("\ufeff", "")  # also mid-file, after `cat` of marked files
                    line = unicodedata.normalize("NFC", line) if compose_accents else line
                if line := line.rstrip("\x1a\n").strip():  # DOS tools end a file with Ctrl-Z
                    yield number, line
        except UnicodeError:
            raise undecodable(path, number + 1, text.encoding) from None


def read_text(path: Path, declared_encoding: str | None = None) -> str:
    """Return the lines of `read_lines` as one string, with their line numbers preserved."""
    parts, last = [], 1
    for number, line in read_lines(path, declared_encoding=declared_encoding):
        parts.append("\n" * (number - last) + line)
        last = number
    return "".join(parts)
