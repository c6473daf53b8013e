"""From text as it is written to words as they are said: no punctuation, and numbers read aloud."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from wfstfeat.formats.language.numerals import NUMBER, number_readings

# The forms that a part of a word may take, the written one first. A form may be several words.
Forms = tuple[str, ...]

APOSTROPHES = str.maketrans(dict.fromkeys("\u2018\u2019\u02bc\u00b4`", "'"))
SYMBOLS = {
    **{"&": ("and",), "%": ("percent",), "+": ("plus",), "=": ("equals",), "@": ("at",)},
    **{"°": ("degrees",), "#": ("number", "hash"), "§": ("section",), "$": ("dollars",)},
    **{"€": ("euros",), "£": ("pounds",)},
}
ABBREVIATIONS = {
    **{"mr": ("mister",), "mrs": ("missus",), "dr": ("doctor", "drive"), "prof": ("professor",)},
    **{"st": ("saint", "street"), "mt": ("mount",), "jr": ("junior",), "sr": ("senior",)},
    **{"vs": ("versus",), "etc": ("et cetera",), "e.g": ("for example",), "i.e": ("that is",)},
    **{"capt": ("captain",), "lt": ("lieutenant",), "sgt": ("sergeant",), "ave": ("avenue",)},
    **{"km": ("kilometers",), "kg": ("kilograms",), "cm": ("centimeters",), "lbs": ("pounds",)},
}

_OTHER_SPELLINGS = {"%": ("per cent",), "ok": ("okay",), "etc": ("etcetera",)}
_SCALES = ("thousand", "million", "billion", "trillion")
_LONGEST_NOTE = 6  # words
_NOTE = re.compile(r"\[[^\[\]]*\]|<[^<>]*>")
# This runs over a word's shape, in which every letter and combining mark is an `a`.
_LETTERS = re.compile(r"(?P<initials>a(?:\.a)+(?!a))|a+(?:['\u00b7]a+)*")
_COMPATIBLE = re.compile("[\u00bc-\u00be\ufb00-\uffef]+")  # fractions, ligatures and wide forms
_SENTENCE_MARKS = re.compile(
    r"""[.,!?;:"\u2026\u201d\u00bb\u060c\u061f\u0964]$|^["\u201c\u00ab\u00bf\u00a1]"""
    r"|[^\W\d]{2}-[^\W\d]{2}|[\u2019\u3001\u3002\uff01\uff0c\uff1f]"
)


def _shape(character: str) -> str:
    is_letter = unicodedata.category(character)[0] in "LMN" and character not in "0123456789"
    return "a" if is_letter else character


def _number_forms(number: re.Match[str], is_negative: bool, scale: str) -> Forms:
    written = number[0].replace(",", "").replace("'", "").lower()
    ways = number_readings(number)
    if scale:  # "$5 million" is said "five million dollars"
        amount = NUMBER.fullmatch(number[0][1:])
        sums = [f"{way} {scale}" for way in (number_readings(amount) if amount else ways)]
        ways = [f"{way} {SYMBOLS[number['currency']][0]}" for way in sums] + sums
        written = f"{written} {scale}"
    if is_negative:
        return (f"-{written}", *(f"{sign} {w}" for sign in ("minus", "negative") for w in ways))
    return (written, *ways)


def _with_readings(written: str, key: str, *others: str) -> Forms:
    readings = (SYMBOLS | ABBREVIATIONS).get(key, ())
    return (written, *others, *readings, *_OTHER_SPELLINGS.get(key, ()))


@lru_cache(1 << 16)
def _parts(word: str, scale: str = "") -> tuple[Forms, ...]:
    word = _COMPATIBLE.sub(
        lambda m: unicodedata.normalize("NFKC", m[0]), word.translate(APOSTROPHES)
    )
    word = word.replace("\N{FRACTION SLASH}", "/")
    word = "".join(c for c in word if unicodedata.category(c) != "Cf")
    shape, parts, place = "".join(map(_shape, word)), [], 0
    while place < len(word):
        if (match := NUMBER.match(word, place)) and match[0]:
            is_negative = word[:place].lstrip('("') in ("-", "\N{MINUS SIGN}")
            parts.append(_number_forms(match, is_negative, scale if match["currency"] else ""))
        elif match := _LETTERS.match(shape, place):
            text = word[place : match.end()]
            spaced = [text.replace(".", " ")] if match["initials"] else []
            parts.append(_with_readings(text.replace(".", ""), text.lower(), *spaced))
        elif word[place] in SYMBOLS:
            parts.append(_with_readings(word[place], word[place]))
        place = match.end() if match else place + 1
    return tuple(parts)


def _without_notes(words: Sequence[str]) -> list[str]:
    """Blank out notes such as <unk> and [door slams]. The other words keep their places."""
    kept = [_NOTE.sub(" ", word) if "[" in word or "<" in word else word for word in words]
    for first, word in enumerate(kept):
        if "[" in word:
            reach = range(first + 1, min(first + _LONGEST_NOTE, len(kept)))
            if last := next((index for index in reach if "]" in kept[index]), None):
                ends = word.partition("[")[0], kept[last].partition("]")[2]
                kept[first : last + 1] = [ends[0], *[""] * (last - first - 1), ends[1]]
    return kept


def normalized(words: Sequence[str]) -> Iterator[tuple[Forms, ...]]:
    """For each word, its parts. Punctuation parts a word, unless it is an apostrophe within it.

    Numbers, symbols and abbreviations have their English readings as further forms. The written
    form always stays, so that text in another language is still compared fairly. Case is kept.
    """
    kept, is_taken = _without_notes(words), False
    for word, after in zip(kept, [*kept[1:], ""], strict=False):
        if is_taken:
            is_taken = False
            yield ()
            continue
        scale = after.rstrip('.,;:!?)"').lower()
        is_taken = scale in _SCALES and bool(NUMBER.fullmatch(word)) and word[0] in "$£€"
        yield _parts(word, scale) if is_taken else _parts(word)


def plain_words(words: Sequence[str]) -> list[str]:
    """The words without punctuation, each in its written form."""
    return [word for parts in normalized(words) for forms in parts for word in forms[0].split()]


class Style(NamedTuple):
    """The share of a text's words that have punctuation, and the share that are numerals."""

    punctuation: float
    digits: float

    @classmethod
    def of(cls, counts: Counter[str]) -> "Style":
        others = [(word, n) for word, n in counts.items() if not word.isalpha()]
        marked = sum(n for word, n in others if _SENTENCE_MARKS.search(word))
        numerals = sum(n for word, n in others if NUMBER.fullmatch(word.rstrip(".,!?%")))
        return cls(marked / max(counts.total(), 1), numerals / max(counts.total(), 1))

    def beyond(self, other: "Style") -> str:
        """What this text has and the other all but lacks, in words for a message."""
        pairs = zip(self._fields, self, other, (0.01, 0.005), strict=True)
        return " and ".join(name for name, own, its, least in pairs if own > max(least, 5 * its))
