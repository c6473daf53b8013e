"""Sentences as callers give them, and telling a sentence from the name of a file."""

import os
import re
import unicodedata
from collections.abc import Iterable, Mapping, Set

from wfstfeat.api import checks

# With a space in it, a string needs stronger signs than "and/or" or "example.com" gives.
_ONE_WORD_NAME = re.compile(r"\S*[/\\]\S*|\S*\w\.[A-Za-z]\w+")
_NAME_WITH_SPACES = re.compile(
    r"(~|\.{0,2})/\S.*"
    r"|.*\w\.(txt|text|trn|ctm|stm|textgrid|jsonl?|srt|vtt|csv|tsv|lat|wav|gz|bz2|xz)",
    re.IGNORECASE,
)


def is_file_name(text: str) -> bool:
    """Whether the string has the form of a file name, whether or not there is such a file."""
    if _ONE_WORD_NAME.fullmatch(text) or _NAME_WITH_SPACES.fullmatch(text):
        return True
    return os.path.isdir(os.path.dirname(text))  # noqa: PTH112, PTH120


def is_ordered(value: object) -> bool:
    """Whether it is a list, or another iterable of items in a definite order."""
    is_other = isinstance(value, str | bytes | bytearray | memoryview | Mapping | Set)
    return isinstance(value, Iterable) and not is_other and getattr(value, "ndim", 1) != 0


def as_sentence(value: object, name: str) -> str:
    """From a string or a list of words. Accents are composed, as they are in files."""
    if isinstance(value, Iterable) and is_ordered(value):
        words = [checks.instance(word, f"a word of {name}", str, "a string") for word in value]
        value = " ".join(words)
    text = checks.instance(value, name, str, "the words, as a string or a list of strings")
    if "\0" in text:
        raise checks.misuse(name, text, "text without binary data")
    return unicodedata.normalize("NFC", text)
