"""Pronunciation dictionaries in the styles of Sphinx, CMUdict, Kaldi, MFA, HTK and Julius."""

import logging
import math
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.language.letter_rules import LetterRules
from wfstfeat.formats.storage.container import kind_of
from wfstfeat.formats.storage.files import read_lines
from wfstfeat.formats.toolkits.htk_strings import unescape

log = logging.getLogger(__name__)

_VARIANT_MARK = re.compile(r"(?<=.)\(\d+\)$")
# A probability has a point or an exponent; a bare digit is a phone in SAMPA.
_FRACTION = re.compile(r"(\d+\.\d*|\d*[.,]\d+)([eE][-+]?\d+)?|\d+[eE]-\d+")
_COMMENT_LINE = (";;;", "##", "# ")
_COMMENT = re.compile(r"\s#(\s.*|\d+)?$")  # or Kaldi's mark for a homophone
_OUTPUT = re.compile(r"(\S+)\s+\[([^\[\]]*)\]\s+(?!\[)(.+)")

_Row = tuple[int, str, tuple[str, ...]]  # a line's number, its word, and its other fields


class Pronunciation(NamedTuple):
    phones: tuple[str, ...]
    cost: float
    line: int


class Lexicon:
    def __init__(self, path: Path, entries: dict[str, list[Pronunciation]]) -> None:
        self.path = path
        self.entries = entries

    @cached_property
    def _folded(self) -> dict[str, str]:
        return {word.casefold(): word for word in reversed(self.entries)}

    def pronunciations(self, word: str) -> list[Pronunciation]:
        """Look up `word`, or failing that the word in another case. Returns [] if it is unknown."""
        return self.entries.get(word) or self.entries.get(self._folded.get(word.casefold(), ""), [])

    def phones(self) -> list[str]:
        entries = self.entries.values()
        return sorted({phone for entry in entries for variant in entry for phone in variant.phones})

    def lists(self, word: str) -> bool:
        """Tell whether the lexicon has the word, so that its pronunciation is not a guess."""
        return bool(self.pronunciations(word))

    def place_of(self, word: str, line: int) -> str:
        """Where a pronunciation of the word comes from, for a message."""
        return f"{self.path}:{line}" if line else str(self.path)

    def report_guesses(self, words: Iterable[str]) -> None:
        if guessed := [
            w for w in dict.fromkeys(words) if self.pronunciations(w) and not self.lists(w)
        ]:
            examples = some_of(
                f"{w} ({' '.join(self.pronunciations(w)[0].phones)})" for w in guessed
            )
            log.warning(
                f"guessed how to say {examples}; to correct that, list the word and its phones in "
                "the file of --pronunciations, or of --lexicon if the command has no such option"
            )


