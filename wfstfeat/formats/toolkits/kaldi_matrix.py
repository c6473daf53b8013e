"""Kaldi's archives of matrices.

Only kaldiio's binary matrix reader is used. Its general one unpickles entries and runs commands.
"""

import logging
import re
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from io import BufferedReader, BytesIO
from pathlib import Path

import numpy as np

from wfstfeat.arrays import Floats, floats
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.storage.archives import archive_writer
from wfstfeat.formats.storage.files import (
    decode_name,
    decoded_text,
    marked_encoding,
    open_seekable,
    version_of,
)
from wfstfeat.formats.storage.specifiers import specifier_of
from wfstfeat.formats.storage.spool import CHUNK_BYTES, kept, open_content, spooled

log = logging.getLogger(__name__)

_MAX_KEY_BYTES = 4096
_BINARY_ENTRY = re.compile(rb"\s*\S+ (\0B|RIF[FX]|AUDIO)")
_FLOAT_HEADER = re.compile(rb"(?s)\0BFM \x04(...[\0-\x7f])\x04(...[\0-\x7f])")  # rows, columns
_AUTOMATIC_COMPRESSION = 1  # Kaldi's kAutomaticMethod


def is_odd_text(head: bytes) -> bool:
    """Whether an archive is text with an encoding or line ends that Kaldi could not read."""
    head = head[:_MAX_KEY_BYTES]
    is_binary = head.startswith(b"\0B") or _BINARY_ENTRY.match(head)
    ends_in_returns = b"\r" in head and b"\n" not in head
    return not is_binary and bool(marked_encoding(head) or ends_in_returns)


def _converted(file: BufferedReader) -> Iterator[bytes]:
    text = decoded_text(file, None)
    with suppress(UnicodeError):  # The matrix that this cuts off is reported.
        while part := text.read(CHUNK_BYTES):
            yield part.replace("\ufeff", "").encode(errors="surrogateescape")
    text.detach()


def as_kaldi_text(file: BufferedReader) -> BufferedReader:
    return open_content(spooled(_converted(file)))


@contextmanager
def _opened(path: Path) -> Iterator[BufferedReader]:
    """Open an archive for seeking. Offsets refer to the decompressed and converted file."""
    with open_seekable(path) as file:
        if is_odd_text(file.peek()):
            yield open_content(kept(("text", version_of(path)), lambda: _converted(file)))
        else:
            yield file


def read_key(file: BufferedReader, path: Path) -> bytes:
    """Read the next key, which is empty at the end of the archive."""
    key = b""
    while (byte := file.read(1)) and not (key and byte.isspace()):
        key = (key + byte).strip()
        if len(key) > _MAX_KEY_BYTES:
            raise WfstfeatError(f"{path}: has no key where a Kaldi archive must; copy it again")
    return key


def _read_text_matrix(file: BufferedReader) -> Floats:
    before, bracket, line = file.readline().partition(b"[")
    if before.strip() or not bracket:
        raise ValueError
    lines = [line]
    while b"]" not in line:
        if not (line := file.readline()):
            raise ValueError
        lines.append(line)
    rows = [row for line in lines if (row := line.replace(b"]", b"").split())]
    return np.array(rows, np.float32, ndmin=2)


def _read_binary_matrix(file: BufferedReader) -> Floats:
    """Most are plain floats, which are not worth the time that importing kaldiio takes."""
    if header := _FLOAT_HEADER.match(file.peek()):
        n_rows, n_columns = (int.from_bytes(size, "little") for size in header.groups())
        file.read(header.end())
        return np.frombuffer(file.read(4 * n_rows * n_columns), "<f4").reshape(n_rows, n_columns)
    from kaldiio.matio import read_matrix_or_vector

    return np.asarray(read_matrix_or_vector(file))


@np.errstate(all="ignore")  # the caller checks the values
def next_matrix(file: BufferedReader, path: Path, place: str = "") -> Floats:
    """A pipe has no position, so it needs `place` for messages."""
    place = place or f"at byte {file.tell()}"
    try:
        is_binary = file.peek(1).startswith(b"\0")
        matrix = _read_binary_matrix(file) if is_binary else _read_text_matrix(file)
        if matrix.ndim != 2:
            raise ValueError
    except (ValueError, AssertionError, OverflowError, MemoryError, struct.error):
        raise WfstfeatError(
            f"{path}: has no whole Kaldi matrix {place}; make or copy it again"
        ) from None
    return floats(matrix)


def read_matrix(path: Path, offset: int) -> Floats:
    with _opened(path) as file:
        file.seek(offset)
        return next_matrix(file, path)


def _repaired_keys(
    file: BufferedReader, path: Path, keys: list[bytes], offsets: list[int]
) -> list[bytes]:
    """Repair keys whose first byte was swallowed by a preceding matrix that has lost a byte.

    The repair is accepted only if it makes the keys sorted and all of one length.
    """
    length, restored = max(map(len, keys), default=0), list(keys)
    short = [place for place, key in enumerate(keys) if len(key) < length]
    if not short or not short[0] or 4 * len(short) > len(keys) or keys == sorted(keys):
        return keys
    for place in short:
        file.seek(offsets[place] - len(keys[place]) - 2)
        restored[place] = file.read(1) + keys[place]
    if restored != sorted(restored) or any(len(key) != length for key in restored):
        return keys
    log.warning(
        f"{path}: {some_of(decode_name(restored[place - 1]) for place in short)} each lack a byte, "
        "as after a change of line ends, and so have some wrong values; copy it again"
    )
    return restored


def index_archive(path: Path) -> list[tuple[str, int]]:
    """Each entry's key, and the offset of its matrix."""
    keys, offsets = [], []
    with _opened(path) as file:
        while key := read_key(file, path):
            keys.append(key)
            offsets.append(file.tell())
            next_matrix(file, path)
        return list(
            zip(map(decode_name, _repaired_keys(file, path, keys, offsets)), offsets, strict=True)
        )


def matrix_bytes(matrix: Floats, form: str = "ark") -> bytes:
    from kaldiio.matio import write_array, write_array_ascii

    file = BytesIO()
    if form == "ark-text":
        write_array_ascii(file, matrix, ".9g")
    else:
        method = _AUTOMATIC_COMPRESSION if form == "ark-compressed" else None
        write_array(file, matrix, compression_method=method)
    return file.getvalue()


def write_archive(
    path: Path | None,
    matrices: Iterable[tuple[str, Floats]],
    script: Path | None = None,
    form: str = "ark",
) -> None:
    """Write an archive, and its scp file if `script` is given.

    `form` is ark, ark-compressed or ark-text. The specifier `ark,t:` stands for ark-text.
    """
    is_text = specifier_of(path).is_text
    if form != "ark" and is_text not in (None, form == "ark-text"):
        raise WfstfeatError(f"{path}: its option t or b contradicts --format {form}; give only one")
    with archive_writer(path, script) as write:
        for key, matrix in matrices:
            write(key, matrix_bytes(matrix, "ark-text" if is_text else form))
