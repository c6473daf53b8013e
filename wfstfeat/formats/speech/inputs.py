"""What a command's input arguments stand for."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Literal

from wfstfeat.errors import WfstfeatError, message_of
from wfstfeat.formats.speech import signatures
from wfstfeat.formats.speech.data_dir import (
    Utterance,
    is_data_dir,
    read_data_dir,
    read_script,
    some_readable,
)
from wfstfeat.formats.storage.files import (
    decode_name,
    is_pipe,
    marked_encoding,
    open_input,
    peek,
    uncompressed_name,
)
from wfstfeat.formats.storage.specifiers import specifier_of
from wfstfeat.formats.storage.spool import Spool, chunks_of, open_content, spooled

_Kind = Literal["recording", "script", "matrices", "waves", "numpy"]

_NAMED = r"([\w-]+)=(.+)"


def id_from(name: Path) -> str:
    """Of a file. Outputs separate their fields by spaces, so an id has none."""
    key = "_".join(name.as_posix().removesuffix(name.suffix).split())
    return decode_name(os.fsencode(key))


def _key_of(path: Path, name: Path | None = None) -> str:
    if specifier_of(path).is_command:
        return "pipe"
    if str(path) == "-":
        return "stdin"
    name = name or Path(path.name)
    return id_from(name.parent / uncompressed_name(name))


def recording_at(path: Path, name: Path | None = None) -> Utterance:
    key = _key_of(path, name)
    if is_pipe(path):
        with open_input(path) as pipe:
            return Utterance(key, key, key, path, content=spooled(chunks_of(pipe)))
    if not path.exists():
        return Utterance(key, key, key, path, flaw=f"{path}: no such file or folder")
    return Utterance(key, key, key, path, archive_offset=0 if path.suffix == ".npy" else None)


def _in_file(path: Path, name: Path | None = None) -> list[Utterance]:
    """One recording or matrix, or the utterances of a batch."""
    whole = recording_at(path, name)
    if whole.archive_offset is None or not path.is_file():
        return [whole]
    from wfstfeat.formats.speech.matrices import index_stored

    try:
        places = [(whole.id + ending, place) for ending, place in index_stored(path)]
    except (WfstfeatError, OSError) as error:
        return [replace(whole, flaw=message_of(error))]
    return [Utterance(key, key, key, path, archive_offset=place) for key, place in places]


def _folder(folder: Path) -> list[Utterance]:
    from wfstfeat.formats.speech.folders import recordings_in

    files = recordings_in(folder)
    names_repeat = max(Counter(path.stem for path in files).values()) > 1
    names = (path.relative_to(folder if names_repeat else path.parent) for path in files)
    return [one for path, name in zip(files, names, strict=True) for one in _in_file(path, name)]


def _kind_by_name(path: Path) -> _Kind | None:
    table, name = specifier_of(path).table, uncompressed_name(path)
    if table == "scp" or (not table and name.suffix == ".scp"):
        return "script"
    if table or ".ark" in name.suffixes[-2:] or path.suffix == ".npz":
        return "matrices"
    return None


def _kind_of(path: Path) -> _Kind:
    """What a file or a pipe holds, by its name and its first bytes."""
    named, is_piped = _kind_by_name(path), is_pipe(path)
    is_plain = not named and (path.suffix.lower() in (*signatures.AUDIO_SUFFIXES, ".npy"))
    if named == "script" or (not is_piped and (is_plain or not path.is_file())):
        return named or "recording"
    head = peek(path, signatures.HEAD_BYTES)
    if is_piped and not head:
        with open_input(path):  # This closes the pipe.
            name = "standard input" if str(path) == "-" else path
            raise WfstfeatError(f"{name}: is empty; check the command that should write to it")
    if encoding := marked_encoding(head):
        head = head.decode(encoding, "replace").encode()
    if signatures.is_numpy(head):
        return "matrices" if path.suffix == ".npz" and not is_piped else "numpy"
    is_list = signatures.is_text(head) and re.match(rb"\s*[^\s#]+[ \t]+[^\s[]", head)
    if is_list and specifier_of(path).table and not is_piped:
        raise WfstfeatError(f"{path}: seems to be a list, and no archive; write scp:{path}")
    if named or signatures.is_archive(head):
        entry = re.sub(rb"\A\s*\S+ ", b"", head)
        return "waves" if signatures.is_archived_audio(entry) else "matrices"
    return "script" if is_list and is_piped else "recording"


def is_live_audio(path: Path) -> bool:
    """Whether the input is standard input, with one recording on it."""
    return str(path) == "-" and _kind_of(path) == "recording"


def is_collection(path: Path) -> bool:
    """Whether the path is of a kind that holds utterances by id, however few."""
    return path.is_dir() or _kind_of(path) != "recording"


def _is_sequential(path: Path) -> bool:
    """Whether the input is best read from start to end, being a pipe or compressed."""
    return is_pipe(path) or (path.is_file() and uncompressed_name(path).name != path.name)


def _streamed(path: Path, kind: _Kind) -> Iterator[Utterance]:
    """Yield the utterances of an archive, each with its data."""
    from wfstfeat.formats.speech.archived import Archived, streamed_entries

    entries = streamed_entries(path)
    if kind == "numpy":
        from wfstfeat.arrays import floats
        from wfstfeat.formats.speech.matrices import piped_arrays
        from wfstfeat.formats.toolkits.kaldi_matrix import matrix_bytes

        stem = _key_of(path) if peek(path, 1) == b"\x93" else ""  # An .npz has its own names.
        entries = (Archived(stem + k, matrix_bytes(floats(x)), True) for k, x in piped_arrays(path))
    for key, content, is_matrix in entries:
        yield Utterance(
            key, key, key, path, content=content, archive_offset=0 if is_matrix else None
        )


def _indexed(path: Path, kind: _Kind) -> list[Utterance]:
    if kind == "waves":
        from wfstfeat.formats.speech.archived import index_audio

        return [Utterance(key, key, key, path, audio_offset=at) for key, at in index_audio(path)]
    from wfstfeat.formats.speech.matrices import index_stored

    return [Utterance(key, key, key, path, archive_offset=at) for key, at in index_stored(path)]


def _utterances_of(path: Path, streams: bool) -> Iterable[Utterance]:
    if path.is_dir() and str(path) != "-":
        return read_data_dir(path) if is_data_dir(path) else _folder(path)
    kind = _kind_of(path)
    if kind == "script":
        return read_script(path)
    if kind == "recording":
        return _in_file(path)
    needs_stream = is_pipe(path) or kind == "numpy" or specifier_of(path).is_permissive
    if needs_stream or (streams and _is_sequential(path)):
        return _streamed(path, kind)
    return _indexed(path, kind)


def _distinct_utterances(paths: Sequence[Path], streams: bool) -> Iterator[Utterance]:
    sources: dict[str, Path] = {}
    for path in paths:
        for utterance in _utterances_of(path, streams):
            if utterance.id in sources:
                raise WfstfeatError(
                    f"{utterance.path}: its id {utterance.id} is taken by {sources[utterance.id]}; "
                    "rename one, or list both in a wav.scp"
                )
            sources[utterance.id] = utterance.path
            yield utterance


def find_utterances(paths: Sequence[Path]) -> list[Utterance]:
    """From recordings or .npy files, folders of them, data directories, lists and archives.

    What comes from pipes waits in one temporary file.
    """
    found, spool = [], None
    for utterance in _distinct_utterances(paths, streams=False):
        if content := utterance.content:
            spool = spool or Spool()
            utterance = replace(utterance, content=spool.add(chunks_of(open_content(content))))
        found.append(utterance)
    return some_readable(found)


def stream_utterances(paths: Sequence[Path]) -> Iterator[Utterance] | None:
    """Read the inputs lazily, if some are pipes or compressed. Otherwise return None.

    Each utterance is then its own speaker, so none has to wait for another.
    """
    if any(map(_is_sequential, paths)) and not any(path.is_dir() for path in paths):
        return _distinct_utterances(paths, streams=True)
    return None


def name_systems(
    arguments: Iterable[str], reserved: Sequence[str] = (), parse: Callable[[str], Path] = Path
) -> dict[str, Path]:
    """From `NAME=FILE` or `FILE`, which is named after itself or, among namesakes, its folder."""
    matches = [
        (text, None if os.path.lexists(text) else re.fullmatch(_NAMED, text, re.ASCII))
        for text in arguments
    ]
    paths = [parse(match[2] if match else text) for text, match in matches]
    stems = [re.sub(r"(\.[A-Za-z]+)?(\.gz|\.bz2|\.xz)?$", "", path.name) for path in paths]
    named: dict[str, Path] = {}
    for (_, match), path, stem in zip(matches, paths, stems, strict=True):
        is_shared = any(s == stem and p != path for s, p in zip(stems, paths, strict=True))
        base = match[1] if match else path.absolute().parent.name if is_shared else stem
        base = re.sub(r"[^\w-]", "_", base, flags=re.ASCII) or "system"
        names = (f"{base}-{number}" if number > 1 else base for number in count(1))
        named[next(name for name in names if name not in named and name not in reserved)] = path
    return named
