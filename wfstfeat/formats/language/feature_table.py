"""Tables that give each phone a value of each phonological feature."""

import csv
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.files import read_lines
from wfstfeat.formats.storage.outputs import write_text
from wfstfeat.formats.transcripts.tables import find_phones

log = logging.getLogger(__name__)

Row = tuple[tuple[str, ...], ...]  # by feature: its values, in time order

_COMMENT = re.compile(r'"?#')
_LONGEST_CODE = 2


@dataclass(frozen=True)
class FeatureTable:
    path: Path
    values: dict[str, tuple[str, ...]]  # by feature, sorted
    rows: dict[str, Row]  # by phone

    def rows_of(self, phones: Sequence[str]) -> list[Row | None]:
        return find_phones(phones, self.rows)


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return line.split()
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _header(line: str) -> tuple[str | None, list[str], int] | None:
    """Parse a header into its separator, its features and the index of the phone column.

    Returns None if the line is not a header.
    """
    separator = next((mark for mark in ",;\t" if mark in line), None)
    if separator == "\t" and '"' not in line:
        separator = None  # people mix tabs and spaces to line the columns up
    names = _cells(line, separator)
    places = [place for place, name in enumerate(names) if name.lower() in ("phone", "phoneme")]
    if not places or len(names) < 2 or (places[0] and separator is None):
        return None
    return separator, names[: places[0]] + names[places[0] + 1 :], places[0]


def _with_one_case(path: Path, rows: Mapping[str, Row]) -> dict[str, Row]:
    """Spell each value in the case that it first has, as spreadsheets add capitals unasked.

    A code of one or two letters, such as `s` or `S`, may differ from another by its case alone.
    """
    first_seen: dict[tuple[int, str], str] = {}
    alike: set[str] = set()

    def spelt(column: int, value: str) -> str:
        first = first_seen.setdefault((column, value.casefold()), value)
        if first != value and len(value) <= _LONGEST_CODE:
            alike.add(f"`{first}` and `{value}`")
            return value
        return first

    merged = {
        phone: tuple(tuple(spelt(column, v) for v in cell) for column, cell in enumerate(row))
        for phone, row in rows.items()
    }
    for pair in sorted(alike):
        log.warning(f"{path}: {pair} are taken as two values; if they are one, spell them alike")
    return merged


def read_feature_table(path: Path) -> FeatureTable:
    """Read a table. The header shows whether spaces, tabs, commas or semicolons separate cells."""
    lines = (entry for entry in read_lines(path) if not _COMMENT.match(entry[1]))
    number, header = next(((n, found) for n, line in lines if (found := _header(line))), (0, None))
    if not header or not (body := list(lines)):
        raise WfstfeatError(
            f"{path}: expected a header like `phone voicing manner`, and then a row for each phone"
        )
    separator, features, place = header
    if not all(features) or len(set(features)) < len(features):
        raise WfstfeatError(f"{path}:{number}: give each feature a name of its own")

    rows: dict[str, Row] = {}
    for number, line in body:
        if not (cells := _cells(line, separator)):
            continue
        phone = cells.pop(place) if place < len(cells) else ""
        row = tuple(tuple(value.strip() for value in cell.split(">")) for cell in cells)
        if not phone or len(row) != len(features) or not all(map(all, row)):
            raise WfstfeatError(
                f"{path}:{number}: expected a phone and {len(features)} values, found {line!r}"
            )
        if rows.setdefault(phone, row) != row:
            raise WfstfeatError(f"{path}:{number}: {phone} has a row already; keep one")
    if not rows:
        raise WfstfeatError(f"{path}: has no rows; add one for each phone")
    rows = _with_one_case(path, rows)
    values = {
        feature: tuple(sorted({value for row in rows.values() for value in row[column]}))
        for column, feature in enumerate(features)
    }
    return FeatureTable(path, values, rows)


def write_feature_table(
    path: Path | None, features: Sequence[str], rows: Mapping[str, Row]
) -> None:
    lines = [["phone", *features], *([phone, *map(">".join, row)] for phone, row in rows.items())]
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    padded = ("  ".join(map(str.ljust, cells, widths)).rstrip() for cells in lines)
    write_text(path, "".join(f"{line}\n" for line in padded))
