"""What the world's scripts do differently: spaces, letter case and Korean letters."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

# The first and last code points of the scripts that put no spaces between words: Thai, Lao,
# Tibetan, Burmese, the Tai scripts, Khmer, Chinese, Japanese and Yi, with their punctuation.
UNSPACED_RANGES = (
    (0x0E00, 0x109F),
    (0x1780, 0x17FF),
    (0x1950, 0x1AAF),
    (0x2E80, 0x312F),
    (0x31A0, 0x31FF),
    (0x3400, 0xA4CF),
    (0xF900, 0xFAFF),
    (0xFF01, 0xFF9F),
    (0x20000, 0x323AF),
)

DOTLESS_I = "\N{LATIN SMALL LETTER DOTLESS I}"
DOTTED_I = "\N{LATIN CAPITAL LETTER I WITH DOT ABOVE}"
I_WITH_DOT = DOTTED_I.lower()  # an i and a combining dot, which no language writes

_CONSONANT, _VOWEL = "[\u3131-\u314e]", "[\u314f-\u3163]"
_SYLLABLE = f"({_CONSONANT})({_VOWEL})(?:({_CONSONANT})(?!{_VOWEL}))?"


@cache
def _unspaced() -> re.Pattern[str]:
    return re.compile("[" + "".join(f"{chr(a)}-{chr(b)}" for a, b in UNSPACED_RANGES) + "]")


def has_unspaced(text: str) -> bool:
    """Whether any letter is of a script without spaces."""
    return not text.isascii() and bool(_unspaced().search(text))


def is_turkic(words: Iterable[str]) -> bool:
    """Whether the words are written as in Turkish, where I and i are different letters.

    About half of such a text's i's are the two that other languages lack. A Turkish name in English
    is not enough, and English shows itself by w and th.
    """
    text = unicodedata.normalize("NFC", " ".join(words))
    n_own = text.count(DOTLESS_I) + text.count(DOTTED_I)
    if n_own <= 0.1 * (n_own + text.count("i") + text.count("I")):
        return False
    return n_own > len(re.findall("(?i)w|th", text))


def with_small_i(text: str, turkic: bool) -> str:
    """Lower the capital I's, which `lower` and `casefold` get wrong for Turkish."""
    text = text.replace(DOTTED_I, "i")
    return text.replace("I", DOTLESS_I) if turkic else text


def _hangul(letter: str, old: str, new: str) -> str:
    """The same Korean letter in another form, or the empty string if it has no such form."""
    try:
        return unicodedata.lookup(re.sub(old, new, unicodedata.name(letter)))
    except KeyError:
        return ""


@cache
def _standalone_forms() -> dict[int, str]:
    modern = (*range(0x1100, 0x1113), *range(0x1161, 0x1176), *range(0x11A8, 0x11C3))
    return {point: _hangul(chr(point), r"\w+SEONG", "LETTER") for point in modern}


def as_standalone_jamo(text: str) -> str:
    """Write decomposed Korean in the letters of a keyboard, which have no place in a syllable."""
    return text.translate(_standalone_forms())


def from_standalone_jamo(text: str) -> str:
    """Make syllables of such letters. A consonant before a vowel begins a syllable."""

    def syllable(match: re.Match[str]) -> str:
        places = zip(match.groups(), ("CHOSEONG", "JUNGSEONG", "JONGSEONG"), strict=True)
        return "".join(_hangul(jamo, "LETTER", place) or jamo for jamo, place in places if jamo)

    return unicodedata.normalize("NFC", re.sub(_SYLLABLE, syllable, text))
