"""What a command's input arguments stand for."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.audio import AUDIO_SUFFIXES
from wfstfeat.formats.data_dir import Utterance, is_data_dir, read_data_dir, read_script


def _recording(path: Path, name: Path) -> Utterance:
    key = "_".join(name.with_suffix("").as_posix().split())  # outputs separate fields by spaces
    key = key.encode(errors="surrogateescape").decode(errors="backslashreplace")
    return Utterance(key, str(path), key, path)


def _folder(folder: Path) -> list[Utterance]:
    files = sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in AUDIO_SUFFIXES and not path.name.startswith(".")
    )
    if not files:
        raise WfstfeatError(f"{folder}: holds neither a wav.scp nor any audio files")
    names_repeat = max(Counter(path.stem for path in files).values()) > 1
    return [_recording(p, p.relative_to(folder if names_repeat else p.parent)) for p in files]


def _archive(path: Path) -> list[Utterance]:
    from wfstfeat.formats.kaldi_matrix import index_archive

    return [Utterance(key, key, key, path, archive_offset=at) for key, at in index_archive(path)]


def _utterances_of(path: Path) -> list[Utterance]:
    if path.is_dir():
        return read_data_dir(path) if is_data_dir(path) else _folder(path)
    if not path.exists():
        raise WfstfeatError(f"{path}: no such file or folder")
    if path.suffix == ".scp":
        return read_script(path)
    if ".ark" in path.suffixes[-2:]:
        return _archive(path)
    return [_recording(path, Path(path.name))]


def find_utterances(paths: Sequence[Path]) -> list[Utterance]:
    """From audio files, folders of them, data directories, .scp lists and .ark archives."""
    found: dict[str, Utterance] = {}
    for path in paths:
        for utterance in _utterances_of(path):
            if (other := found.setdefault(utterance.id, utterance)) is not utterance:
                raise WfstfeatError(
                    f"{utterance.path}: its id {utterance.id} is taken by {other.path}; "
                    "rename one, or list both in a wav.scp"
                )
    return list(found.values())