class GuessingLexicon(Lexicon):
    """A lexicon that gets its pronunciations from letter-to-sound rules."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, {})
        self._rules = LetterRules.load(path)
        self._found: dict[str, list[Pronunciation]] = {}

    def pronunciations(self, word: str) -> list[Pronunciation]:
        if word not in self._found:
            self._found[word] = [Pronunciation(phones, 0.0, 0) for phones in self._rules(word)]
        return self._found[word]

    def phones(self) -> list[str]:
        return self._rules.phones()

    def lists(self, word: str) -> bool:
        return self._rules.has_learned(word)


class _LayeredLexicon(Lexicon):
    """A word has the pronunciations of the upper lexicon, or failing that those of the lower."""

    def __init__(self, path: Path, upper: Lexicon, lower: Lexicon) -> None:
        super().__init__(path, lower.entries | upper.entries)
        self._upper, self._lower = upper, lower

    def pronunciations(self, word: str) -> list[Pronunciation]:
        return self._upper.pronunciations(word) or self._lower.pronunciations(word)

    def phones(self) -> list[str]:
        return sorted({*self._upper.phones(), *self._lower.phones()})

    def lists(self, word: str) -> bool:
        return self._upper.lists(word) or self._lower.lists(word)

    def place_of(self, word: str, line: int) -> str:
        source = self._upper if self._upper.pronunciations(word) else self._lower
        return source.place_of(word, line)


def _rows(path: Path) -> Iterator[_Row]:
    for number, line in read_lines(path):
        if line.startswith(_COMMENT_LINE):
            continue
        word, *fields = (_COMMENT.sub("", line) if "#" in line else line).split()
        if "[" in line and (match := _OUTPUT.fullmatch(" ".join([word, *fields]))):
            # Julius has a class's number where HTK has the word.
            word = "_".join(match[2].split()) if word.isdecimal() and match[2] else word
            fields = match[3].split()
        word = unescape(word) if "\\" in word else word
        word = _VARIANT_MARK.sub("", word) if "(" in word else word
        yield number, word, tuple(map(sys.intern, fields))


def _is_one_a_probability(rows: Sequence[_Row]) -> bool:
    """Tell whether a `1` after a word is a probability.

    Spreadsheets write 1.0 as 1, but `1` can also be a SAMPA vowel or a numbered phone.
    """
    firsts = {fields[0] for _, _, fields in rows if len(fields) > 1}
    if "1" not in firsts:
        return False
    if all(len(fields) > 1 for _, _, fields in rows) and all(
        first == "1" or _FRACTION.fullmatch(first) for first in firsts
    ):
        return True
    return any(map(_FRACTION.fullmatch, firsts)) and not any(f[-1:] == ("1",) for _, _, f in rows)


def _count_numbers(fields: Sequence[str], is_one_a_probability: bool) -> int:
    """Count the leading numbers: a probability, and up to three of Kaldi's silence statistics."""
    if not fields or not (
        _FRACTION.fullmatch(fields[0]) or (is_one_a_probability and fields[0] == "1")
    ):
        return 0
    are_fractions = [bool(_FRACTION.fullmatch(field)) for field in fields[1:4]]
    if any(are_fractions) and all(
        f or s.isdecimal() for f, s in zip(are_fractions, fields[1:], strict=False)
    ):
        return 1 + len(are_fractions)
    return 1 + [*are_fractions, False].index(False)


def holds_rules(path: Path) -> bool:
    return path.is_file() and bool(kind_of(path))


def read_lexicon(path: Path) -> Lexicon:
    """Read lines of `word [probability [three silence numbers]] phone…`, or a rules file."""
    if holds_rules(path):
        return GuessingLexicon(path)
    entries: dict[str, list[Pronunciation]] = {}
    rows, seen = list(_rows(path)), set()
    if len(rows) > 1 and all(f[1:] and f[0] == word for _, word, f in rows):  # align_lexicon.txt
        rows = [(number, word, fields[1:]) for number, word, fields in rows]
    is_one_a_probability = _is_one_a_probability(rows)
    for number, word, fields in rows:
        n_numbers = _count_numbers(fields, is_one_a_probability)
        probability = float(fields[0].replace(",", ".")) if n_numbers else 1.0
        if n_numbers == len(fields):
            raise WfstfeatError(f"{path}:{number}: {word} has no phones; add them after a space")
        if not 0 < probability <= 1:
            raise WfstfeatError(
                f"{path}:{number}: the probability of {word} is {fields[0]}; use one in (0, 1]"
            )
        if (word, phones := fields[n_numbers:]) not in seen:
            seen.add((word, phones))
            cost = abs(math.log(probability))
            entries.setdefault(word, []).append(Pronunciation(phones, cost, number))
    if not entries:
        raise WfstfeatError(
            f"{path}: has no pronunciations; write `word phone phone…` on each line"
        )
    return Lexicon(path, entries)


def amended(lexicon: Lexicon, path: Path | None) -> Lexicon:
    """With a list of pronunciations that add to it and correct it, or rules for what it lacks."""
    if not path:
        return lexicon
    other = read_lexicon(path)
    upper, lower = (lexicon, other) if holds_rules(path) else (other, lexicon)
    return _LayeredLexicon(lexicon.path, upper, lower)


def read_words(path: Path) -> list[str]:
    """Read the words of a lexicon, or of a list with one word on each line."""
    return [word for _, word, _ in _rows(path)]
