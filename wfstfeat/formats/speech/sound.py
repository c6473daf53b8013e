"""Where a recording's bytes come from."""

import io
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

from wfstfeat.arrays import Floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.signatures import AUDIO_SUFFIXES as AUDIO_SUFFIXES
from wfstfeat.formats.storage.files import compressor_of, open_seekable, version_of
from wfstfeat.formats.storage.script_files import command_output
from wfstfeat.formats.storage.spool import Content, Window, open_content

LOUDEST = 100  # the limit for float samples: far past clipping, and far below 16-bit values
LOWEST_RATE, HIGHEST_RATE = 1000, 768_000


@dataclass(frozen=True, eq=False)
class Samples:
    """One channel in memory, from -1 to 1."""

    values: Floats
    rate: int


def archived_size(file: IO[bytes]) -> tuple[bytes, int] | None:
    """Read the start of a recording in an archive, which is a WAV file or kaldiio's AUDIO.

    Return those bytes of the recording that had to be read, and the size of the whole.
    """
    head = file.read(6)
    if head.startswith((b"RIFF", b"RIFX")):
        head += file.read(2)
        return head, 8 + int.from_bytes(head[4:], "little" if head[3:4] == b"F" else "big")
    if head[:-1] == b"AUDIO" and head[-1] <= 7:
        return b"", int.from_bytes(file.read(head[-1]), "little")
    return None


class Sound(NamedTuple):
    """A file or a part of one, the output of a command that the file lists, bytes, or samples."""

    path: Path
    channel: int | None = None  # from 1. None averages them
    command: str | None = None
    content: Content | None = None
    samples: Samples | None = None
    offset: int | None = None  # of the recording in an archive
    side: int | None = None  # without `channel`, the one to take if there are several

    def __str__(self) -> str:
        if self.command:
            return f"{self.path}: `{self.command}`"
        return str(self.path) if self.offset is None else f"{self.path}:{self.offset}"

    @property
    def version(self) -> Hashable:
        """A key for caches, which is the same for all the channels."""
        if self.command or self.content is not None:
            return self.command, self.content
        return version_of(self.path), self.offset

    @contextmanager
    def open(self) -> Iterator[io.FileIO | io.BufferedReader]:
        """Open the recording for seeking. Only a plain file of its own is opened as a FileIO."""
        if self.command:
            yield open_content(command_output(self.path, self.command))
            return
        if self.content is not None:
            yield open_content(self.content)
            return
        if self.offset is None and self.path.is_file():
            with self.path.open("rb", buffering=0) as raw:
                if not compressor_of(raw.read(16)):
                    raw.seek(0)
                    yield raw
                    return
        with open_seekable(self.path) as file:
            yield file if self.offset is None else self._part_of(file, self.offset)

    def _part_of(self, archive: io.BufferedReader, offset: int) -> io.BufferedReader:
        end = archive.seek(0, io.SEEK_END)
        archive.seek(offset)
        if found := archived_size(archive):
            start, size = archive.tell() - len(found[0]), found[1]
            if start + size <= end + 1:  # A last byte of padding may be left out.
                return io.BufferedReader(Window(archive, start, min(size, end - start)))
        raise WfstfeatError(
            f"{self.path}: has no whole recording at byte {offset}; make it and its list again"
        )
