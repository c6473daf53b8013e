"""A list of `id|text` beside a folder of audio, as in LJSpeech and similar corpora."""

import csv
import logging
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from wfstfeat.data_prep.corpus import Split
from wfstfeat.data_prep.recordings import Recordings, without_suffix
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.speech.data_dir import Utterance
from wfstfeat.formats.storage.files import read_lines

log = logging.getLogger(__name__)

_HELD_OUT_FRACTION = 0.1
_SEPARATORS = "|\t;,"
_COLUMN_NAMES = {  # of a header, the most preferred first
    "id": "path file_name filename file audio_file audio wav id name recording wav_filename "
    "audio_filepath audio_path file_path filepath wav_path wav_file",
    "speaker": "speaker speaker_id speaker_name client_id voice spk spk_id spkid reader",
    "text": "normalized_text normalized_transcription text transcript transcription sentence words "
    "wrd prompt",
}
_MOST_TITLE_LINES = 10
_LONGEST_NAME = 3  # of a speaker, in words

_Row = tuple[int, list[str]]  # a line's number, and its cells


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


def _split(path: Path, lines: Sequence[tuple[int, str]], mark: str) -> Iterator[_Row]:
    """A quoted cell may hold line breaks. Lists with | or tabs may also leave quotes unpaired."""
    is_csv, index = mark in ";,", 0
    while index < len(lines):
        number, line = lines[index]
        if is_csv:
            rest = (f"{lines[later][1]} " for later in range(index, len(lines)))
            reader = csv.reader(rest, delimiter=mark, skipinitialspace=True)
            try:
                cells = next(reader)
            except csv.Error as error:
                raise WfstfeatError(
                    f"{path}:{number}: {error}; write `id|text` on each line"
                ) from None
            n_lines = reader.line_num
            if n_lines > 1 and sum(part.count('"') for _, part in lines[index:][:n_lines]) % 2:
                raise WfstfeatError(f"{path}:{number}: opens a quotation; close it, or remove it")
            index += n_lines
        else:
            index += 1
            while line.count('"') % 2 and index < len(lines) and mark not in lines[index][1]:
                line, index = f"{line} {lines[index][1]}", index + 1
            cells = line.split(mark)
        if any(cells := [cell.strip().strip('"') for cell in cells]):
            yield number, cells


def _header(cells: list[str]) -> dict[str, int]:
    names = [re.sub(r"\W+", "_", cell.lower()) for cell in cells]
    return {
        column: names.index(found[0])
        for column, usual in _COLUMN_NAMES.items()
        if (found := [name for name in usual.split() if name in names])
    }


def _n_title_lines(lines: Sequence[tuple[int, str]], recordings: Recordings) -> int:
    """Count the lines above a header that names the recordings and the text."""
    for index, (_, line) in enumerate(lines[:_MOST_TITLE_LINES]):
        cells = [cell.strip(' "') for cell in re.split(f"[{_SEPARATORS}]", line)]
        if any(map(recordings.find, cells)):
            break
        if _header(cells).keys() >= {"id", "text"}:
            return index
    return 0


def _rows(path: Path, recordings: Recordings) -> list[_Row]:
    """The separator is the one that shows a recording or a header in the first line."""
    lines = [
        (n, line) for n, line in read_lines(path) if not line.startswith(("# ", "sep=", "```"))
    ]
    lines = lines[_n_title_lines(lines, recordings) :]
    first = lines[0][1] if lines else ""
    if re.match(r'\[?\s*\{\s*"', first):
        raise WfstfeatError(f"{path}: is JSON, and not a list; write `id|text` on each line")
    marks = [mark for mark in _SEPARATORS if mark in re.sub(r'"[^"]*"', "", first)] or ["|"]

    def fits(mark: str) -> bool:
        cells = [cell.strip(' "') for cell in first.split(mark)]
        return any(map(recordings.find, cells)) or "id" in _header(cells)

    mark = next(filter(fits, marks), marks[0])
    rows = list(_split(path, lines, mark))
    for number, cells in rows if mark in ";," else ():
        if len(cells) != len(rows[0][1]):
            raise WfstfeatError(
                f"{path}:{number}: has {len(cells)} cells, and the first line has "
                f"{len(rows[0][1])}; put quotes around its text, or separate the cells with |"
            )
    return rows


def _mean_words(cells: Sequence[str]) -> float:
    """The mean number of words with letters, in the cells that are not empty."""
    words = [word for cell in cells for word in plain_words(cell) if re.search(r"[^\W\d]", word)]
    return len(words) / max(sum(map(bool, cells)), 1)


