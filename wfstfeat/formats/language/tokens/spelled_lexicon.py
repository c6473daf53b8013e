"""A lexicon that spells any word in a network's tokens."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from wfstfeat.formats.language.lexicon import Lexicon, Pronunciation
from wfstfeat.formats.language.tokens.inventory import Tokens
from wfstfeat.formats.language.tokens.orthography import WORD_END, Orthography

_MOST_SPELLINGS = 4
_BYTE_COST = 4  # A tokenizer falls back on bytes only for the characters that no piece has.


class Piece(NamedTuple):
    """A token that spells key[begin:end]."""

    begin: int
    end: int
    column: int


class SpelledLexicon(Lexicon):
    """Spells any word in the names of the tokens, whatever their case, Unicode form or marks.

    `pronunciations(word)` gives up to four spellings that have the fewest tokens, or none if the
    tokens cannot spell the word. They do not include `Tokens.separator`, which goes between words.
    `words` are examples of the words to come. They tell the letter case and the language.
    """

    def __init__(self, tokens: Tokens, words: Sequence[str] | None = None) -> None:
        super().__init__(tokens.path, {})
        self.tokens = tokens
        self.orthography = Orthography(tokens, words)
        self._columns: dict[str, list[int]] = defaultdict(list)  # by key
        for column, key in enumerate(self.orthography.token_keys):
            self._columns[key].append(column)
        self._longest = max(map(len, self._columns))
        self._continues = list(map(self.orthography.may_continue, range(len(tokens.names))))
        gaps = (name for column, name in enumerate(tokens.names) if tokens.separates(column))
        self._bare_mark = min(gaps, key=len, default=None) if tokens.separator is None else None

    def pieces(self, key: str) -> list[Piece]:
        """The tokens of all the ways to spell a key, in the order of their beginnings."""
        found, reached = [], {0}
        for begin in range(len(key)):
            ends = range(begin + 1, min(begin + self._longest, len(key)) + 1)
            for end in ends if begin in reached else ():
                for column in self._columns.get(key[begin:end], ()):
                    if not begin or self._continues[column]:
                        found.append(Piece(begin, end, column))
                        reached.add(end)
        useful, finishing = [], {len(key)}
        for piece in reversed(found):
            if piece.end in finishing:
                useful.append(piece)
                finishing.add(piece.begin)
        return useful[::-1]

    def sound_token(self, word: str) -> int | None:
        """The column of a token such as [noise], which a language model may have as a word."""
        if word[:1] + word[-1:] != "[]" or word not in self.tokens.names:
            return None
        column = self.tokens.names.index(word)
        return column if self.tokens.is_silent(column) else None

    def _shortest(self, word: str, key: str) -> list[tuple[float, tuple[str, ...]]]:
        """Spellings with their costs, which count tokens, and favour the word's own case."""
        tokens, best = self.tokens, defaultdict[int, list[tuple[float, tuple[str, ...]]]](list)
        best[0].append((0, ()))
        for begin, end, column in self.pieces(key):
            names: tuple[str, ...] = (tokens.names[column],)
            cost = 1.0 if tokens.text(column) in word else 1.01
            cost += _BYTE_COST * names[0].startswith("<0x")
            if not (begin or tokens.marks_word_ends or self.orthography.may_begin(column)):
                if tokens.word_start and self._bare_mark:
                    names, cost = (self._bare_mark, *names), cost + 1
                elif tokens.separator is None:  # Only an utterance's first word may begin so.
                    cost += len(key) * _BYTE_COST
            best[end] += [(before + cost, (*way, *names)) for before, way in best[begin]]
            best[end] = sorted(best[end])[:_MOST_SPELLINGS]
        ways = best[len(key)]
        if tokens.marks_word_ends and not key.endswith(WORD_END):
            mark = (self._bare_mark,) if self._bare_mark else ()
            return [(cost + (1 if mark else len(key)), (*way, *mark)) for cost, way in ways]
        return ways

    def _spellings(self, word: str) -> list[tuple[str, ...]]:
        if self.sound_token(word) is not None:
            return [(word,)]
        keys = [] if re.fullmatch(r"<.*>", word) else self.orthography.keys(word)
        ways = sorted((w for key in keys for w in self._shortest(word, key)), key=lambda w: w[0])
        return [way for cost, way in ways[:_MOST_SPELLINGS] if cost < ways[0][0] + 1e-6]

    def pronunciations(self, word: str) -> list[Pronunciation]:
        if word not in self.entries:
            self.entries[word] = [Pronunciation(way, 0.0, 0) for way in self._spellings(word)]
        return self.entries[word]
