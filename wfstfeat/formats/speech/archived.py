"""Kaldi's archives of audio or matrices, read an entry at a time as a pipe requires."""

import io
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from wfstfeat.errors import CommandError, WfstfeatError
from wfstfeat.formats.speech.sound import archived_size
from wfstfeat.formats.storage.files import decode_name, open_input, open_seekable
from wfstfeat.formats.storage.specifiers import specifier_of
from wfstfeat.formats.storage.spool import CHUNK_BYTES, Content, spooled
from wfstfeat.formats.toolkits.kaldi_matrix import (
    as_kaldi_text,
    is_odd_text,
    matrix_bytes,
    next_matrix,
    read_key,
)

log = logging.getLogger(__name__)

_AUDIO_INITIALS = (b"R", b"A")  # of RIFF and AUDIO. A matrix begins with a zero, a space or [.


class Archived(NamedTuple):
    key: str
    content: Content  # an audio file, or a matrix in Kaldi's binary form
    is_matrix: bool


def _cut_off(path: Path, key: str) -> WfstfeatError:
    return WfstfeatError(f"{path}: has no whole recording for {key[:100]}; make or copy it again")


def _audio_chunks(file: io.BufferedReader, path: Path, key: str) -> Iterator[bytes]:
    if not (found := archived_size(file)):
        raise _cut_off(path, key)
    head, size = found
    yield head
    size -= len(head)
    while size > 0:
        if not (chunk := file.read(min(size, CHUNK_BYTES))):
            raise _cut_off(path, key)
        size -= len(chunk)
        yield chunk


def _entries(file: io.BufferedReader, path: Path) -> Iterator[Archived]:
    while key := decode_name(read_key(file, path)):
        if file.peek(1).startswith(_AUDIO_INITIALS):
            yield Archived(key, spooled(_audio_chunks(file, path, key)), is_matrix=False)
        else:
            matrix = next_matrix(file, path, f"for {key[:100]}")
            yield Archived(key, matrix_bytes(matrix), is_matrix=True)


def streamed_entries(path: Path) -> Iterator[Archived]:
    """Yield the entries as they arrive. After `ark,p:`, damage ends the archive with a warning."""
    try:
        with open_input(path) as file:
            yield from _entries(as_kaldi_text(file) if is_odd_text(file.peek()) else file, path)
    except WfstfeatError as error:
        if isinstance(error, CommandError) or not specifier_of(path).is_permissive:
            raise
        log.warning(str(error))


def index_audio(path: Path) -> list[tuple[str, int]]:
    """Each entry's key, and the offset of its recording."""
    index = []
    with open_seekable(path) as file:
        end = file.seek(0, io.SEEK_END)
        file.seek(0)
        while key := decode_name(read_key(file, path)):
            index.append((key, file.tell()))
            found = archived_size(file)
            if not found or file.seek(found[1] - len(found[0]), io.SEEK_CUR) > end:
                raise _cut_off(path, key)
    return index
