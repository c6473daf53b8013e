"""From text as people write it to words, and from each word to the ways of saying it."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import islice, product
from typing import NamedTuple

from wfstfeat.formats.language.lexicon import Lexicon
from wfstfeat.formats.language.normalization import ABBREVIATIONS, APOSTROPHES, SYMBOLS
from wfstfeat.formats.language.numerals import NUMBER, number_readings, roman_readings
from wfstfeat.formats.transcripts.tables import SENTENCE_END, SENTENCE_START

Reading = tuple[str, ...]  # words that the lexicon can pronounce

_MOST_READINGS = 8
_TAG = r"\[[^\[\]\n]{1,60}\]|<[^<>\n]{1,60}>|\{[^{}\n]{1,60}\}"
_PIECE = re.compile(rf"(?:{_TAG}|\S)+|\n")
# What parts two words that have no space between them. A hyphen does not, nor does the comma or
# colon of a number, nor the full stop of an abbreviation or an address.
_BREAK = re.compile(
    rf"({_TAG})|--+|\.\.+|[\u2012-\u2015\u2026;!?\u3001\u3002\uff01\uff0c\uff1a\uff1b\uff1f]"
    r"|(?<![0-9])[,:/]|[,:/](?![0-9])|(?<=[a-z]{2})\.(?=[A-Z][a-z])"
)
_ENDS_SENTENCE = re.compile(r"[.!?\u2026\u3002\uff01\uff1f]\W*$")
_PLAIN_MARKS = str.maketrans("\N{HYPHEN}\N{FRACTION SLASH}", "-/")
_PART = re.compile(rf"{NUMBER.pattern}|(?P<letters>(?:(?![0-9])[^\W_]|[^\x00-\xbf]|')+)|\S")
_LONGEST_INITIALISM = 5


class Written(NamedTuple):
    text: str  # as the user spelt it, without the punctuation around it
    begins_sentence: bool


def is_tag(word: str) -> bool:
    """Whether the word is a note such as [noise], which stands for some sound."""
    return bool(re.fullmatch(_TAG, word))


def _is_silent(character: str) -> bool:
    return unicodedata.category(character)[0] in "PSCZ" and character not in SYMBOLS


def _trimmed(piece: str, lexicon: Lexicon) -> str:
    marks = "".join(filter(_is_silent, set(piece)))
    bare = piece.strip(marks)
    if bare[:1].isdecimal() and f".{bare}" in piece:
        return f".{bare}"
    if bare == piece or not any(map(str.isalnum, bare)):
        return bare if len(set(bare)) != 1 or len(bare) == 1 or bare.isalnum() else ""
    # The apostrophe of 'em or of goin' belongs to the word.
    kept = piece.strip("".join(mark for mark in marks if mark.translate(APOSTROPHES) != "'"))
    is_elision = len(kept) == len(bare) + 1 and lexicon.lists(kept.translate(APOSTROPHES))
    return kept if is_elision and not lexicon.lists(bare) else bare


def _words_of(piece: str, lexicon: Lexicon) -> Iterator[str]:
    if piece.isalnum() or (" " not in piece and lexicon.lists(piece)):
        yield piece
    elif piece not in (SENTENCE_START, SENTENCE_END):
        for part in filter(None, _BREAK.split(piece)):
            if word := "_".join(part.split()) if is_tag(part) else _trimmed(part, lexicon):
                yield word


def written_words(text: str, lexicon: Lexicon) -> list[Written]:
    """Split running text. What the lexicon lists stays as it is, whatever its punctuation."""
    words, begins_sentence = [], True
    for match in _PIECE.finditer(unicodedata.normalize("NFC", text)):
        for word in _words_of(match[0], lexicon) if match[0] != "\n" else ():
            words.append(Written(word, begins_sentence))
            begins_sentence = False
        begins_sentence |= match[0] == "\n" or bool(_ENDS_SENTENCE.search(match[0][-8:]))
    return words


def _sayable(ways: list[str] | tuple[str, ...], lexicon: Lexicon) -> list[Reading]:
    readings = (tuple(way.split()) for way in ways)
    return [reading for reading in readings if all(map(lexicon.pronunciations, reading))]


def _part_readings(part: re.Match[str], lexicon: Lexicon, is_alone: bool) -> list[Reading]:
    if not (letters := part["letters"]):
        if part[0] in SYMBOLS:
            return _sayable(SYMBOLS[part[0]], lexicon)
        if not any(map(str.isdecimal, part[0])):
            return [(), *_sayable(["dot"] * (part[0] == "."), lexicon)]
        return _sayable([*number_readings(part), part[0]], lexicon)
    letters = "".join(c for c in letters if c == "'" or not _is_silent(c))
    plain = "".join(c for c in unicodedata.normalize("NFKD", letters) if c.isalnum() or c == "'")
    forms = (letters, plain, plain.replace("'", ""))
    ways = _sayable(forms, lexicon)[:1]
    if not lexicon.lists(letters) or not is_alone:
        ways += _sayable(ABBREVIATIONS.get(letters.lower(), ()), lexicon)
        if letters.isupper() and 1 < len(letters) <= _LONGEST_INITIALISM:
            ways += _sayable([" ".join(letters)], lexicon)
    return ways


def readings_of(word: str, lexicon: Lexicon) -> list[Reading]:
    """The ways to say a written word, or [] if there is none."""
    folded = word.translate(APOSTROPHES).replace("\N{SOFT HYPHEN}", "")
    curly = folded.replace("'", "\N{RIGHT SINGLE QUOTATION MARK}")
    forms = [form for form in (word, folded, curly) if lexicon.lists(form)]
    if is_tag(word):
        return [(word,)] if forms and word in lexicon.entries else []
    readings: list[Reading] = [(form,) for form in forms[:1]]
    if not readings:
        plain = unicodedata.normalize("NFKC", folded).translate(_PLAIN_MARKS)
        parts = list(_PART.finditer(plain))
        choices = [_part_readings(part, lexicon, len(parts) == 1) for part in parts]
        readings = [sum(way, ()) for way in islice(product(*choices), _MOST_READINGS)]
    readings += _sayable([*ABBREVIATIONS.get(word.lower(), ()), *roman_readings(word)], lexicon)
    if forms and (number := NUMBER.fullmatch(word)):
        readings += _sayable(number_readings(number), lexicon)
    return list(dict.fromkeys(filter(None, readings)))[:_MOST_READINGS]


def has_open_reading(word: str) -> bool:
    """Whether the word may well be said in a way that `readings_of` does not give."""
    return any(character.isdigit() or character in SYMBOLS for character in word)
