"""Which words count as the same."""

import copy
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Self

from wfstfeat.arrays import ints
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.scripts import I_WITH_DOT, is_turkic, with_small_i
from wfstfeat.formats.transcripts.tables import read_table


def _read_map(path: Path) -> dict[str, str]:
    table = read_table(path, has_comments=True)
    for word, (line, replacement) in table.items():
        if len(replacement.split()) > 1:
            raise WfstfeatError(f"{path}:{line}: give {word} one replacement, or none")
    return {word: replacement for word, (_, replacement) in table.items()}


class Comparison:
    """Maps each word to the form in which it is compared.

    `word_map` is a mapping, or a file whose lines are `word replacement`. A word with an empty
    replacement is not scored.
    """

    def __init__(
        self, word_map: Path | Mapping[str, str] | None = None, *, case_sensitive: bool = False
    ) -> None:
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
        return with_small_i(word, is_turkish).casefold().replace(I_WITH_DOT, "i")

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
