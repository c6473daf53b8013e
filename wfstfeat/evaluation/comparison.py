"""Which words count as the same."""

import copy
import logging
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import filterfalse
from pathlib import Path
from typing import Self

from wfstfeat.arrays import ints
from wfstfeat.errors import WfstfeatError
from wfstfeat.evaluation.markup import Mark, Rules, Token, Word
from wfstfeat.formats.language.normalization import Forms, Style, normalized, plain_words
from wfstfeat.formats.language.scripts import I_WITH_DOT, is_turkic, with_small_i
from wfstfeat.formats.transcripts.tables import read_table

log = logging.getLogger(__name__)

_FRAGMENT = re.compile(r"-[^\W\d_]+|[^\W\d_]+-")


def _read_map(path: Path) -> dict[str, str]:
    table = read_table(path, has_comments=True)
    for word, (line, replacement) in table.items():
        if len(replacement.split()) > 1:
            raise WfstfeatError(f"{path}:{line}: give {word} one replacement, or none")
    return {word: replacement for word, (_, replacement) in table.items()}


class Comparison:
    """Maps each word to the form in which it is compared.

    `word_map` is a mapping, or a file whose lines are `word replacement`. A word with an empty
    replacement is not scored. `normalizes` and `by_characters` change the number of words, so only
    `units` heeds them.
    """

    def __init__(
        self,
        word_map: Path | Mapping[str, str] | None = None,
        *,
        case_sensitive: bool = False,
        normalizes: bool = False,
        by_characters: bool = False,
    ) -> None:
        self.normalizes, self.by_characters = normalizes, by_characters
        self._is_exact, self._is_turkic = case_sensitive, False
        self._table = _read_map(word_map) if isinstance(word_map, Path) else word_map or {}
        self._map = self._folded_table()

    def _fold(self, word: str) -> str:
        if word.isascii() and not self._is_turkic:
            return word if self._is_exact else word.lower()
        word = unicodedata.normalize("NFC", word)
        if self._is_exact:
            return word
        is_turkish = self._is_turkic and word != "I"  # which is no Turkish word
        word = with_small_i(word, is_turkish)
        if self.by_characters:  # casefold would make two characters of ß
            return word.lower().replace(
                "\N{GREEK SMALL LETTER FINAL SIGMA}", "\N{GREEK SMALL LETTER SIGMA}"
            )
        return word.casefold().replace(I_WITH_DOT, "i")

    def _folded_table(self) -> dict[str, str]:
        return {self._fold(word): self._fold(other) for word, other in self._table.items()}

    def suited_to(self, *texts: Iterable[str]) -> Self:
        """The same comparison, with Turkish case if any of these lists of words is Turkish."""
        if self._is_exact or self._is_turkic or not any(map(is_turkic, texts)):
            return self
        turkic = copy.copy(self)
        turkic._is_turkic = True
        turkic._map = turkic._folded_table()
        return turkic

    def form(self, word: str) -> str:
        """The word as it is compared, or the empty string if it is not scored."""
        return self._map.get(folded := self._fold(word), folded)

    def forms(self, words: Iterable[str]) -> list[str]:
        return [form for form in map(self.form, words) if form]

    def _normalized(
        self, tokens: Sequence[Token], rules: Rules, other: Container[str] | None
    ) -> Iterator[Token]:
        """A word that the map lists, or that is a fragment to sclite, stays whole."""
        has_fragments = rules.sclite and rules.fragments
        parts = normalized([token.text if isinstance(token, Word) else "" for token in tokens])

        @cache
        def useful(forms: Forms) -> list[list[str]]:
            written, *readings = (form.split() for form in forms)
            return [written] + [
                words
                for words in readings
                if other is None or any(self.form(word) in other for word in words)
            ]

        for token, own in zip(tokens, parts, strict=True):
            if (
                not isinstance(token, Word)
                or self._fold(token.text) in self._map
                or (has_fragments and _FRAGMENT.fullmatch(token.text))
            ):
                yield token
                continue
            for forms in map(useful, own):
                for index, words in enumerate(forms):
                    if len(forms) > 1:
                        yield Mark.OR if index else Mark.OPEN
                    yield from (Word(text, *token[1:]) for text in words)
                if len(forms) > 1:
                    yield Mark.CLOSE

    def vocabulary(self, tokens: Iterable[Token]) -> set[str]:
        """The compared forms of the normalised words, as they are written."""
        words = list({token.text for token in tokens if isinstance(token, Word)})
        return {*self.forms(words), *(f for word in words for f in self.forms(plain_words([word])))}

    def units(
        self, tokens: Iterable[Token], rules: Rules, other: Container[str] | None = None
    ) -> Iterator[Token]:
        """What is aligned: the words in their compared forms, or else their characters.

        A word that has no source gets its place among the tokens. A numeral gets only the readings
        that have a word of `other`, the vocabulary of the other side.
        """
        numbered = [
            Word(*token[:3], place) if isinstance(token, Word) and token.source < 0 else token
            for place, token in enumerate(tokens)
        ]
        for token in self._normalized(numbered, rules, other) if self.normalizes else numbered:
            if not isinstance(token, Word):
                yield token
            elif self.by_characters:
                _, is_optional, _, source = token
                yield from (Word(c, is_optional, math.nan, source) for c in self.form(token.text))
            elif form := self.form(token.text):
                yield token if form == token.text else Word(form, *token[1:])


def warn_of_styles(texts: Mapping[Path, Counter[str]], comparison: Comparison) -> None:
    """Warn if only some of these texts have punctuation or digits, so that equal words differ."""
    styles = {}
    for path, counts in texts.items():
        scored = Counter(counts)
        for word in filterfalse(str.isalpha, counts):  # Only these can be marked or numerals.
            scored[word] -= counts[word]
            scored[comparison.form(word)] += counts[word]
        del scored[""]
        if scored.total():
            styles[path] = Style.of(scored)
    for path, style in styles.items():
        for other, plain in styles.items():
            if extras := style.beyond(plain):
                log.warning(
                    f"{path}: has {extras}, unlike {other}, so words that are said alike count as "
                    "different; give --normalize-text"
                )
                return


class WordCodes:
    """Numbers that are equal for words that count as the same. 0 is for those not scored."""

    def __init__(self, comparison: Comparison, vocabulary: Sequence[str]) -> None:
        """Word 0 of the vocabulary is epsilon."""
        self._comparison, self._codes = comparison.suited_to(vocabulary), {"": 0}
        forms = map(self._comparison.form, vocabulary[1:])
        self.of_vocabulary = ints(
            [0, *(self._codes.setdefault(f, len(self._codes)) for f in forms)]
        )

    def of_words(self, words: Iterable[str]) -> list[int]:
        return [self._codes.get(form, len(self._codes)) for form in self._comparison.forms(words)]
