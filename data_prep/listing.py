"""A list of `id|text` beside a folder of audio, as LJSpeech and its followers have it."""

import re
import unicodedata
from pathlib import Path

from wfstfeat.data_prep.corpus import Split
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.data_dir import Utterance
from wfstfeat.formats.files import read_lines
from wfstfeat.formats.sound import AUDIO_SUFFIXES

_HELD_OUT_SHARE = 0.1
_HEADERS = ("id", "file", "filename", "file_name", "path", "audio", "audio_file", "wav")


def plain_words(text: str) -> list[str]:
    """In lower case, without punctuation. Hyphens part words, and inner apostrophes stay."""
    text = text.lower().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    marks = {ord(c): " " for c in set(text) if unicodedata.category(c)[0] in "PC" and c != "'"}
    invisible = {ord(c): None for c in set(text) if unicodedata.category(c) == "Cf"}
    return [word for part in text.translate(marks | invisible).split() if (word := part.strip("'"))]


def _recordings(folder: Path) -> dict[str, Path]:
    """By each name that a list might use: with or without the folders and the suffix."""
    found: dict[str, Path] = {}
    for path in (path for depth in ("*", "*/*", "*/*/*") for path in sorted(folder.glob(depth))):
        if path.suffix.lower() in AUDIO_SUFFIXES:
            parts = path.relative_to(folder).with_suffix("").parts
            for first in range(len(parts)):
                found.setdefault(unicodedata.normalize("NFC", "/".join(parts[first:])), path)
    return found


def _without_suffix(name: str) -> str:
    name = name.replace("\\", "/").removeprefix("./")
    return name.rpartition(".")[0] if name.lower().endswith(AUDIO_SUFFIXES) else name


def read_listing(root: Path) -> dict[str, Split]:
    """The last tenth of the lines is test, and the tenth before it dev.

    The text is the last field. One before it is the speaker if its values repeat and are single
    words; otherwise there is one speaker.
    """
    path = root / "metadata.csv" if root.is_dir() else root
    if not path.is_file():
        raise WfstfeatError(f"{path}: does not exist; name the list of `id|text`, or its folder")
    rows = [(n, [field.strip() for field in line.split("|")]) for n, line in read_lines(path)]
    recordings = _recordings(path.parent)
    if rows and rows[0][1][0].lower() in _HEADERS and rows[0][1][0] not in recordings:
        del rows[0]
    if not rows:
        raise WfstfeatError(f"{path}: is empty; write `id|text` on each line")
    middles = [fields[1] if len(fields) > 2 else "" for _, fields in rows]
    has_speakers = len(set(middles)) < len(rows) and all(len(m.split()) == 1 for m in middles)

    splits: dict[str, Split] = {}
    lines: dict[str, int] = {}
    n_held_out = int(_HELD_OUT_SHARE * len(rows))
    for place, (line, (name, *fields)) in enumerate(rows):
        if not any(fields):
            raise WfstfeatError(f"{path}:{line}: expected `id|text`, found {name!r} alone")
        if (name := _without_suffix(name.strip('"'))) not in recordings:
            raise WfstfeatError(
                f"{path}:{line}: there is no recording {name} in {path.parent} or its folders; "
                "add it, or remove the line"
            )
        if lines.setdefault(key := re.sub(r"[\s/]", "_", name), line) != line:
            raise WfstfeatError(f"{path}:{line}: {key} is on line {lines[key]} too; keep one")
        from_end = len(rows) - place
        part = (
            "test" if from_end <= n_held_out else "dev" if from_end <= 2 * n_held_out else "train"
        )
        speaker = middles[place] if has_speakers else "speaker"
        text = next(field for field in reversed(fields) if field)
        utterance = Utterance(key, speaker, key, recordings[name])
        splits.setdefault(part, Split()).add(utterance, plain_words(text))
    return splits
