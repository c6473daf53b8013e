"""Matching words to tokens, which may differ in case, in Unicode form, or in being bytes.

Each token and each word gets a key, in a form that both sides share. A sequence of tokens spells a
word if their keys, joined, are one of the word's keys.
"""

import re
import unicodedata
from collections.abc import Sequence
from enum import Enum, auto
from itertools import groupby
from typing import NamedTuple

from wfstfeat.formats.language import scripts
from wfstfeat.formats.language.scripts import DOTLESS_I, DOTTED_I, I_WITH_DOT
from wfstfeat.formats.language.tokens.inventory import Tokens

WORD_END = " "  # ends the key of a piece that is marked as the last of a word

_CURLY = "\N{RIGHT SINGLE QUOTATION MARK}"
_SAMPLE = 2000
_FEWEST_WORDS_TO_JUDGE = 200
_TURKIC_LETTERS = set(f"âçîöûüğşəäñ{DOTLESS_I}")  # beyond ASCII
_PARTS_OF_LETTERS = "[\u0300-\u036f\u1161-\u11c2\u3099\u309a\u0653-\u0655]"
# Escaped bytes: those that go on with a character, and those that begin one of Chinese or Japanese.
_LATER_BYTES, _UNSPACED_BYTES = ("\udc80", "\udcbf"), ("\udce3", "\udce9")


class WordKeys(NamedTuple):
    keys: list[str]
    places: Sequence[int]  # by key: the place of its word, in ascending order


class _Case(Enum):
    LOWER = auto()
    UPPER = auto()


def _case_of(texts: Sequence[str]) -> _Case | None:
    """The case of nearly all the texts that have one."""
    n_cased = sum(text.lower() != text.upper() for text in texts)
    for case, test in ((_Case.LOWER, str.islower), (_Case.UPPER, str.isupper)):
        if sum(map(test, texts)) >= 0.95 * n_cased:
            return case
    return None


