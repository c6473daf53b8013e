"""Atomic outputs: a file appears complete or not at all."""

import io
import os
import re
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO, cast

from wfstfeat.errors import WfstfeatError
from wfstfeat.failures import has_unaccepted_failures
from wfstfeat.formats.storage.files import uncompressed_name
from wfstfeat.formats.storage.specifiers import specifier_of

_MAX_NAME_BYTES = 200
_OPEN_FILES = Path("/proc/self/fd")
_ESCAPED = b'%/\\:<>"|?*' if sys.platform == "win32" else b"%/\\:"
_NAME_ESCAPES = {code: f"%{code:02X}" for code in (*range(32), *_ESCAPED)}
_WINDOWS_DEVICE = r"(?i)(con|prn|aux|nul|com\d|lpt\d) *(\.|$)"


def is_standard_output(path: Path | None) -> bool:
    return path is None or str(path) in ("-", "/dev/stdout")


def is_plain_file(path: Path | None) -> bool:
    """Whether an output is to be a file of its own, and not a pipe or a device."""
    if path is None or is_standard_output(path) or specifier_of(path).is_command:
        return False
    is_descriptor = path.absolute().parent in (Path("/dev"), Path("/dev/fd"), _OPEN_FILES)
    return not path.exists() or (path.is_file() and not is_descriptor)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise WfstfeatError(
            f"{path}: cannot be written ({error.strerror}); fix that, or write elsewhere"
        ) from None


class _File(io.FileIO):
    """A file whose errors name its target, because several may be open when the disk fills."""

    target: Path

    def write(self, data: Any) -> int:
        with _writing(self.target):
            return super().write(data)


def _buffered(descriptor: int, target: Path) -> io.BufferedWriter:
    raw = _File(descriptor, "w")
    raw.target = target
    return io.BufferedWriter(raw, 1 << 16)


def hidden_beside(target: Path, ending: str) -> Path:
    name = target.name if len(os.fsencode(target.name)) <= _MAX_NAME_BYTES else target.name[:50]
    return target.with_name(f".{name}.{ending}")


def _anonymous_file(folder: Path) -> int | None:
    """Open a file with O_TMPFILE if possible, so that even SIGKILL leaves nothing behind."""
    if hasattr(os, "O_TMPFILE") and _OPEN_FILES.is_dir():
        with suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
    return None


def _publish(temporary: Path, target: Path) -> None:
    if has_unaccepted_failures():
        # The file lacks an utterance, so Make must see it as out of date.
        os.utime(temporary, (0, 0))
    try:
        temporary.replace(target)
    except PermissionError:
        if sys.platform != "win32" or not os.access(target, os.W_OK):
            raise
        raise WfstfeatError(
            f"{target}: is open in this program or another, so Windows cannot replace it; "
            "write elsewhere"
        ) from None


@contextmanager
def _replacing(path: Path) -> Iterator[io.BufferedWriter]:
    target = path.resolve()
    temporary = hidden_beside(target, f"{os.urandom(4).hex()}.tmp")
    try:
        with _writing(path):
            target.parent.mkdir(parents=True, exist_ok=True)
            anonymous = _anonymous_file(target.parent)
            flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
            file = _buffered(anonymous or os.open(temporary, flags, 0o666), path)
        with file:
            yield file
            with _writing(path):
                file.flush()
                if anonymous:  # with a descriptor, Python follows the link and does not copy it
                    os.link(_OPEN_FILES / str(anonymous), temporary, src_dir_fd=anonymous)
                file.close()
                _publish(temporary, target)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def open_output(path: Path | None) -> Iterator[BinaryIO]:
    """Open an output. None and `-` are standard output.

    A file whose name ends in .gz, .bz2 or .xz is compressed. A specifier may name a command.
    """
    specifier = specifier_of(path)
    if specifier.script or specifier.table == "scp":
        raise WfstfeatError(f"{path}: this output has no script file; write ark:FILE, or only FILE")
    if specifier.source:
        raise WfstfeatError(f"{path}: is named as an input; to write, put the | first")
    if specifier.sink:
        from wfstfeat.formats.storage.commands import command_input

        with command_input(specifier.sink) as pipe:
            yield cast(BinaryIO, pipe)
        return
    if path is None or is_standard_output(path):
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    if path.is_dir():
        raise WfstfeatError(f"{path}: is a folder; name a file to write")
    with ExitStack() as stack:
        file: Any
        if is_plain_file(path):
            file = stack.enter_context(_replacing(path))
        else:
            file = stack.enter_context(_buffered(os.open(path, os.O_WRONLY | os.O_APPEND), path))
        if path.suffix == ".gz":
            file = stack.enter_context(import_module("gzip").GzipFile("", "wb", 6, file, mtime=0))
        elif compressor := {".bz2": "bz2", ".xz": "lzma"}.get(path.suffix):
            file = stack.enter_context(import_module(compressor).open(file, "wb"))
        yield cast(BinaryIO, file)


