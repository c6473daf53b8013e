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
    source: int = -1  # which of the written words it is, or is a part of


class Mark(Enum):
    OPEN = "{"
    OR = "/"
    CLOSE = "}"
    NOTHING = "@"


Token = Word | Mark

_BRACES = re.compile(r"[{}]")
_TAGS = re.compile(r"(?<=[^\\]);.*")


class Rules(NamedTuple):
    """Without `sclite`, every word stands for itself, and the fewest edits are counted."""

    sclite: bool = False
    optional_words: bool = True
    fragments: bool = True

    def word(self, text: str, confidence: float = math.nan, source: int = -1) -> Token:
        if not self.sclite:
            return Word(text, False, confidence, source)
        if ";" in text:
            text = _TAGS.sub("", text).replace("\\;", ";")
        if self.optional_words and len(text) > 2 and text[0] == "(" and text[-1] == ")":
            return Word(text[1:-1], True, confidence, source)
        return Mark.NOTHING if text == "@" else Word(text, False, confidence, source)

    def tokens(self, text: str, place: str) -> list[Token]:
        """`place` is the file and line, for an error."""
        if self.sclite and _BRACES.search(text):
            return list(self._with_alternatives(text, place))
        return [self.word(word) for word in split_words(text)]

    def _with_alternatives(self, text: str, place: str) -> Iterator[Token]:
        depth = done = 0
        for brace in [*_markup_braces(text, place), len(text)]:
            piece, done = text[done:brace], brace + 1
            for index, alternative in enumerate(piece.split("/") if depth else [piece]):
                if index:
                    yield Mark.OR
                yield from map(self.word, split_words(alternative))
            if brace < len(text):
                depth += 1 if text[brace] == "{" else -1
                yield Mark(text[brace])


def _markup_braces(text: str, place: str) -> list[int]:
    """Where the braces of alternatives are, in order.

    Braces that touch a word and hold no slash are letters, as in Buckwalter's spelling of Arabic.
    """

    def is_apart(brace: int) -> bool:
        return not (text[brace - 1 : brace] + text[brace + 1 : brace + 2]).strip("{}/@ \t")

    found: list[int] = []
    unpaired: list[int] = []
    opened: list[int] = []
    with_slash: set[int] = set()
    for match in re.finditer("[{}/]", text):
        here = match.start()
        if match[0] == "{":
            opened.append(here)
        elif match[0] == "/":
            with_slash.update(opened[-1:])
        elif not opened:
            unpaired.append(here)
        elif (first := opened.pop()) in with_slash or is_apart(first) or is_apart(here):
            found += [first, here]
    if any(brace in with_slash or is_apart(brace) for brace in opened + unpaired):
        raise WfstfeatError(
            f"{place}: its braces do not pair up; write {{ one / other }}, or give "
            "--rules plain to take them as words"
        )
    return sorted(found)
