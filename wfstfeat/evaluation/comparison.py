"""Which words count as the same."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from wfstfeat.arrays import ints
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.transcripts.tables import read_table


class Comparison:
    """The map's lines are `word replacement`, or a word alone if it is not to be scored."""

    def __init__(self, map_path: Path | None = None, *, case_sensitive: bool = False) -> None:
        self._fold = str if case_sensitive else str.casefold
        self._map: dict[str, str] = {}
        table = read_table(map_path, has_comments=True) if map_path else {}
        for word, (line, replacement) in table.items():
            if len(replacement.split()) > 1:
                raise WfstfeatError(f"{map_path}:{line}: give {word} one replacement, or none")
            self._map[self._fold(word)] = self._fold(replacement)

    def form(self, word: str) -> str:
        """It is empty if the word is not scored."""
        return self._map.get(folded := self._fold(word), folded)

    def forms(self, words: Iterable[str]) -> list[str]:
        return [form for form in map(self.form, words) if form]


class WordCodes:
    """Numbers that are equal for words that count as the same. 0 is for those not scored."""

    def __init__(self, comparison: Comparison, vocabulary: Sequence[str]) -> None:
        """Word 0 of the vocabulary is none."""
        self._comparison, self._codes = comparison, {"": 0}
        forms = map(comparison.form, vocabulary[1:])
        self.of_vocabulary = ints(
            [0, *(self._codes.setdefault(f, len(self._codes)) for f in forms)]
        )

    def of_words(self, words: Iterable[str]) -> list[int]:
        return [self._codes.get(form, len(self._codes)) for form in self._comparison.forms(words)]
