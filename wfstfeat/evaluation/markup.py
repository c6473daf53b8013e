"""A transcript as tokens, with sclite's marks for alternatives and optional words."""

import math
import re
from collections.abc import Iterator
from enum import Enum
from typing import NamedTuple

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.transcripts.tables import split_words


class Word(NamedTuple):
    text: str
    is_optional: bool = False
    confidence: float = math.nan


class Mark(Enum):
    OPEN = "{"
    OR = "/"
    CLOSE = "}"
    NOTHING = "@"


Token = Word | Mark

_BRACES = re.compile(r"([{}])")
_TAGS = re.compile(r"(?<=[^\\]);.*")


class Rules(NamedTuple):
    """Without `sclite`, every word stands for itself, and the fewest edits are counted."""

    sclite: bool = False
    optional_words: bool = True
    fragments: bool = True

    def word(self, text: str, confidence: float = math.nan) -> Token:
        if not self.sclite:
            return Word(text, False, confidence)
        if ";" in text:
            text = _TAGS.sub("", text).replace("\\;", ";")
        if self.optional_words and len(text) > 2 and text[0] == "(" and text[-1] == ")":
            return Word(text[1:-1], True, confidence)
        return Mark.NOTHING if text == "@" else Word(text, False, confidence)

    def tokens(self, text: str, place: str) -> list[Token]:
        """`place` is the file and line, for an error."""
        if self.sclite and _BRACES.search(text):
            return list(self._with_alternatives(text, place))
        return [self.word(word) for word in split_words(text)]

    def _with_alternatives(self, text: str, place: str) -> Iterator[Token]:
        depth = 0
        for piece in _BRACES.split(text):
            if piece in ("{", "}"):
                depth += 1 if piece == "{" else -1
                if depth < 0:
                    break
                yield Mark(piece)
                continue
            for index, alternative in enumerate(piece.split("/") if depth else [piece]):
                if index:
                    yield Mark.OR
                yield from map(self.word, split_words(alternative))
        if depth:
            raise WfstfeatError(
                f"{place}: its braces do not pair up; write {{ one / other }}, or give "
                "--rules plain to take them as words"
            )
