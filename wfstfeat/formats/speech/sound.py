"""Where a recording's bytes come from."""

import io
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import IO, NamedTuple

from wfstfeat.arrays import Floats
from wfstfeat.errors import WfstfeatError

AUDIO_SUFFIXES = (".wav", ".flac", ".opus", ".ogg", ".mp3", ".sph", ".nist", ".aiff", ".aif", ".au")
LOUDEST = 100  # the limit for float samples: far past clipping, and far below 16-bit values
LOWEST_RATE, HIGHEST_RATE = 1000, 768_000


@dataclass(frozen=True, eq=False)
class Samples:
    """One channel in memory, from -1 to 1."""

    values: Floats
    rate: int


class Sound(NamedTuple):
    """A file, the output of a command that the file lists, a file's bytes, or samples."""

    path: Path
    channel: int | None = None  # from 1. None averages them
    command: str | None = None
    content: bytes | None = None
    samples: Samples | None = None

    def __str__(self) -> str:
        return f"{self.path}: `{self.command}`" if self.command else str(self.path)

    def open(self) -> IO[bytes]:
        """Open the recording as a seekable binary file."""
        if self.command:
            return io.BytesIO(_output_of(self))
        if self.content is not None:
            return io.BytesIO(self.content)
        if self.path.is_file():
            return self.path.open("rb", buffering=0)
        return io.BytesIO(self.path.read_bytes())


@lru_cache(4)  # The segments of a recording are usually consecutive.
def _output_of(sound: Sound) -> bytes:
    import subprocess

    done = subprocess.run(
        sound.command or "", shell=True, stdin=subprocess.DEVNULL, capture_output=True
    )
    if done.returncode:
        complaint = "".join(done.stderr.decode(errors="replace").strip().splitlines()[-1:])
        raise WfstfeatError(f"{sound} failed with status {done.returncode} ({complaint}); fix it")
    return done.stdout
