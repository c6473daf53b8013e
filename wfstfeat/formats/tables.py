"""Text files of one entry a line: keyed tables, transcripts and symbol tables."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.files import read_lines, write_text

SENTENCE_START, SENTENCE_END, UNKNOWN_WORD = "<s>", "</s>", "<unk>"

_TRN_LINE = re.compile(r"(.*)\(([^()\s]+)(?:\s+-?\d+)?\)")  # Sphinx adds a score to the id


def read_table(
    path: Path, *, holds_paths: bool = False, has_comments: bool = False
) -> dict[str, tuple[int, str]]:
    """Each line's first field, mapped to its line number and the rest of the line."""
    lines = read_lines(path, compose_accents=not holds_paths)
    rows = [_split_key(number, line) for number, line in lines]
    return _keyed(path, [row for row in rows if not (has_comments and row[1] == "#")])


def _split_key(number: int, line: str) -> tuple[int, str, str]:
    key, *rest = line.split(None, 1)
    return number, key, "".join(rest)


def _keyed(path: Path, rows: list[tuple[int, str, str]]) -> dict[str, tuple[int, str]]:
    table: dict[str, tuple[int, str]] = {}
    for number, key, rest in rows:
        if key in table:
            raise WfstfeatError(
                f"{path}:{number}: the id {key} is on line {table[key][0]} too; keep one of them"
            )
        table[key] = number, rest
    return table


def write_table(path: Path, table: Mapping[str, object]) -> None:
    write_text(path, "".join(f"{key} {table[key]}".rstrip() + "\n" for key in sorted(table)))


class Transcripts(NamedTuple):
    is_trn: bool
    lines: dict[str, tuple[int, str]]  # by id: the line's number, and its words


def split_words(text: str) -> list[str]:
    return [word for word in text.split() if word not in (SENTENCE_START, SENTENCE_END)]


def parse_transcripts(path: Path, numbered: Iterable[tuple[int, str]]) -> Transcripts:
    """Lines of `id word word…`, or of `word word… (id)` if every line has that form."""
    lines = [(number, line) for number, line in numbered if not line.startswith(";;")]
    trn = [(number, m[2], m[1]) for number, line in lines if (m := _TRN_LINE.fullmatch(line))]
    if len(trn) == len(lines):
        return Transcripts(True, _keyed(path, trn))
    if trn and path.suffix.lower() == ".trn":
        number = next(number for number, line in lines if not _TRN_LINE.fullmatch(line))
        raise WfstfeatError(f"{path}:{number}: does not end in `(id)`; add the utterance's id")
    return Transcripts(False, _keyed(path, [_split_key(number, line) for number, line in lines]))


def read_transcripts(path: Path) -> dict[str, tuple[str, ...]]:
    lines = parse_transcripts(path, read_lines(path)).lines
    return {key: tuple(split_words(text)) for key, (_, text) in lines.items()}


def read_symbols(path: Path) -> dict[int, str]:
    """An OpenFst symbol table in text form, by number."""
    symbols: dict[int, str] = {}
    for number, line in read_lines(path):
        fields = line.split()
        if len(fields) != 2 or not fields[1].isdecimal() or int(fields[1]) in symbols:
            raise WfstfeatError(f"{path}:{number}: expected a symbol and its own number: {line!r}")
        symbols[int(fields[1])] = fields[0]
    return symbols


def find_in_any_case(names: Iterable[str], ids: Mapping[str, int]) -> list[int | None]:
    """Each name's id, or failing that the id of the name in another case."""
    folded = {name.casefold(): index for name, index in ids.items()}
    return [ids.get(name, folded.get(name.casefold())) for name in names]
