"""A list of `id|text` beside a folder of audio, as in LJSpeech and similar corpora."""

import csv
import logging
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from wfstfeat.data_prep.corpus import Split
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.speech.data_dir import Utterance
from wfstfeat.formats.speech.sound import AUDIO_SUFFIXES
from wfstfeat.formats.storage.files import read_lines

log = logging.getLogger(__name__)

_HELD_OUT_FRACTION = 0.1
_COLUMN_NAMES = {  # of a header, the most preferred first
    "id": "path file_name filename file audio_file audio wav id name recording",
    "speaker": "speaker speaker_id speaker_name client_id voice",
    "text": "normalized_text normalized_transcription text transcript transcription sentence words",
}


class _Entry(NamedTuple):
    line: int
    name: str
    speaker: str
    text: str


def plain_words(text: str) -> list[str]:
    """Return the words in lower case, without punctuation.

    Hyphens separate words, and apostrophes inside a word are kept.
    """
    text = text.lower().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    marks = {ord(c): " " for c in set(text) if unicodedata.category(c)[0] in "PC" and c != "'"}
    invisible = {ord(c): None for c in set(text) if unicodedata.category(c) == "Cf"}
    return [word for part in text.translate(marks | invisible).split() if (word := part.strip("'"))]


def _recordings(folder: Path) -> dict[str, Path]:
    """Index the audio files by each name that a list might use, with or without folders."""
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


def _rows(path: Path) -> list[tuple[int, list[str]]]:
    """Split the lines into cells at |, tabs, semicolons or commas."""
    lines = [(n, line) for n, line in read_lines(path) if not line.startswith(("# ", "sep="))]
    mark = next((mark for mark in "|\t;," if lines and mark in lines[0][1]), "|")
    rows = []
    for number, line in lines:
        # Quotes matter only with semicolons and commas. Lists with | or tabs leave quotes unpaired.
        try:
            cells = next(csv.reader([line], delimiter=mark)) if mark in ";," else line.split(mark)
        except csv.Error as error:
            raise WfstfeatError(f"{path}:{number}: {error}; write `id|text` on each line") from None
        if any(cells := [cell.strip().strip('"') for cell in cells]):
            rows.append((number, cells))
            if mark in ";," and len(cells) != len(rows[0][1]):
                raise WfstfeatError(
                    f"{path}:{number}: has {len(cells)} cells, and the first line has "
                    f"{len(rows[0][1])}; put quotes around its text, or separate the cells with |"
                )
    return rows


def _header(cells: list[str]) -> dict[str, int]:
    names = [re.sub(r"\W+", "_", cell.lower()) for cell in cells]
    return {
        column: names.index(found[0])
        for column, usual in _COLUMN_NAMES.items()
        if (found := [name for name in usual.split() if name in names])
    }


def _has_speakers(rows: list[list[str]]) -> bool:
    """Guess whether the second column holds speakers.

    Speaker names are short, they repeat, and they are not another spelling of the text.
    """
    names = [cells[1] for cells in rows if len(cells) > 2]
    n_likely = sum(
        len(cells[1].split()) <= 3 and plain_words(cells[1]) != plain_words(cells[-1])
        for cells in rows
        if len(cells) > 2
    )
    return len(set(names)) < len(names) and 2 * n_likely > len(rows)


def _entries(path: Path, recordings: dict[str, Path]) -> list[_Entry]:
    """Read the entries. Without a header, the text is the last cell of a row."""
    rows, columns = _rows(path), dict[str, int]()
    if rows and _without_suffix(rows[0][1][0]) not in recordings and "id" in _header(rows[0][1]):
        columns = _header(rows.pop(0)[1])
    if not rows:
        raise WfstfeatError(f"{path}: is empty; write `id|text` on each line")
    if "text" not in columns and _has_speakers([cells for _, cells in rows]):
        columns["speaker"] = 1
    entries = []
    for line, cells in rows:
        named = {column: "".join(cells[place : place + 1]) for column, place in columns.items()}
        first_text = 2 if "speaker" in columns else 1
        last = next(filter(None, reversed(cells[first_text:])), "")
        name, text = named.get("id", cells[0]), named.get("text", last)
        if not text:
            raise WfstfeatError(f"{path}:{line}: expected `id|text`, found {name!r} alone")
        speaker = "_".join(named.get("speaker", "").split()) or "speaker"
        entries.append(_Entry(line, _without_suffix(name), speaker, text))
    return entries


def read_listing(root: Path) -> dict[str, Split]:
    """Read a list. Its last tenth is the test set, and the tenth before that is the dev set."""
    path = root / "metadata.csv" if root.is_dir() else root
    if not path.is_file():
        raise WfstfeatError(f"{path}: does not exist; name the list of `id|text`, or its folder")
    recordings = _recordings(path.parent)
    rows = _entries(path, recordings)
    splits: dict[str, Split] = {}
    lines: dict[str, int] = {}
    n_held_out = int(_HELD_OUT_FRACTION * len(rows))
    for place, (line, name, speaker, text) in enumerate(rows):
        if name not in recordings:
            raise WfstfeatError(
                f"{path}:{line}: there is no recording {name!r} in {path.parent} or its folders; "
                "add it, or remove the line"
            )
        if lines.setdefault(key := re.sub(r"[\s/]", "_", name), line) != line:
            raise WfstfeatError(f"{path}:{line}: {key} is on line {lines[key]} too; keep one")
        from_end = len(rows) - place
        part = (
            "test" if from_end <= n_held_out else "dev" if from_end <= 2 * n_held_out else "train"
        )
        utterance = Utterance(key, speaker, key, recordings[name])
        splits.setdefault(part, Split()).add(utterance, plain_words(text))
    if numeric := [str(row.line) for row in rows if re.search(r"\d", row.text)]:
        log.warning(f"{path}: has digits, on lines {some_of(numeric)}; write numbers as words")
    if _HELD_OUT_FRACTION * len(rows) < 1:
        log.warning(f"{path}: has fewer than ten lines, so there is no dev set and no test set")
    return splits
