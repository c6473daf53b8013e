"""Kaldi's archives of matrices.

Only kaldiio's binary matrix reader is used. Its general one unpickles entries and runs commands.
"""

import struct
from collections.abc import Iterable, Iterator
from io import BufferedReader
from pathlib import Path

import numpy as np
from kaldiio.matio import read_matrix_or_vector, write_array

from wfstfeat.arrays import Floats, floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.files import is_standard_output, open_output, write_text

_MAX_KEY_BYTES = 4096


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


def _read_matrix(file: BufferedReader, path: Path) -> Floats:
    offset = file.tell()
    try:
        is_binary = file.peek(1).startswith(b"\0")
        matrix = read_matrix_or_vector(file) if is_binary else _read_text_matrix(file)
        if matrix.ndim != 2:
            raise ValueError
    except (ValueError, AssertionError, OverflowError, MemoryError, struct.error):
        raise WfstfeatError(
            f"{path}: has no whole Kaldi matrix at byte {offset}; make or copy it again"
        ) from None
    return floats(matrix)


def read_matrix(path: Path, offset: int) -> Floats:
    with path.open("rb") as file:
        file.seek(offset)
        return _read_matrix(file, path)


def index_archive(path: Path) -> Iterator[tuple[str, int]]:
    """Each entry's key, and the offset of its matrix."""
    with path.open("rb") as file:
        while True:
            key = b""
            while (byte := file.read(1)) and not (key and byte.isspace()):
                key = (key + byte).strip()
                if len(key) > _MAX_KEY_BYTES:
                    raise WfstfeatError(f"{path}: is not a Kaldi archive")
            if not key:
                return
            offset = file.tell()
            _read_matrix(file, path)
            yield key.decode(errors="backslashreplace"), offset


def write_archive(
    path: Path | None, matrices: Iterable[tuple[str, Floats]], script: Path | None = None
) -> None:
    """`script` lists where each matrix is, as feats.scp does."""
    if script and is_standard_output(path):
        raise WfstfeatError(f"{script}: can only point into a file; name one with -o")
    lines, archive = [], path and path.resolve()
    with open_output(path) as file:
        for key, matrix in matrices:
            file.write(key.encode() + b" ")
            if script:
                lines.append(f"{key} {archive}:{file.tell()}\n")
            write_array(file, matrix)
    if script:
        write_text(script, "".join(lines))
