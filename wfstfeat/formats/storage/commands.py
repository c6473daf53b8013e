"""Shell commands as files. A command that fails raises an error, and never gives a short result."""

import errno
import io
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from tempfile import TemporaryFile
from typing import IO, Any

from wfstfeat.errors import CommandError

_COMPLAINT_BYTES = 1 << 14


def _start(command: str, **options: Any) -> subprocess.Popen[bytes]:
    """With bash's pipefail, a failure in any part of a pipeline counts, and not only in the last.

    On Windows the shell is cmd.exe, because a bash there may see another file system.
    """
    if sys.platform != "win32" and (bash := shutil.which("bash")):
        return subprocess.Popen([bash, "-o", "pipefail", "-c", command], **options)
    return subprocess.Popen(command, shell=True, **options)


def _is_success(status: int) -> bool:
    """A pipeline's early part dies of SIGPIPE if a later part, such as `head`, has read enough."""
    return status == 0 or (sys.platform != "win32" and status == 128 + signal.SIGPIPE)


@contextmanager
def writing_to_pipe() -> Iterator[None]:
    """Raise BrokenPipeError if the reader has gone. Windows reports that as an invalid argument."""
    try:
        yield
    except OSError as error:
        if sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename:
            raise BrokenPipeError from None
        raise


def _complaint(messages: IO[bytes]) -> str:
    """The line that says why a command failed. Kaldi's programs print a stack trace after it."""
    messages.seek(max(messages.seek(0, io.SEEK_END) - _COMPLAINT_BYTES, 0))
    lines = messages.read().decode(errors="replace").strip().splitlines()
    return next((line for line in lines if line.startswith("ERROR (")), "".join(lines[-1:]))


def _wait(process: subprocess.Popen[bytes], name: str, messages: IO[bytes] | None = None) -> None:
    if not _is_success(status := process.wait()):
        reason = f" ({_complaint(messages)})" if messages else ""
        raise CommandError(f"{name} failed with status {status}{reason}; fix it")


class CommandOutput(io.RawIOBase):
    """What a command prints. Reading its end checks its status, and closing it early stops it.

    A command from the command line shares our standard input and standard error. A command from a
    list, which `listed_as` names in messages, has neither, and runs in `folder`.
    """

    def __init__(self, command: str, listed_as: str = "", folder: str | None = None) -> None:
        self._name = listed_as or f"`{command}`"
        self._process: subprocess.Popen[bytes] | None = None
        self._messages = TemporaryFile() if listed_as else None  # noqa: SIM115
        self._process = _start(
            command,
            bufsize=0,
            stdin=subprocess.DEVNULL if listed_as else None,
            stdout=subprocess.PIPE,
            stderr=self._messages,
            cwd=folder,
        )

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        assert self._process
        assert isinstance(self._process.stdout, io.FileIO)
        if not (count := self._process.stdout.readinto(buffer) or 0):
            _wait(self._process, self._name, self._messages)
        return count

    def close(self) -> None:
        if self._process:
            with self._process:
                self._process.kill()
        if self._messages:
            self._messages.close()
        super().close()


@contextmanager
def command_input(command: str) -> Iterator[IO[bytes]]:
    """Yield the standard input of a command, and then wait for the command to finish."""
    name = f"`{command}`"
    process = _start(command, stdin=subprocess.PIPE)
    assert process.stdin
    try:
        with writing_to_pipe():
            yield process.stdin
            process.stdin.close()
    except BrokenPipeError:
        with suppress(OSError):
            process.stdin.close()
        _wait(process, name)
        raise CommandError(f"{name} ended before it had read everything; fix it") from None
    except BaseException:
        process.kill()
        raise
    finally:
        with suppress(OSError):
            process.stdin.close()
        process.wait()
    _wait(process, name)
