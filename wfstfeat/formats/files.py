"""Opening files: one way in for text, and outputs that appear whole or not at all."""

import codecs
import io
import os
import sys
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import BinaryIO, cast

from wfstfeat.errors import WfstfeatError

_COMPRESSORS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\x00": "lzma"}

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def open_input(path: Path) -> Iterator[io.BufferedReader]:
    """Open a file for reading, unpacking gzip, bzip2 or xz whatever its name."""
    with path.open("rb") as raw:
        head = raw.peek(8)
        module = next((m for magic, m in _COMPRESSORS.items() if head.startswith(magic)), None)
        if module is None:
            yield raw
            return
        from lzma import LZMAError

        try:
            with import_module(module).open(raw) as unpacked:
                yield io.BufferedReader(unpacked)
        except (EOFError, OSError, zlib.error, LZMAError) as error:
            raise WfstfeatError(f"{path}: cannot be unpacked ({error}); copy it again") from None


def _encoding(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if len(head) >= 4 and head[1] == head[3] == 0 != head[0]:
        return "utf-16-le"
    if len(head) >= 4 and head[0] == head[2] == 0 != head[1]:
        return "utf-16-be"
    return "utf-8"


def read_lines(path: Path, *, compose_accents: bool = True) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, stripped, with their numbers."""
    with open_input(path) as raw:
        text = io.TextIOWrapper(raw, _encoding(raw.peek(4)), errors="replace")
        for number, line in enumerate(text, 1):
            if "\0" in line:
                if line.strip("\0\n"):
                    raise WfstfeatError(f"{path}:{number}: holds binary data where text belongs")
                continue
            if not line.isascii():
                if "\ufffd" in line:
                    raise WfstfeatError(
                        f"{path}:{number}: is not UTF-8; convert the file, "
                        "for instance with `iconv -f cp1252 -t utf-8`"
                    )
                line = line.replace("\ufeff", "")  # also mid-file, after `cat` of marked files
                line = unicodedata.normalize("NFC", line) if compose_accents else line
            if line := line.strip().rstrip("\x1a"):  # DOS tools end a file with Ctrl-Z
                yield number, line


def is_standard_output(path: Path | None) -> bool:
    return path is None or str(path) == "-"


@contextmanager
def open_output(path: Path | None) -> Iterator[BinaryIO]:
    """Write under a temporary name, and rename on success. None and `-` are standard output."""
    if path is None or is_standard_output(path):
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    if path.is_dir():
        raise WfstfeatError(f"{path}: is a folder; name a file to write")
    if path.exists() and (not path.is_file() or path.absolute().parent == Path("/dev")):
        with path.open("ab") as device:
            yield device
        return
    target = path.resolve()
    temporary = target.with_name(f".{target.name[:100]}.{os.urandom(4).hex()}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        file = temporary.open("xb")
    except OSError as error:
        raise WfstfeatError(f"{path}: cannot be written: {error.strerror}") from None
    try:
        with file:
            yield cast(BinaryIO, file)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path | None, text: str) -> None:
    with open_output(path) as file:
        file.write(text.encode())
