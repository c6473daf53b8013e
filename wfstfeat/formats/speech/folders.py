"""Finding the recordings in a folder. Whatever may be one is either returned or warned of."""

import logging
import os
import re
from collections.abc import Iterator
from pathlib import Path

from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.speech import signatures
from wfstfeat.formats.storage.container import kind_in
from wfstfeat.formats.storage.files import head_of, marked_encoding, uncompressed_name

log = logging.getLogger(__name__)

# Pictures, documents, NumPy's and Kaldi's files, and the index that macOS leaves in a folder.
_NOT_AUDIO = re.compile(
    rb"\x89PNG|\xff\xd8\xff|GIF8|RIFF....WEBP|....ftyp(hei|avi|mif)|%PDF|\xd0\xcf\x11\xe0"
    rb"|PK\x03\x04.{26}(\[Content_Types|mimetype)|(\S+ )?\0B|\0\0\0\x01Bud1",
    re.DOTALL,
)
_APPLE_DOUBLE = "._"  # macOS keeps a file's attributes in another, under this prefix


def _raise(error: OSError) -> None:
    raise error


def _files_under(folder: Path) -> Iterator[Path]:
    """Links to folders are followed, unless they lead into what is searched anyway, or above it."""
    roots = [folder.resolve()]
    for parent, folders, names in os.walk(folder, onerror=_raise, followlinks=True):
        folders.sort()
        for link in [name for name in folders if Path(parent, name).is_symlink()]:
            target = Path(parent, link).resolve()
            if any(target.is_relative_to(root) or root.is_relative_to(target) for root in roots):
                folders.remove(link)
            else:
                roots.append(target)
        yield from (Path(parent, name) for name in names if not name.startswith(_APPLE_DOUBLE))


def _holds_audio(path: Path) -> bool | None:
    """None means that neither the file's name nor its first bytes tell."""
    if path.suffix.lower() in signatures.AUDIO_SUFFIXES:
        return True
    try:
        head = head_of(path, signatures.HEAD_BYTES) if path.is_file() else b""
    except (WfstfeatError, OSError):
        return None
    if signatures.is_recording(head):
        return True
    if path.suffix.lower() in signatures.BARE_SUFFIXES:
        return None  # Quiet µ-law and A-law have no control bytes, and would pass for text.
    is_text = signatures.is_text(head) or marked_encoding(head)
    is_known = is_text or kind_in(head) or _NOT_AUDIO.match(head) or signatures.is_numpy(head)
    return False if is_known else None


def _without_suffix(path: Path) -> Path:
    return path.parent / uncompressed_name(path).stem


def _warn(folder: Path, skipped: list[Path], reason: str) -> None:
    if skipped:
        names = some_of(str(path.relative_to(folder)) for path in skipped)
        log.warning(f"{folder}: skipped {names}, {reason}; to read such a file, give its name")


def recordings_in(folder: Path) -> list[Path]:
    """The audio and video under a folder in order, or else its .npy files."""
    found = sorted(_files_under(folder))
    verdicts = {path: _holds_audio(path) for path in found if path.suffix != ".npy"}
    hidden = [path for path in found if path.name.startswith(".")]
    _warn(folder, [path for path in hidden if verdicts.get(path)], "being hidden")
    shown = [path for path in found if not path.name.startswith(".")]
    unknown = [path for path in shown if verdicts.get(path, False) is None]
    _warn(folder, unknown, "being of no known kind")
    recordings = [path for path in shown if verdicts.get(path)]
    native = {path for path in recordings if path.suffix.lower() in signatures.NATIVE_SUFFIXES}
    if not native and (matrices := [path for path in shown if path.suffix == ".npy"]):
        _warn(folder, recordings, "in favour of the .npy files")
        return matrices
    # A recording's id is its name without the suffix, so talk.mp4 yields to talk.wav.
    taken = set(map(_without_suffix, native))
    files, twins = list[Path](), list[Path]()
    for path in recordings:
        is_twin = path not in native and _without_suffix(path) in taken
        (twins if is_twin else files).append(path)
        taken.add(_without_suffix(path))
    _warn(folder, twins, "as another recording has the same name")
    if not files:
        raise WfstfeatError(f"{folder}: holds neither a wav.scp nor any audio or .npy files")
    return files
