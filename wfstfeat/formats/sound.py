"""Where a recording's bytes come from."""

import io
from functools import lru_cache
from pathlib import Path
from typing import IO, NamedTuple

from wfstfeat.errors import WfstfeatError

AUDIO_SUFFIXES = (".wav", ".flac", ".opus", ".ogg", ".mp3", ".sph", ".nist", ".aiff", ".aif", ".au")


class Sound(NamedTuple):
    """A file, the output of a command that is listed in it, or what came down it as a pipe."""

    path: Path
    channel: int | None = None  # from 1. None averages them
    command: str | None = None
    content: bytes | None = None

    def __str__(self) -> str:
        return f"{self.path}: `{self.command}`" if self.command else str(self.path)

    def open(self) -> IO[bytes]:
        """The result can always seek."""
        if self.command:
            return io.BytesIO(_output_of(self))
        if self.content is not None:
            return io.BytesIO(self.content)
        if self.path.is_file():
            return self.path.open("rb", buffering=0)
        return io.BytesIO(self.path.read_bytes())


@lru_cache(4)  # a recording's segments come together
def _output_of(sound: Sound) -> bytes:
    import subprocess

    done = subprocess.run(
        sound.command or "", shell=True, stdin=subprocess.DEVNULL, capture_output=True
    )
    if done.returncode:
        complaint = "".join(done.stderr.decode(errors="replace").strip().splitlines()[-1:])
        raise WfstfeatError(f"{sound} failed with status {done.returncode} ({complaint}); mend it")
    return done.stdout
