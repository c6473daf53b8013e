"""Reading JSON or JSON Lines, and the values in it, with errors that name the place."""

import json
import math
import re
import reprlib
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.transcripts.segments import LONGEST_SECONDS

_START = re.compile(
    r'\{\s*("[^"]*"\s*:|\}$|$)|\[\s*(\{\s*("|$)|\[\s*[\d{\["]|"[^"]*"\s*[,\]]|\]$|$)'
)
_MEMBER = re.compile(r'\[?\{\s*"\w+"\s*:|"\w+":\s*[\[{"\d]')
_BETWEEN = re.compile(r"\s*")
_NO_TEXT = re.compile("[\0\ud800-\udfff]")


class Value(NamedTuple):
    """A part of a document. A member that is absent is a Value of None."""

    data: Any
    place: str  # the file, the line, and the way to it from there

    def __call__(self, *names: str) -> "Value":
        """The first of these members that the object has."""
        members = {} if self.data is None else self._as(dict, "an object")
        name = next((name for name in names if members.get(name) is not None), names[0])
        return Value(members.get(name), self.place + ("" if self.place[-1] == " " else ".") + name)

    def has(self, *names: str) -> bool:
        return isinstance(self.data, dict) and all(name in self.data for name in names)

    def error(self, wanted: str) -> WfstfeatError:
        found = "nothing" if self.data is None else reprlib.repr(self.data)
        return WfstfeatError(
            f"{self.place.rstrip(': ')}: expected {wanted}, found {found}; correct it"
        )

    def _as(self, kind: Any, wanted: str) -> Any:
        if not isinstance(self.data, kind):
            raise self.error(wanted)
        return self.data

    def items(self) -> list["Value"]:
        items = [] if self.data is None else self._as(list, "a list")
        return [Value(item, f"{self.place}[{index}]") for index, item in enumerate(items)]

    def text(self) -> str:
        """The string with any spaces around it, or the empty string if it is absent."""
        text = "" if self.data is None else str(self._as(str | int, "a string"))
        return unicodedata.normalize("NFC", _NO_TEXT.sub("\ufffd", text))

    def line(self) -> str:
        return " ".join(self.text().split())

    def number(self) -> float | None:
        """Amazon puts numbers in quotes, and WhisperX writes NaN for none."""
        if self.data is None or self.data == "":
            return None
        try:
            number = float(self._as(str | int | float, "a number"))
        except (ValueError, OverflowError):
            raise self.error("a number") from None
        return None if math.isnan(number) else number

    def time(self) -> float | None:
        """A time just before 0 is 0."""
        if (time := self.number()) is not None and not -1 <= time < LONGEST_SECONDS:
            raise self.error("a time")
        return None if time is None else max(time, 0.0)

    def known_time(self) -> float:
        if (time := self.time()) is None:
            raise self.error("a time")
        return time

    def probability(self) -> float | None:
        number = self.number()
        return min(number, 1.0) if number is not None and 0 <= number <= 1.01 else None


def _is_comment(line: str) -> bool:
    return line.startswith(("//", "#"))


def is_json(head: Sequence[str]) -> bool:
    """A transcript may begin with [noise] or { a / b }, so the bracket alone is not enough.

    JSON after other text is still JSON, though not valid, and is never to be taken for words.
    """
    lines = [line for line in head[:10] if not _is_comment(line)]
    return any(map(_START.match, lines[:1])) or any(map(_MEMBER.match, lines))


def parse_json(path: Path, lines: Iterable[tuple[int, str]]) -> list[Value]:
    """The file's documents: one, or one after another as in JSON Lines."""
    numbered = [(number, line) for number, line in lines if not _is_comment(line)]
    text = "\n".join(line for _, line in numbered)
    decoder, documents = json.JSONDecoder(strict=False), []
    position = row = 0
    while position < len(text):
        try:
            data, end = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            raise WfstfeatError(
                f"{path}:{numbered[error.lineno - 1][0]}: is not valid JSON at column "
                f"{error.colno} ({error.msg.removesuffix(' at')}); correct it, or copy it again"
            ) from None
        except (RecursionError, ValueError):
            raise WfstfeatError(
                f"{path}:{numbered[row][0]}: its JSON is too deep, or has too long a number"
            ) from None
        documents.append(Value(data, f"{path}:{numbered[row][0]}: "))
        end += len(match[0]) if (match := _BETWEEN.match(text, end)) else 0
        position, row = end, row + text.count("\n", position, end)
    return documents
