"""Text files of one entry a line: keyed tables, transcripts and symbol tables."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.files import read_lines
from wfstfeat.formats.storage.outputs import write_text

SENTENCE_START, SENTENCE_END, UNKNOWN_WORD = "<s>", "</s>", "<unk>"

Value = TypeVar("Value")

_NO_SOUNDS = ("sil", "spn", "<unk>", "<s>", "</s>", "<eps>")
_MARKER = re.compile(r"<.+>|\[.+\]")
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
    is_doubtful: bool = False  # whether the ids may really be the first words of plain text


def is_marker(word: str) -> bool:
    """Whether the word stands for no spoken letters, as <unk> and [noise] do."""
    return bool(_MARKER.fullmatch(word))


def split_words(text: str) -> list[str]:
    return [word for word in text.split() if word not in (SENTENCE_START, SENTENCE_END)]


def is_trn(lines: Iterable[str]) -> bool:
    return all(map(_TRN_LINE.fullmatch, lines))


def parse_transcripts(path: Path, numbered: Iterable[tuple[int, str]]) -> Transcripts:
    """Parse lines of `id word word…`, or of `word word… (id)` if every line has that form."""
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
    """Read an OpenFst symbol table in text form, as a map from numbers to symbols."""
    symbols: dict[int, str] = {}
    for number, line in read_lines(path):
        fields = line.split()
        if len(fields) != 2 or not re.fullmatch(r"\d{1,9}", fields[1]) or int(fields[1]) in symbols:
            raise WfstfeatError(
                f"{path}:{number}: expected a symbol and its own number: {line[:100]!r}"
            )
        symbols[int(fields[1])] = fields[0]
    return symbols


def find_in_any_case(names: Iterable[str], ids: Mapping[str, int]) -> list[int | None]:
    """Each word's id, or failing that the id of the word in another case."""
    folded = {name.casefold(): index for name, index in ids.items()}
    return [ids.get(name, folded.get(name.casefold())) for name in names]


def find_phones(names: Sequence[str], known: Mapping[str, Value]) -> list[Value | None]:
    """Look up each phone in `known`, or failing that the phone without its stress digit.

    In SAMPA `e` and `E` are two sounds. So case is ignored only if `names` are all in one case,
    and `known` has no such pair.
    """
    sides = [{name for name in side if name.lower() not in _NO_SOUNDS} for side in (names, known)]
    uses_case = any(len({name.casefold() for name in side}) < len(side) for side in sides)
    uses_case |= all(any(map(test, sides[0])) for test in (str.islower, str.isupper))
    folded = {name.casefold(): value for name, value in known.items()}

    def find(name: str) -> Value | None:
        if name in known or (uses_case and name.lower() not in _NO_SOUNDS):
            return known.get(name)
        return folded.get(name.casefold())

    return [find(n.rstrip("012")) if (found := find(n)) is None else found for n in names]
