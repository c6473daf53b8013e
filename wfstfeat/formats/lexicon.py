"""Pronunciation dictionaries in the styles of Sphinx, CMUdict, Kaldi and MFA."""

import logging
import math
import re
import unicodedata
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.container import kind_of
from wfstfeat.formats.files import read_lines
from wfstfeat.formats.letter_rules import LetterRules

log = logging.getLogger(__name__)

_VARIANT_MARK = re.compile(r"(?<=.)\(\d+\)$")
# A probability has a point or an exponent; a bare digit is a phone in SAMPA.
_PROBABILITY = re.compile(r"(\d+\.\d*|\.\d+)([eE][-+]?\d+)?|\d+[eE]-\d+")
_COMMENT_LINE = (";;;", "##", "# ")
_COMMENT = re.compile(r"\s#(\s.*)?$")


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
        """Those of `word`, or failing that of the word in another case; none if it is unknown."""
        return self.entries.get(word) or self.entries.get(self._folded.get(word.casefold(), ""), [])

    def phones(self) -> list[str]:
        entries = self.entries.values()
        return sorted({phone for entry in entries for variant in entry for phone in variant.phones})

    def lists(self, word: str) -> bool:
        """Whether it has the word, and need not guess."""
        return bool(self.pronunciations(word))

    def words_in(self, text: str) -> list[str]:
        """Of running text. Punctuation comes off a word's ends, unless it is listed with it."""
        text = unicodedata.normalize("NFC", text)
        marks = "".join(c for c in set(text) if unicodedata.category(c)[0] == "P")
        parts = (part if self.lists(part) else part.strip(marks) for part in text.split())
        return [part for part in parts if part]

    def report_guesses(self, words: Iterable[str]) -> None:
        if guessed := [
            w for w in dict.fromkeys(words) if self.pronunciations(w) and not self.lists(w)
        ]:
            examples = some_of(
                f"{w} ({' '.join(self.pronunciations(w)[0].phones)})" for w in guessed
            )
            log.warning(
                f"guessed how to say {examples}; if that is wrong, respell or give a --lexicon"
            )


class GuessingLexicon(Lexicon):
    def __init__(self, path: Path) -> None:
        super().__init__(path, {})
        self._rules, self._found = LetterRules.load(path), dict[str, list[Pronunciation]]()

    def pronunciations(self, word: str) -> list[Pronunciation]:
        if word not in self._found:
            self._found[word] = [Pronunciation(phones, 0.0, 0) for phones in self._rules(word)]
        return self._found[word]

    def phones(self) -> list[str]:
        return self._rules.phones()

    def lists(self, word: str) -> bool:
        return self._rules.has_learned(word)


def read_lexicon(path: Path) -> Lexicon:
    """Lines of `word [probability [three silence figures]] phone…`, or rules learned from them."""
    if path.is_file() and kind_of(path):
        return GuessingLexicon(path)
    entries: dict[str, list[Pronunciation]] = {}
    for number, line in read_lines(path):
        if line.startswith(_COMMENT_LINE):
            continue
        word, *fields = (_COMMENT.sub("", line) if "#" in line else line).split()
        figures = 0
        while figures < len(fields) and _PROBABILITY.fullmatch(fields[figures]):
            figures += 1
        probability = float(fields[0]) if figures else 1.0
        if figures == len(fields):
            raise WfstfeatError(f"{path}:{number}: {word} has no phones; add them after a space")
        if not 0 < probability <= 1:
            raise WfstfeatError(
                f"{path}:{number}: the probability of {word} is {fields[0]}; use one in (0, 1]"
            )
        variants = entries.setdefault(_VARIANT_MARK.sub("", word) if "(" in word else word, [])
        phones = tuple(fields[figures:])
        if all(variant.phones != phones for variant in variants):
            variants.append(Pronunciation(phones, abs(math.log(probability)), number))
    if not entries:
        raise WfstfeatError(
            f"{path}: has no pronunciations; write `word phone phone…` on each line"
        )
    return Lexicon(path, entries)


def read_words(path: Path) -> list[str]:
    """Those of a lexicon, or of a list with one on each line."""
    lines = (line for _, line in read_lines(path) if not line.startswith(_COMMENT_LINE))
    return [_VARIANT_MARK.sub("", line.split()[0]) for line in lines]
