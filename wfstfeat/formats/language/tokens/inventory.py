"""A CTC network's tokens, and what each adds to the text."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.language.tokens.byte_names import BYTE_TOKEN, byte_table
from wfstfeat.formats.transcripts.tables import is_marker

SEPARATORS = ("|", "<space>", "[space]", " ", "▁", "Ġ", "<sp>", "<spc>")
_NO_LETTERS = re.compile(r"[\x00-\x1f\x7f]")


def is_special(name: str) -> bool:
    """Whether a name is that of a mark such as <s> or [UNK], and not of letters."""
    return is_marker(name) and not BYTE_TOKEN.fullmatch(name)


def word_start_of(names: Sequence[str]) -> str:
    """The mark on the first pieces of words. One that is also plain text must be common."""
    for mark, least in (("▁", 0), ("Ġ", 0), (" ", 0.1), ("_", 0.1)):
        marked = (name for name in names if name[:1] == mark and name.strip(mark))
        if sum(not is_special(name) for name in marked) > least * len(names):
            return mark
    return ""


@dataclass(frozen=True)
class Tokens:
    """Word boundaries are shown by a separator, by one of four marks on pieces, or not at all."""

    path: Path
    names: tuple[str, ...]  # by column
    blank: int
    word_delimiter: str | None = None  # the separator's name, where a model states it
    special: frozenset[str] = frozenset()  # names that a model states to be no text

    @cached_property
    def word_start(self) -> str:
        """What marks the first piece of a word, if anything."""
        mark = word_start_of(self.names)
        if mark and self.word_delimiter in set(self.names) - {mark}:
            # A tokenizer may state its default delimiter although its pieces do not use it.
            n_marked = sum(name.startswith(mark) for name in self.names)
            return mark if n_marked > max(0.1 * len(self.names), 2) else ""
        return mark

    @cached_property
    def continuation(self) -> str:
        """What marks the later pieces of a word, if anything."""
        continues = any(name.startswith("##") and name.strip("#") for name in self.names)
        return "##" if continues and not self.word_start else ""

    @cached_property
    def _suffix(self) -> str:
        """What marks the last piece of a word, or with @@ all the pieces before the last."""
        for mark in () if self.word_start or self.continuation else ("</w>", "▁", "@@"):
            if any(name.endswith(mark) and name.replace(mark, "") for name in self.names):
                return mark
        return ""

    @cached_property
    def separator(self) -> int | None:
        """The token between words, where pieces do not mark the boundaries themselves."""
        if self.word_start or self._suffix:
            return None
        columns = {name.lower(): column for name, column in self._columns.items()} | self._columns
        stated = () if self.word_delimiter is None else (self.word_delimiter,)
        usual = (name for name in SEPARATORS if name not in self.special)
        return next((columns[name] for name in (*stated, *usual) if name in columns), None)

    @property
    def marks_word_ends(self) -> bool:
        return bool(self._suffix)

    @property
    def marks_boundaries(self) -> bool:
        """Whether the tokens show where one word ends and the next begins."""
        has_marks = bool(self.word_start or self.continuation or self._suffix)
        return has_marks or self.separator is not None

    def _unmarked(self, name: str) -> str:
        if self.word_start:
            return name.lstrip(self.word_start)
        return name.removeprefix(self.continuation).removesuffix(self._suffix)

    @cached_property
    def _byte_table(self) -> Mapping[str, int] | None:
        pieces = [self._unmarked(name) for name in self._columns if not self._is_special(name)]
        space = self.word_start if self.separator is None else self.names[self.separator]
        return byte_table(pieces, space)

    @cached_property
    def has_bytes(self) -> bool:
        """Whether a character may be spread over several tokens, as its bytes in UTF-8."""
        return self._byte_table is not None or any(map(BYTE_TOKEN.fullmatch, self.names))

    def _is_special(self, name: str) -> bool:
        return name in self.special or (is_special(name) and name != self._suffix)

    def _read(self, column: int) -> str:
        """The token's text. That of a token between words is a space."""
        name = self.names[column]
        if column == self.separator:
            return " "
        if column == self.blank or not name or self._is_special(name):
            return ""
        text = self._unmarked(name)
        if byte := BYTE_TOKEN.fullmatch(name):
            text = bytes.fromhex(byte[1]).decode(errors="surrogateescape")
        elif table := self._byte_table:
            text = bytes(table[letter] for letter in text).decode(errors="surrogateescape")
        return "" if _NO_LETTERS.search(text) else text.strip() or " "

    @cached_property
    def _texts(self) -> list[str]:
        return [self._read(column) for column in range(len(self.names))]

    def separates(self, column: int) -> bool:
        """Whether the token stands between words, and has no letters."""
        return self._texts[column] == " "

    def begins_word(self, column: int) -> bool:
        """Whether the token is a piece that is marked as the first of a word."""
        name = self.names[column]
        if self.continuation:
            return not name.startswith(self.continuation)
        return bool(self.word_start) and name.startswith(self.word_start)

    def ends_word(self, column: int) -> bool:
        """Whether the token is a piece that is marked as the last of a word."""
        if not (self._suffix and self.text(column)):
            return False
        is_marked = self.names[column].endswith(self._suffix)
        return not is_marked if self._suffix == "@@" else is_marked

    def text(self, column: int) -> str:
        """The letters that the token adds to a word. Special tokens such as <s> have none.

        Bytes that are only part of a character are escaped, as `surrogateescape` does it.
        """
        return self._texts[column].strip(" ")

    def is_silent(self, column: int) -> bool:
        """Whether the token leaves no trace in the text, although it is not the blank."""
        return column != self.blank and not self._texts[column]

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.names) if column != self.blank}

    @cached_property
    def _listed_columns(self) -> dict[str, int]:
        """Accents are composed when a lexicon is read."""
        composed = {unicodedata.normalize("NFC", name): c for name, c in self._columns.items()}
        return composed | self._columns

    def columns_of(self, word: str, names: Sequence[str], place: str) -> list[int]:
        """The columns of a spelling that a lexicon gives for a word."""
        if unknown := [name for name in names if name not in self._listed_columns]:
            raise WfstfeatError(
                f"{place}: {word} uses {unknown[0]}, which is no token of {self.path}; "
                f"respell it with those ({some_of(self._columns, 30)})"
            )
        columns = [self._listed_columns[name] for name in names]
        # Flashlight's lexicons end each spelling with the word separator.
        return columns[:-1] if len(columns) > 1 and columns[-1] == self.separator else columns