def write_bytes(path: Path | None, data: bytes) -> None:
    with open_output(path) as file:
        file.write(data)


def write_text(path: Path | None, text: str) -> None:
    write_bytes(path, text.encode(errors="surrogateescape"))  # paths need not be UTF-8


def file_name(key: str, suffix: str) -> str:
    """Make a file name that is unique to the id, and is never a path or a hidden file."""
    name = key.translate(_NAME_ESCAPES)
    if name.startswith(".") or (sys.platform == "win32" and re.match(_WINDOWS_DEVICE, name)):
        name = f"%{ord(name[0]):02X}{name[1:]}"
    if len(data := name.encode()) > _MAX_NAME_BYTES:
        name = f"{data[:_MAX_NAME_BYTES].decode(errors='ignore')}%{zlib.crc32(data):08x}"
    return name + suffix


def _write_files(folder: Path, suffix: str, contents: Iterable[tuple[str, bytes]]) -> None:
    written: dict[str, tuple[str, Path]] = {}  # by the name in lower case
    for key, data in contents:
        path = folder / file_name(key, suffix)
        other_key, other = written.setdefault(path.name.casefold(), (key, path))
        if other_key != key and path.exists() and path.samefile(other):
            raise WfstfeatError(
                f"{other_key} and {key} would share a file, because this file system ignores "
                "case; rename one"
            )
        write_bytes(path, data)


def write_folder(folder: Path, suffix: str, contents: Iterable[tuple[str, bytes]]) -> None:
    """Write a file for each id.

    A new folder appears atomically. In an existing folder, each file does.
    """
    import shutil

    if is_standard_output(folder) or (folder.exists() and not folder.is_dir()):
        raise WfstfeatError(f"{folder}: is not a folder; name one in -o")
    is_new = not folder.exists()
    place = hidden_beside(folder.resolve(), f"{os.urandom(4).hex()}.tmp") if is_new else folder
    try:
        with _writing(folder):
            place.mkdir(parents=True, exist_ok=True)
        _write_files(place, suffix, contents)
        if is_new:
            _publish(place, folder.resolve())
    finally:
        if is_new:
            shutil.rmtree(place, ignore_errors=True)


def check_room_for(count: int, output: Path | None, suffix: str, advice: str = "") -> None:
    """Require a folder as the output when there are several files to write."""
    if count > 1 and (
        output is None
        or is_standard_output(output)
        or specifier_of(output).is_command
        or (not output.is_dir() and uncompressed_name(output).name.lower().endswith(suffix.lower()))
    ):
        raise WfstfeatError(
            f"there are {count} {suffix} files to write; name a folder for them in -o{advice}"
        )


def write_each(
    output: Path | None, suffix: str, contents: Iterable[tuple[str, bytes]], count: int
) -> None:
    """Write files into the folder `output`, or one file to `output` if it is named like a file."""
    check_room_for(count, output, suffix)
    is_stream = output and not output.is_dir() and not is_plain_file(output)
    if output and not is_stream and (count > 1 or output.is_dir() or not output.suffix):
        write_folder(output, suffix, contents)
    else:
        write_bytes(output, b"".join(data for _, data in contents))
