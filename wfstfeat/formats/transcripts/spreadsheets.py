"""Words in CSV, TSV and the like, with or without a header. Whisper's TSV is one of these."""

import logging
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.storage.files import uncompressed_name
from wfstfeat.formats.transcripts.records import (
    Record,
    field_named,
    fields_in,
    segmented_from,
    unit_of,
)
from wfstfeat.formats.transcripts.segments import (
    LONGEST_SECONDS,
    Segmented,
    clock_seconds,
    without_audio_suffix,
)

log = logging.getLogger(__name__)

_SUFFIXES = (".csv", ".tsv", ".psv")

_SEPARATORS = "\t|;,"
_MOST_TITLE_ROWS = 10
_NUMBER = re.compile(r"\+?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"\d{1,3}([., '\u00a0\u202f])\d{3}(\1\d{3})*([.,]\d+)?", re.ASCII)
_SLOWEST_LETTERS_A_SECOND = 0.25  # Speech has about 15, so 0.015 if milliseconds pass for seconds.


class Row(NamedTuple):
    line: int
    cells: list[str]


class Layout(NamedTuple):
    separator: str
    header_line: int  # 0 if no line has known names


def _rows(lines: Iterable[tuple[int, str]], separator: str) -> Iterator[Row]:
    """Split lines into cells, and leave out the empty rows.

    Whisper and Common Voice write quotation marks as they are, and the csv module would then join
    rows. So a cell is quoted only if its closing quote is followed by a separator or a line's end.
    """
    numbered = list(lines)
    text, mark = "".join(f"{line}\n" for _, line in numbered), re.escape(separator)
    inside = r'[^"\t]' if separator == "\t" else r'[^"|]' if separator == "|" else r'[^"]'
    pattern = rf'(?: *"((?:\\"(?![{mark}\n"])|{inside}|"")*+)" *|([^{mark}\n]*))([{mark}\n])'
    row = first = 0
    cells: list[str] = []
    for match in re.finditer(pattern, text):
        cells.append(match[2] if match[1] is None else re.sub(r'["\\]"', '"', match[1]))
        row += match[0].count("\n")
        if match[3] == "\n":
            if "".join(cells).strip():
                yield Row(numbered[first][0], cells)
            first, cells = row, []


def _names(row: Row) -> list[str]:
    return [cell.strip() for cell in row.cells]


def _is_header(rows: Sequence[Row], index: int, is_sheet: bool) -> bool:
    """A column of text is named, and so is another unless the file's own name says enough."""
    names = list(filter(None, _names(rows[index])))
    if not (fields := fields_in(names, True)):
        return False
    n_known = len({*fields.values(), *fields_in(names, False).values()})
    if is_sheet:
        return n_known > 1 or (not index and len(rows[0].cells) > 1 and not _has_digits(names[0]))
    # A line of prose may hold such words too, but among others, and among lines unlike it.
    are_names = all(len(name.split()) <= 3 for name in names) and not _has_digits(names[0])
    n_wide = sum(len(row.cells) >= len(names) - 1 and len(row.cells) > 1 for row in rows[index:])
    return (
        n_known > 1 and 4 * n_known >= len(names) and are_names and 2 * n_wide > len(rows) - index
    )


def _has_digits(text: str) -> bool:
    return any(map(str.isdecimal, text))


def _is_time(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip())) or clock_seconds(cell.strip()) is not None


def _begin_with_times(rows: Sequence[Row]) -> bool:
    return all(len(row.cells) > 1 and all(map(_is_time, row.cells[:2])) for row in rows)


def _are_ids(rows: Sequence[Row], column: int) -> bool:
    cells = (row.cells[column].strip() for row in rows)
    return all(re.fullmatch(r"(?=.*[\d_])[\w./\\-]+", cell, re.ASCII) for cell in cells)


def _has_unknown_header(rows: Sequence[Row]) -> bool:
    first, *others = (_has_digits(row.cells[0]) for row in rows)
    return bool(others) and all(others) and not first


def _has_tabbed_columns(rows: Sequence[Row], is_sheet: bool) -> bool:
    """Kaldi's text may have tabs too, so a table must show more than an id and its words."""
    firsts = "|".join(row.cells[0].strip() for row in rows)
    has_phrases = any(" " in cell.strip() for row in rows for cell in row.cells[2:])
    if _begin_with_times(rows) and any(row.cells[2:] for row in rows):
        return is_sheet or has_phrases or "." in firsts
    if is_sheet and 2 * sum(len(row.cells) > 1 for row in rows) > len(rows):
        return has_phrases or " " in firsts or _has_unknown_header(rows)
    return has_phrases and len({len(row.cells) for row in rows}) == 1 and _are_ids(rows, 0)


def _has_columns(rows: Sequence[Row], separator: str, is_sheet: bool) -> bool:
    """Whether rows without a header are a table."""
    if separator == "\t":
        return _has_tabbed_columns(rows, is_sheet)
    n_wide = sum(len(row.cells) > 1 for row in rows)
    if is_sheet:
        return 2 * n_wide > len(rows)
    if n_wide < len(rows):
        return False
    if separator == "|":
        return all(re.fullmatch(r"[\w./\\-]+", row.cells[0].strip()) for row in rows)
    # A sentence may begin with `1984, when` or `1,000 men`.
    is_prose = any(row.cells[0].isdecimal() and re.match(r" |\d{3}", row.cells[1]) for row in rows)
    return _are_ids(rows, 0) and not is_prose


def layout_of(path: Path, head: Sequence[tuple[int, str]]) -> Layout | None:
    """How the file is laid out, from its name and its first lines. None if it is no spreadsheet."""
    is_sheet = uncompressed_name(path).suffix.lower() in _SUFFIXES
    lines = [(n, line[:10_000]) for n, line in head if not line.startswith(("sep=", "#", ";;"))]
    tables = {separator: list(_rows(lines, separator)) for separator in _SEPARATORS}
    headers = [
        (-len(fields_in(_names(row), True)), row.line, separator)
        for separator, rows in tables.items()
        for index, row in enumerate(rows[:_MOST_TITLE_ROWS])
        if _is_header(rows, index, is_sheet)
    ]
    if headers:
        _, line, separator = min(headers)
        return Layout(separator, line)
    fitting = [s for s, rows in tables.items() if rows and _has_columns(rows, s, is_sheet)]
    if not fitting and lines and all(re.match(r'"[^"\t]*"\t', line) for _, line in lines):
        return Layout("\t", 0)
    if fitting:
        # A comma may be a decimal point or a part of the text, and so may a semicolon.
        is_first = {s: all(" " not in row.cells[0].strip() for row in tables[s]) for s in fitting}
        return Layout(max(fitting, key=is_first.__getitem__), 0)
    if is_sheet and lines and fields_in([lines[0][1]], True):
        return Layout("\t", lines[0][0])
    return None


def _guessed_header(path: Path, rows: list[Row], separator: str) -> tuple[list[str], list[Row]]:
    """Names for the columns, and the rows without a header whose names we do not know."""
    is_id = field_named(rows[0].cells[0]) in ("id", "audio")
    if len(rows) > 1 and (is_id or _has_unknown_header(rows)):
        if len(rows[0].cells) > 1 and any(map(field_named, rows[0].cells[1:])):
            raise WfstfeatError(f"{path}:{rows[0].line}: names no column of words; call it text")
        log.info(f"{path}:{rows[0].line}: is taken as a header")
        rows = rows[1:]
    if _begin_with_times(rows) and any(row.cells[2:] for row in rows):
        return ["start", "end", "text"], rows
    key = "audio" if without_audio_suffix(first := rows[0].cells[0]) != first else "id"
    widths = {len(row.cells) for row in rows}
    has_phrases_first = key == "id" and any(" " in row.cells[0].strip() for row in rows)
    if widths == {2} and has_phrases_first and _are_ids(rows, 1):
        return ["text", "audio"], rows
    if widths == {3} and separator == "|":  # LJSpeech's last column is the normalised text
        return [key, "", "text"], rows
    if len(widths) > 1 or max(widths) < 3 or all(row.cells[2][:1] == " " for row in rows):
        return [key, "text"], rows
    columns = list(zip(*(row.cells for row in rows), strict=True))
    phrases = [i for i, cells in enumerate(columns) if i and any(" " in c.strip() for c in cells)]
    if len(phrases) != 1:
        raise WfstfeatError(
            f"{path}:{rows[0].line}: has {len(columns)} columns ({some_of(_names(rows[0]), 4)}), "
            "and which holds the words is not clear; name them id and text in a first row"
        )
    return [key, *("text" if index in phrases else "" for index in range(1, len(columns)))], rows


def _fitted(path: Path, row: Row, names: Sequence[str], text: int, separator: str) -> list[str]:
    """One cell for each column. Extra cells at the end are separators within the text."""
    cells = row.cells
    if any(map(str.strip, cells[len(names) :])):
        if any(names[text + 1 :]):
            raise WfstfeatError(
                f"{path}:{row.line}: has {len(cells)} cells for {len(names)} columns; put a text "
                f"that holds {separator!r} in quotes"
            )
        cells = [*cells[:text], separator.join(cells[text:]).rstrip(separator)]
    return [" ".join(cell.split()) for cell in cells] + [""] * (len(names) - len(cells))


def _number(cell: str, is_grouped: bool = False) -> float | None:
    if is_grouped and (match := _GROUPED.fullmatch(cell)):
        cell = cell.replace(match[1], "")
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def _in_seconds(
    path: Path, rows: Sequence[tuple[int, dict[str, str]]], fields: dict[str, str]
) -> list[dict[str, float]]:
    """Each row's times. If the header names no unit, the rate of speech tells it."""
    names: list[str] = [name for name in ("start", "end", "duration") if name in fields]
    cells = [row[name] for _, row in rows for name in names]
    # 1,180 is over a thousand only if another number, or the order of two, rules out a decimal.
    is_grouped = any(re.search(r"\d[ '\u00a0\u202f]\d|[.,]\d+[.,]", cell) for cell in cells)
    is_grouped |= all(re.fullmatch(r"\d{1,3}([.,]\d{3})?", cell) for cell in cells) and any(
        (_number(row.get("start", "")) or 0) > (_number(row.get("end", "")) or math.inf)
        for _, row in rows
    )
    needed = {name for _, row in rows for name in names if row[name] and name != "duration"}
    times: list[dict[str, float]] = []
    for line, row in rows:
        times.append({})
        for name in (name for name in names if row[name] or (row["text"] and name in needed)):
            cell = unicodedata.normalize("NFKC", row[name])
            if (time := clock_seconds(cell)) is None:
                time = _number(cell, is_grouped)
            if time is None or time > LONGEST_SECONDS:
                raise WfstfeatError(
                    f"{path}:{line}: its {fields[name]} is {row[name][:40]!r}; write seconds, "
                    "milliseconds or h:mm:ss"
                )
            times[-1][name] = time
    seconds = sum(t.get("duration", t.get("end", 0) - t.get("start", 0)) for t in times)
    n_letters = sum(len(row["text"]) for _, row in rows)
    is_slow = 0 < n_letters < _SLOWEST_LETTERS_A_SECOND * seconds and ":" not in "".join(cells)
    units = {name: unit_of(fields[name]) or (0.001 if is_slow else 1) for name in names}
    return [{name: round(time * units[name], 6) for name, time in own.items()} for own in times]


def _record(place: str, row: dict[str, str], times: dict[str, float]) -> Record:
    start, end = times.get("start"), times.get("end")
    if end is None and "duration" in times:
        end = (start or 0) + times["duration"]
    confidence = _number(row.get("confidence", ""))
    return Record(
        place,
        row["text"],
        id=row.get("id", ""),
        audio=row.get("audio", ""),
        recording=row.get("recording", ""),
        channel=row.get("channel", ""),
        speaker=row.get("speaker", ""),
        start=start,
        end=end,
        confidence=confidence if confidence is not None and confidence <= 1 else None,
    )


def parse_sheet(
    path: Path, lines: Iterable[tuple[int, str]], layout: Layout, is_reference: bool
) -> Segmented:
    separator, header_line = layout
    kept = (
        (number, line)
        for number, line in lines
        if number >= header_line and not line.startswith(("sep=", "# ", ";;"))
    )
    rows = list(_rows(kept, separator))
    if header_line and rows:
        names = _names(rows[0])
        rows = [row for row in rows[1:] if _names(row) != names]  # files may have been joined
        # The tab before pandas's header was stripped with the line's other white space.
        is_indexed = all(row.cells[0].isdecimal() for row in rows) and separator == "\t"
        if is_indexed and 2 * sum(len(row.cells) == len(names) + 1 for row in rows) > len(rows):
            names = ["", *names]
    elif rows:
        names, rows = _guessed_header(path, rows, separator)
    if not rows or not (fields := fields_in(names, is_reference)):
        return segmented_from(path, "spreadsheet", [Record(str(path), "", start=0, end=0)])
    if not fields.keys() & {"id", "audio", "recording", "start"} and names[0] not in (
        "",
        *(fields_in(names, side)["text"] for side in (True, False)),
        *fields.values(),
    ):
        fields["id"] = names[0]
    columns = {field: names.index(name) for field, name in fields.items()}
    table = [
        (row.line, {field: cells[column] for field, column in columns.items()})
        for row in rows
        for cells in [_fitted(path, row, names, columns["text"], separator)]
        if cells[columns["text"]] or cells[0].lower() not in ("total", "sum")
    ]
    times = _in_seconds(path, table, fields)
    records = [_record(f"{path}:{n}", row, own) for (n, row), own in zip(table, times, strict=True)]
    return segmented_from(path, "spreadsheet", records)
