"""All the ways to say one written word, as a small graph of phones or CTC tokens."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from wfstfeat.alignment.text import Reading, has_open_reading, is_tag, readings_of
from wfstfeat.formats.language.lexicon import Lexicon
from wfstfeat.formats.language.tokens import SpelledLexicon, Tokens
from wfstfeat.hmm.phones import (
    FIRST_TOKEN,
    GARBAGE,
    SILENCE,
    Position,
    Speller,
    with_positions,
)

START = -1  # stands among a phone's predecessors if the word can begin with it

_OPEN_READING_COST = 2.0  # of taking a number for garbage, when it has readings of its own


class Phone(NamedTuple):
    phone: int
    position: Position
    cost: float
    predecessors: tuple[int, ...]


class PhoneGraph(NamedTuple):
    phones: tuple[Phone, ...]  # each comes after its predecessors
    ends: tuple[int, ...]
    readings: tuple[Reading, ...]  # none if the word is only garbage
    usual: tuple[int, ...]  # the phones of the first pronunciation of the first reading
    is_tag: bool

    @property
    def first_phones(self) -> set[int]:
        return {one.phone for one in self.phones if START in one.predecessors}

    @property
    def last_phones(self) -> set[int]:
        return {self.phones[end].phone for end in self.ends}


class Pronouncer(Protocol):
    @property
    def lexicon(self) -> Lexicon: ...

    def usual(self, word: str) -> list[int]:
        """The phones of the first pronunciation of a word that the lexicon can pronounce."""

    def append(self, phones: list[Phone], word: str, after: tuple[int, ...]) -> list[int]:
        """Add all the word's pronunciations, to follow the phones `after`. Return their ends."""


def _append_chain(
    phones: list[Phone], chain: Sequence[tuple[int, Position]], cost: float, after: tuple[int, ...]
) -> int:
    for phone, position in chain:
        phones.append(Phone(phone, position, cost, after))
        cost, after = 0.0, (len(phones) - 1,)
    return len(phones) - 1


class PhonePronouncer:
    def __init__(self, speller: Speller) -> None:
        self.lexicon, self._speller = speller.lexicon, speller

    def usual(self, word: str) -> list[int]:
        return [phone for phone, _ in self._speller(word)[0][0]]

    def append(self, phones: list[Phone], word: str, after: tuple[int, ...]) -> list[int]:
        return [_append_chain(phones, chain, cost, after) for chain, cost in self._speller(word)]


class LetterLexicon(SpelledLexicon):
    """Spells words in either case, and lists none with punctuation, which nobody says."""

    def __init__(self, tokens: Tokens) -> None:
        super().__init__(tokens, ["a"])  # Words that are all in one case make it ignore case.
        self.orthography.joins_words = True

    def lists(self, word: str) -> bool:
        is_plain = all(unicodedata.category(c)[0] in "LMN" or c == "'" for c in word)
        return is_plain and word == word.strip("'") and super().lists(word)


class TokenPronouncer:
    """A word may be divided into pieces in any way, unless a lexicon gives its spellings."""

    def __init__(self, lexicon: Lexicon, tokens: Tokens) -> None:
        self.lexicon, self._tokens = lexicon, tokens

    def _spellings(self, word: str) -> list[tuple[list[int], float]]:
        found = []
        for names, cost, line in self.lexicon.pronunciations(word):
            columns = self._tokens.columns_of(word, names, self.lexicon.place_of(word, line))
            found.append(([FIRST_TOKEN + column for column in columns], cost))
        return found

    def usual(self, word: str) -> list[int]:
        return self._spellings(word)[0][0]

    def append(self, phones: list[Phone], word: str, after: tuple[int, ...]) -> list[int]:
        lexicon = self.lexicon
        if not isinstance(lexicon, SpelledLexicon) or lexicon.sound_token(word) is not None:
            spellings = self._spellings(word)
            return [_append_chain(phones, with_positions(s), cost, after) for s, cost in spellings]
        ends = []
        for key in lexicon.orthography.keys(word):
            reaching = defaultdict(list, {0: list(after)})  # the pieces that end at each letter
            for begin, end, column in lexicon.pieces(key):
                position = _POSITIONS[begin == 0, end == len(key)]
                phones.append(Phone(FIRST_TOKEN + column, position, 0.0, tuple(reaching[begin])))
                reaching[end].append(len(phones) - 1)
            ends += reaching[len(key)]
        return ends


_POSITIONS = {  # by whether a piece is the first of its word, and whether it is the last
    (True, True): Position.WHOLE,
    (True, False): Position.INITIAL,
    (False, True): Position.FINAL,
    (False, False): Position.INTERNAL,
}


def phone_graph(word: str, pronouncer: Pronouncer) -> PhoneGraph:
    """A reading of several words, such as a number's, may have pauses inside it."""
    readings = readings_of(word, pronouncer.lexicon)
    phones, ends = list[Phone](), list[int]()
    for first_part, *parts in readings:
        after = pronouncer.append(phones, first_part, (START,))
        for part in parts:
            phones.append(Phone(SILENCE, Position.PAUSE, 0.0, tuple(after)))
            after = pronouncer.append(phones, part, (*after, len(phones) - 1))
        ends += after
    if not readings or (has_open_reading(word) and not pronouncer.lexicon.lists(word)):
        phones.append(Phone(GARBAGE, Position.WHOLE, _OPEN_READING_COST * bool(readings), (START,)))
        ends.append(len(phones) - 1)
    usual = (phone for reading in readings[:1] for p in reading for phone in pronouncer.usual(p))
    return PhoneGraph(tuple(phones), tuple(ends), tuple(readings), tuple(usual), is_tag(word))
