"""Tables that give each phone a value of each phonological feature."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.files import read_lines

_COMMENT = re.compile(r'"?#')


@dataclass(frozen=True)
class FeatureTable:
    path: Path
    values: dict[str, tuple[str, ...]]  # by feature, sorted
    rows: dict[str, tuple[tuple[str, ...], ...]]  # by phone and feature: its values, in time order

    def row(self, phone: str) -> tuple[tuple[str, ...], ...] | None:
        """Failing the name as it is, that in another case or without a stress digit."""
        plain = phone.rstrip("012")
        names = (phone, phone.lower(), phone.upper(), plain, plain.lower(), plain.upper())
        return next((self.rows[name] for name in names if name in self.rows), None)


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return line.split()
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def read_feature_table(path: Path) -> FeatureTable:
    """Columns lie between spaces, tabs, commas or semicolons, as in the header."""
    lines = [(number, line) for number, line in read_lines(path) if not _COMMENT.match(line)]
    headers = [i for i, (_, line) in enumerate(lines) if re.match(r'(?i)"?phones?\b', line)]
    if not headers or not lines[headers[0] + 1 :]:
        raise WfstfeatError(
            f"{path}: expected a header like `phone voicing manner`, and then a row for each phone"
        )
    (number, header), *body = lines[headers[0] :]
    separator = next((mark for mark in ",;" if mark in header), None)
    if separator is None and '"' in header:
        separator = "\t" if "\t" in header else None
    features = _cells(header, separator)[1:]
    if not features or not all(features) or len(set(features)) < len(features):
        raise WfstfeatError(f"{path}:{number}: give each feature a name of its own")

    rows: dict[str, tuple[tuple[str, ...], ...]] = {}
    for number, line in body:
        if not (cells := _cells(line, separator)):
            continue
        row = tuple(tuple(value.strip() for value in cell.split(">")) for cell in cells[1:])
        if len(row) != len(features) or not all(map(all, row)):
            raise WfstfeatError(
                f"{path}:{number}: expected a phone and {len(features)} values, found {line!r}"
            )
        if rows.setdefault(cells[0], row) != row:
            raise WfstfeatError(f"{path}:{number}: {cells[0]} has a row already; keep one")
    values = {
        feature: tuple(sorted({value for row in rows.values() for value in row[column]}))
        for column, feature in enumerate(features)
    }
    return FeatureTable(path, values, rows)