def _sample(texts: Sequence[str]) -> Sequence[str]:
    return texts[:: len(texts) // _SAMPLE + 1]


def _is_turkic(letters: set[str], words: Sequence[str]) -> bool:
    """Many words tell their own language. With few, the network's alphabet may tell it."""
    if not letters & {DOTLESS_I, DOTTED_I}:
        return False
    if len(words) >= _FEWEST_WORDS_TO_JUDGE and not all(word.isupper() for word in words):
        return scripts.is_turkic(words)
    others = {letter.lower() for letter in letters if letter.isalpha() and not letter.isascii()}
    return scripts.is_turkic(words) or len(others - _TURKIC_LETTERS) <= len(others) / 2


def _marks_reversed(key: str) -> str:
    """Unicode sorts the marks on a letter, but a network may write ê before its dot below."""
    runs = groupby(key, lambda letter: unicodedata.combining(letter) > 0)
    return "".join("".join(run)[:: -1 if are_marks else 1] for are_marks, run in runs)


class Orthography:
    """The keys for a network's tokens, and for words that are written as `words` are."""

    def __init__(self, tokens: Tokens, words: Sequence[str] | None) -> None:
        """If `words` is None, they may be of any script."""
        self.tokens = tokens
        texts = [tokens.text(column) for column in range(len(tokens.names))]
        # Byte fallback has a token for every letter of either case, which says nothing of the case.
        pieces = [t for t, name in zip(texts, tokens.names, strict=True) if name[:3] != "<0x" and t]
        sample, letters = (
            [w for w in _sample(words or ()) if w[:1] != "<"],
            "".join(set("".join(pieces))),
        )
        token_case = _case_of(_sample(pieces))
        word_case = _case_of(sample) if sample else token_case
        # If either side is all in one case, case tells nothing, and the keys are in lower case.
        # Upper case has no ß and no final sigma, which only case folding allows for.
        self._written_case = word_case or token_case
        self._folds_case = {token_case, word_case} == {_Case.LOWER, _Case.UPPER}
        self._is_turkic = _is_turkic(set(letters), sample)
        self._apostrophe = "'" if "'" in texts and _CURLY not in texts else _CURLY
        self._has_bytes, self._marks_ends = tokens.has_bytes, tokens.marks_word_ends
        self._has_standalone_jamo = bool(
            re.search("[\u314f-\u3163]", letters) and not re.search("[\uac00-\ud7a3]", letters)
        )
        has_parts = self._has_standalone_jamo or re.search(_PARTS_OF_LETTERS, letters)
        self._decomposes = bool(has_parts) and not self._has_bytes
        # Whether words may follow each other with no boundary, beside a script without spaces.
        self.joins_words = (self._has_bytes or scripts.has_unspaced(letters)) and (
            words is None or scripts.has_unspaced("".join(words))
        )
        self.token_keys = [
            self._key(text) + WORD_END * tokens.ends_word(column)
            for column, text in enumerate(texts)
        ]
        self._alphabet = frozenset("".join(self.token_keys))

    def _recased(self, text: str) -> str:
        if self._written_case is None:
            return text
        text = scripts.with_small_i(text, self._is_turkic)
        return text.casefold() if self._folds_case else text.lower()

    def _encoded(self, text: str) -> str:
        text = text.replace(_CURLY, self._apostrophe)
        if self._has_bytes:
            return text.encode(errors="surrogateescape").decode("latin-1")
        if not self._decomposes:
            return text
        text = unicodedata.normalize("NFD", text)
        return scripts.as_standalone_jamo(text) if self._has_standalone_jamo else text

    def _key(self, text: str) -> str:
        return self._encoded(self._recased(unicodedata.normalize("NFC", text)))

    def _nearest_key(self, word: str) -> str:
        """The key of the word, or else of the nearest form of it that the tokens have."""
        if self._alphabet.issuperset(key := self._key(word)):
            return key
        plain = word.replace(I_WITH_DOT, "i")
        for form in (plain, unicodedata.normalize("NFKC", plain), plain.replace("'", _CURLY)):
            small = scripts.with_small_i(form, self._is_turkic)
            for cased in (form, small.lower(), small.casefold(), form.upper()):
                if self._alphabet.issuperset(key := self._key(cased)):
                    return key
        return ""

    def _other_keys(self, word: str, key: str) -> list[str]:
        """Other ways in which a network may write a word that has letters outside ASCII."""
        if self._decomposes:
            # A network that learnt from Python's `lower` writes the dot of İ as a token.
            return [_marks_reversed(key), self._key(word.replace(DOTTED_I, I_WITH_DOT))]
        if not self._has_bytes or self._written_case is None:
            return []
        # The case of a letter cannot be folded while its bytes are in different tokens.
        forms = (unicodedata.normalize("NFC", form) for form in (word.capitalize(), word.upper()))
        cased = ("".join(self._recased(c) if c.isascii() else c for c in form) for form in forms)
        return list(map(self._encoded, cased))

    def keys(self, word: str) -> list[str]:
        """The word's keys. It has none if the tokens lack some of its letters."""
        if word.isascii() and not self._is_turkic:
            key = word.lower() if self._written_case else word
            if key and not self._marks_ends and self._alphabet.issuperset(key):
                return [key]
        if not (key := self._nearest_key(word)):
            return []
        others = [] if word.isascii() else self._other_keys(word, key)
        keys = list(dict.fromkeys([key, *filter(self._alphabet.issuperset, others)]))
        # A word's end is marked on its last piece, or by a token of its own.
        return [key + WORD_END for key in keys] + keys if self._marks_ends else keys

    def keys_of_all(self, words: Sequence[str]) -> WordKeys:
        """It is quick for the usual large vocabulary, in which each word has one key."""
        text = "\n".join(words)
        if text.isascii() and not (self._is_turkic or self._marks_ends):
            keys = (text.lower() if self._written_case else text).split("\n")
            if len(keys) == len(words) and all(keys) and self._alphabet.issuperset("".join(keys)):
                return WordKeys(keys, range(len(keys)))
        pairs = [(key, place) for place, word in enumerate(words) for key in self.keys(word)]
        return WordKeys([key for key, _ in pairs], [place for _, place in pairs])

    def written(self, key: str) -> str:
        """A word outside the vocabulary, in the letter case of the vocabulary's words."""
        text = key.removesuffix(WORD_END)
        if self._has_bytes:
            text = text.encode("latin-1").decode(errors="replace")
        if self._has_standalone_jamo:
            text = scripts.from_standalone_jamo(text)
        if self._written_case is _Case.UPPER:
            text = (text.replace("i", DOTTED_I) if self._is_turkic else text).upper()
        elif self._written_case:
            # Case folding has turned a final sigma into the ordinary one.
            text = re.sub(r"(?<=\w)\u03c3$", "\u03c2", text) if self._folds_case else text
            text = self._recased(text) if self._has_bytes else text
            text = text.replace(I_WITH_DOT, "i")
        return re.sub(r"\s", "_", unicodedata.normalize("NFC", text))  # Outputs split at spaces.

    def attaches(self, column: int) -> bool:
        """Whether the token begins with the rest of a character: a mark, or a later byte."""
        first = self.tokens.text(column)[:1]
        if not first or (self.tokens.word_start and self.tokens.begins_word(column)):
            return False
        return unicodedata.category(first)[0] == "M" or _LATER_BYTES[0] <= first <= _LATER_BYTES[1]

    def is_unspaced(self, column: int) -> bool:
        """Whether a word may begin with the token although no boundary is shown."""
        first = self.tokens.text(column)[:1]
        if not self.joins_words or self.attaches(column):
            return False
        return scripts.has_unspaced(first) or _UNSPACED_BYTES[0] <= first <= _UNSPACED_BYTES[1]

    def may_begin(self, column: int) -> bool:
        """Whether the token can start a word straight after any other word."""
        tokens = self.tokens
        return not tokens.marks_boundaries or tokens.begins_word(column) or self.is_unspaced(column)

    def may_continue(self, column: int) -> bool:
        """Whether the token can follow another in a word. BERT puts no ## on Chinese."""
        tokens = self.tokens
        is_unmarked = bool(tokens.continuation) and self.is_unspaced(column)
        return is_unmarked or not tokens.begins_word(column)

    def needs_no_boundary(self, key: str) -> bool:
        """Whether any word may follow straight after one whose key ends so."""
        text = key.encode("latin-1").decode(errors="replace") if self._has_bytes else key
        return text[-1] == WORD_END or (self.joins_words and scripts.has_unspaced(text[-1]))
