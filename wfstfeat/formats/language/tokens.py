"""The names of a CTC network's columns, and the spelling of words in them."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.language.lexicon import Lexicon, Pronunciation
from wfstfeat.formats.storage.files import read_lines

_BLANKS = ("<blk>", "<blank>", "[blank]", "<ctc>", "<b>", "<pad>", "[pad]", "<eps>", "_")
_SEPARATORS = ("|", "<space>", "[space]", " ", "▁", "Ġ")
_WORD_STARTS, _CONTINUATION = ("▁", "Ġ"), "##"
_SPECIAL = re.compile(r"<.+>|\[.+\]")
_MOST_SPELLINGS = 4


@dataclass(frozen=True)
class Tokens:
    path: Path
    names: tuple[str, ...]  # by column
    blank: int
    word_delimiter: str | None = None  # the separator's name, where a model states it

    @cached_property
    def word_start(self) -> str:
        """What marks the first piece of a word, if anything."""
        if self.word_delimiter in set(self.names) - set(_WORD_STARTS):
            return ""
        marks = (name[0] for name in self.names if len(name) > 1 and name[0] in _WORD_STARTS)
        return next(marks, "")

    @cached_property
    def separator(self) -> int | None:
        candidates = (self.word_delimiter or "", *_SEPARATORS)
        found = [name for name in candidates if name and name in self.names and not self.word_start]
        return self.names.index(found[0]) if found else None

    @cached_property
    def continuation(self) -> str:
        """What marks the later pieces of a word, if anything."""
        continues = any(name.startswith(_CONTINUATION) and name.strip("#") for name in self.names)
        return _CONTINUATION if continues and not self.word_start else ""

    @property
    def marks_boundaries(self) -> bool:
        """Whether the tokens show where one word ends and the next begins."""
        return bool(self.word_start or self.continuation) or self.separator is not None

    def separates(self, column: int) -> bool:
        """Whether the token stands between words, and has no letters."""
        is_bare_mark = bool(self.word_start) and self.names[column] == self.word_start
        return column != self.blank and (column == self.separator or is_bare_mark)

    def begins_word(self, column: int) -> bool:
        """Whether the token is a piece that can only come first in a word."""
        name = self.names[column]
        if self.continuation:
            return not name.startswith(self.continuation)
        return bool(self.word_start) and name.startswith(self.word_start)

    def text(self, column: int) -> str:
        """The letters that the token adds to a word. Special tokens such as <s> have none."""
        name = self.names[column]
        if column == self.blank or self.separates(column) or _SPECIAL.fullmatch(name):
            return ""
        return name.removeprefix(self.word_start or self.continuation)

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.names) if column != self.blank}

    def columns_of(self, word: str, names: Sequence[str], place: str) -> list[int]:
        """The columns of a spelling that a lexicon gives for a word."""
        if unknown := [name for name in names if name not in self._columns]:
            raise WfstfeatError(
                f"{place}: {word} uses {unknown[0]}, which is no token of {self.path}; "
                f"respell it with those ({some_of(self._columns, 30)})"
            )
        columns = [self._columns[name] for name in names]
        # Flashlight's lexicons end each spelling with the word separator.
        return columns[:-1] if len(columns) > 1 and columns[-1] == self.separator else columns


def _columns_in_json(path: Path, text: str) -> list[tuple[str, int]]:
    try:
        table = json.loads(text)
        pairs = table.items() if isinstance(table, dict) else map(reversed, enumerate(table))
        return [(str(name), int(column)) for name, column in pairs]
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise WfstfeatError(f'{path}: is not JSON like {{"a": 0, "b": 1}} ({error})') from None


def _columns(path: Path) -> list[tuple[str, int]]:
    """A token that is a space leaves only its number on its line, or an empty line."""
    lines = dict(read_lines(path))
    if ".json" in map(str.lower, path.suffixes):
        return _columns_in_json(path, "\n".join(lines.values()))
    rows = [line.split() for line in lines.values()]
    if all(re.fullmatch(r"\d{1,18}", row[-1]) for row in rows) and 2 in map(len, rows):
        pairs = [(" ".join(row[:-1]) or " ", int(row[-1])) for row in rows]
        while pairs and re.fullmatch(r"#\d+", pairs[-1][0]):  # k2 lists disambiguation symbols
            pairs.pop()
        return pairs
    numbers = range(1, max(lines, default=0) + 1)
    return [(lines.get(number, " ").split("\t")[0], number - 1) for number in numbers]


def read_token_names(path: Path) -> list[str]:
    return names_by_column(path, _columns(path))


def names_by_column(path: Path, columns_of_names: Iterable[tuple[str, int]]) -> list[str]:
    pairs = sorted(columns_of_names, key=lambda pair: pair[1])
    names = [name for name, _ in pairs]
    if len(names) < 2:
        raise WfstfeatError(f"{path}: has too few tokens; write `token column` on each line")
    columns = dict(pairs)
    for wanted, (name, column) in enumerate(pairs):
        if not wanted == column == columns[name]:
            raise WfstfeatError(
                f"{path}: has {name!r} at column {column}; list each token once, with the columns "
                "from 0 up, and none left out"
            )
    return names


def read_tokens(path: Path, blank: str | None) -> Tokens:
    return with_blank(path, read_token_names(path), blank)


def with_blank(path: Path, names: list[str], blank: str | None) -> Tokens:
    """`blank` is a name or a column, which may be the one after the last."""
    if blank and blank.isdecimal() and int(blank) <= len(names):
        return Tokens(path, (*names, "<blank>")[: max(len(names), int(blank) + 1)], int(blank))
    folded = [name.casefold() for name in names]
    for name in [blank.casefold()] if blank else _BLANKS:
        if name in folded:
            return Tokens(path, tuple(names), folded.index(name))
    raise WfstfeatError(
        f"{path}: has no {blank or 'blank'} among {some_of(names)}; give --blank the blank's name "
        f"or column, which is {len(names)} if it follows the last token"
    )


class SpelledLexicon(Lexicon):
    """Any word, in the fewest tokens that spell it: as it is, or else in lower or upper case."""

    def __init__(self, tokens: Tokens) -> None:
        super().__init__(tokens.path, {})
        reserved = (tokens.blank, tokens.separator)
        self._names = {name for column, name in enumerate(tokens.names) if column not in reserved}
        self._start = tokens.word_start
        self._continuation = tokens.continuation

    def _spellings(self, text: str) -> list[tuple[str, ...]]:
        best: list[list[tuple[str, ...]]] = [[()]]
        for end in range(1, len(text) + 1):
            pieces = (self._continuation * bool(begin) + text[begin:end] for begin in range(end))
            ways = [
                (*way, piece)
                for piece, before in zip(pieces, best, strict=True)
                if piece in self._names
                for way in before
            ]
            fewest = min(map(len, ways), default=0)
            best.append([way for way in ways if len(way) == fewest][-_MOST_SPELLINGS:])
        return best[-1]

    def pronunciations(self, word: str) -> list[Pronunciation]:
        if word not in self.entries:
            forms = () if re.fullmatch(r"<.*>", word) else (word, word.lower(), word.upper())
            ways = next(filter(None, (self._spellings(self._start + form) for form in forms)), [])
            self.entries[word] = [Pronunciation(way, 0.0, 0) for way in ways]
        return self.entries[word]
