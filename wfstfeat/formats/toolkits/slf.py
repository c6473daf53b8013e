"""The syntax of HTK's standard lattice format: lines of `name=value` fields."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.files import read_lines
from wfstfeat.formats.toolkits.htk_strings import unescape

Fields = dict[str, str]  # by short name

# An apostrophe opens a quotation only if that holds a space, as Sphinx leaves 'em unescaped.
_FIELD = re.compile(r"""\s*(\w+)=(?:"((?:\\.|[^"\\])*+)"|'([^'=\s]*\s[^'=]*)'|(\S*))(?=\s|$)""")
_SHORT_NAMES = {
    "VERSION": "V",
    "UTTERANCE": "U",
    "NODES": "N",
    "LINKS": "L",
    "START": "S",
    "END": "E",
    "WORD": "W",
    "SUBLAT": "S",
    "time": "t",
    "div": "d",
    "acoustic": "a",
    "language": "l",
    "ngram": "n",
}


@dataclass
class Slf:
    line: int  # where it begins
    header: Fields = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    nodes: list[tuple[int, Fields]] = field(default_factory=list)  # with their lines
    links: list[tuple[int, Fields]] = field(default_factory=list)


def is_slf(head: Sequence[str]) -> bool:
    return any(re.match(r"(VERSION|NODES|LINKS|N|L|I|J)=\d", line) for line in head)


def _fields(path: Path, number: int, line: str) -> Fields:
    fields, position = {}, 0
    while match := _FIELD.match(line, position):
        value, position = match[match.lastindex or 0], match.end()
        is_plain = match.lastindex == 4 and "\\" not in value
        fields[_SHORT_NAMES.get(match[1], match[1])] = value if is_plain else unescape(value)
    if (rest := line[position:].strip()) and not rest.startswith("#"):
        raise WfstfeatError(
            f"{path}:{number}: expected `name=value`, and found {rest[:100]!r}; "
            "put a value with spaces in quotes"
        )
    return fields


def read_slf(path: Path) -> Iterator[Slf]:
    """Yield each lattice of a file, which may hold several that were concatenated."""
    slf, comments = Slf(1), []
    for number, line in read_lines(path):
        if line.startswith("#"):
            comments.append(line)
            continue
        if line == ".":
            continue
        fields = _fields(path, number, line)
        if "J" in fields:
            slf.links.append((number, fields))
        elif "I" in fields:
            slf.nodes.append((number, fields))
        else:
            if slf.links and fields.keys() & {"V", "U", "N"}:
                yield slf
                slf = Slf(number)
            slf.header |= fields
        slf.comments += comments
        comments.clear()
    yield slf
