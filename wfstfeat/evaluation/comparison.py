"""Which words count as the same."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from wfstfeat.arrays import ints
from wfstfeat.errors import WfstfeatError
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
        self._fold = str if case_sensitive else str.casefold
        table = _read_map(word_map) if isinstance(word_map, Path) else word_map or {}
        self._map = {self._fold(word): self._fold(other) for word, other in table.items()}

    def form(self, word: str) -> str:
        """The word as it is compared, or the empty string if it is not scored."""
        return self._map.get(folded := self._fold(word), folded)

    def forms(self, words: Iterable[str]) -> list[str]:
        return [form for form in map(self.form, words) if form]


class WordCodes:
    """Numbers that are equal for words that count as the same. 0 is for those not scored."""

    def __init__(self, comparison: Comparison, vocabulary: Sequence[str]) -> None:
        """Word 0 of the vocabulary is epsilon."""
        self._comparison, self._codes = comparison, {"": 0}
        forms = map(comparison.form, vocabulary[1:])
        self.of_vocabulary = ints(
            [0, *(self._codes.setdefault(f, len(self._codes)) for f in forms)]
        )

    def of_words(self, words: Iterable[str]) -> list[int]:
        return [self._codes.get(form, len(self._codes)) for form in self._comparison.forms(words)]
