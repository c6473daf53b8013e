"""What a command's input arguments stand for."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

from wfstfeat.errors import WfstfeatError, message_of
from wfstfeat.formats.speech.data_dir import (
    Utterance,
    is_data_dir,
    read_data_dir,
    read_script,
    some_readable,
)
from wfstfeat.formats.speech.sound import AUDIO_SUFFIXES
from wfstfeat.formats.storage.files import decode_name, uncompressed_name

_NAMED = re.compile(r"([\w-]+)=(.+)", re.ASCII)


def id_from(name: Path) -> str:
    """Of a file. Outputs separate their fields by spaces, so an id has none."""
    key = "_".join(name.as_posix().removesuffix(name.suffix).split())
    return decode_name(os.fsencode(key))


def recording_at(path: Path, name: Path | None = None) -> Utterance:
    key = id_from(name or Path(path.name))
    if not path.exists():
        return Utterance(key, key, key, path, flaw=f"{path}: no such file or folder")
    if path.suffix == ".npy":
        return Utterance(key, key, key, path, archive_offset=0)
    return Utterance(key, key, key, path, content=None if path.is_file() else path.read_bytes())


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
    found = sorted(path for path in folder.rglob("*") if not path.name.startswith("."))
    files = [path for path in found if path.suffix.lower() in AUDIO_SUFFIXES]
    files = files or [path for path in found if path.suffix == ".npy"]
    if not files:
        raise WfstfeatError(f"{folder}: holds neither a wav.scp nor any audio or .npy files")
    names_repeat = max(Counter(path.stem for path in files).values()) > 1
    names = (path.relative_to(folder if names_repeat else path.parent) for path in files)
    return [one for path, name in zip(files, names, strict=True) for one in _in_file(path, name)]


def _archive(path: Path) -> list[Utterance]:
    from wfstfeat.formats.speech.matrices import index_stored

    return [Utterance(key, key, key, path, archive_offset=at) for key, at in index_stored(path)]


def is_collection(path: Path) -> bool:
    """Whether the path is of a kind that holds utterances by id, however few."""
    return path.is_dir() or uncompressed_name(path).suffix == ".scp" or _is_archive(path)


def _is_archive(path: Path) -> bool:
    return ".ark" in uncompressed_name(path).suffixes[-2:] or path.suffix == ".npz"


def _utterances_of(path: Path) -> list[Utterance]:
    if path.is_dir():
        return read_data_dir(path) if is_data_dir(path) else _folder(path)
    if uncompressed_name(path).suffix == ".scp":
        return read_script(path)
    if _is_archive(path):
        return _archive(path)
    return _in_file(path)


def find_utterances(paths: Sequence[Path]) -> list[Utterance]:
    """From audio or .npy files, folders of them, data directories, .scp lists, .ark and .npz."""
    found: dict[str, Utterance] = {}
    for path in paths:
        for utterance in _utterances_of(path):
            if (other := found.setdefault(utterance.id, utterance)) is not utterance:
                raise WfstfeatError(
                    f"{utterance.path}: its id {utterance.id} is taken by {other.path}; "
                    "rename one, or list both in a wav.scp"
                )
    return some_readable(list(found.values()))


def name_systems(
    arguments: Iterable[str], reserved: Sequence[str] = (), parse: Callable[[str], Path] = Path
) -> dict[str, Path]:
    """From `NAME=FILE` or `FILE`, which is named after itself or, among namesakes, its folder."""
    matches = [
        (text, None if os.path.lexists(text) else _NAMED.fullmatch(text)) for text in arguments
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