def _guess_texts(path: Path, free: dict[int, list[str]]) -> list[int]:
    """Return the columns of text, the most preferred first.

    They are those with the most words. The last is preferred, as in LJSpeech it is normalised.
    """
    sizes = {place: _mean_words(cells) for place, cells in free.items() if any(cells)}
    places = [place for place in reversed(sizes) if 3 * sizes[place] >= 2 * max(sizes.values())]
    lettered = [place for place in reversed(sizes) if sizes[place]]
    rivals = [p for p in lettered if _could_be_names(free[places[0]], free[p])]
    if rivals and _repeats(free[places[0]]):
        # The texts are as short as names. A column that repeats less is likelier to hold them.
        places = [min(lettered, key=lambda place: _repeats(free[place]))]
    elif all(_repeats(free[place]) for place in rivals):
        return places
    log.warning(
        f"{path}: column {places[0] + 1} is taken as the text; if that is wrong, add a header such "
        "as `file|text|speaker`"
    )
    return places


def _repeats(cells: Sequence[str]) -> bool:
    return len(set(cells)) < len(cells)


def _could_be_names(cells: Sequence[str], texts: Sequence[str]) -> bool:
    """Speakers' names are short, and they are not another spelling of the text."""
    n_likely = sum(
        0 < len(cell.split()) <= _LONGEST_NAME
        and plain_words(cell) != plain_words(text)
        and not re.fullmatch(r"\d*[.,]\d+", cell)
        for cell, text in zip(cells, texts, strict=True)
    )
    return 2 * n_likely > len(cells)


def _is_of_speakers(cells: Sequence[str], texts: Sequence[str]) -> bool:
    return _repeats(cells) and _could_be_names(cells, texts)


def _entries(path: Path, recordings: Recordings) -> list[_Entry]:
    """Columns are known by a header, or else by what they hold."""
    rows, named = _rows(path, recordings), dict[str, int]()
    if rows and not any(map(recordings.find, rows[0][1])) and _header(rows[0][1]):
        is_before_rows = len(rows) > 1 and any(map(recordings.find, rows[1][1]))
        if "id" in _header(rows[0][1]) or is_before_rows:
            named = _header(rows.pop(0)[1])
    if not rows:
        raise WfstfeatError(f"{path}: is empty; write `id|text` on each line")
    width = max(*(len(cells) for _, cells in rows), *named.values(), 1) + 1
    columns = [["".join(cells[place : place + 1]) for _, cells in rows] for place in range(width)]
    with_audio = (p for p in [named.get("id", 0), *range(width)] if recordings.find(columns[p][0]))
    id_place = next(with_audio, named.get("id", 0))
    free = {p: cells for p, cells in enumerate(columns) if p not in (id_place, *named.values())}
    places = [named["text"]] if "text" in named else _guess_texts(path, free)
    speakers = columns[named["speaker"]] if "speaker" in named else [""] * len(rows)
    if places and not named.keys() & {"speaker", "text"}:
        others = (p for p in free if p != places[0] and _is_of_speakers(free[p], free[places[0]]))
        if (place := next(others, None)) is not None:
            speakers, places = free[place], [other for other in places if other != place]
    entries = []
    for index, (line, _) in enumerate(rows):
        name = columns[id_place][index]
        if not (text := next(filter(None, (columns[place][index] for place in places)), "")):
            raise WfstfeatError(f"{path}:{line}: expected `id|text`, found {name!r} alone")
        entries.append(_Entry(line, name, "_".join(speakers[index].split()) or "speaker", text))
    return entries


def read_listing(root: Path) -> dict[str, Split]:
    """Read a list. Its last tenth is the test set, and the tenth before that is the dev set."""
    path = root / "metadata.csv" if root.is_dir() else root
    if not path.is_file():
        raise WfstfeatError(f"{path}: does not exist; name the list of `id|text`, or its folder")
    recordings = Recordings(path.parent)
    rows = _entries(path, recordings)
    splits: dict[str, Split] = {}
    lines: dict[str, int] = {}
    n_held_out = int(_HELD_OUT_FRACTION * len(rows))
    names = recordings.names([row.name for row in rows])
    for place, (line, cell, speaker, text) in enumerate(rows):
        if not (audio := recordings.find(cell)):
            raise WfstfeatError(
                f"{path}:{line}: there is no recording {without_suffix(cell)!r} in {path.parent} "
                "or its folders; add it, or remove the line"
            )
        if lines.setdefault(key := re.sub(r"[\s/]", "_", names[place]), line) != line:
            raise WfstfeatError(f"{path}:{line}: {key} is on line {lines[key]} too; keep one")
        from_end = len(rows) - place
        part = (
            "test" if from_end <= n_held_out else "dev" if from_end <= 2 * n_held_out else "train"
        )
        utterance = Utterance(key, speaker, key, audio)
        splits.setdefault(part, Split()).add(utterance, plain_words(text))
    if numeric := [str(row.line) for row in rows if re.search(r"\d", row.text)]:
        log.warning(f"{path}: has digits, on lines {some_of(numeric)}; write numbers as words")
    if _HELD_OUT_FRACTION * len(rows) < 1:
        log.warning(f"{path}: has fewer than ten lines, so there is no dev set and no test set")
    return splits
