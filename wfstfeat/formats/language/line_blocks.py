"""A large text as blocks of whole lines in UTF-8, for a compiled parser."""

import io
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.files import MAX_LINE_CHARACTERS, decoded_text, undecodable
from wfstfeat.settings import settings

_BLOCK_CHARACTERS = 1 << 20
_PADDING_LINE = re.compile(r"^\0+$", re.MULTILINE)
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")


def _encoded(block: str) -> bytes:
    if not block.isascii():
        block = unicodedata.normalize("NFC", block.replace("\ufeff", ""))
    return block.encode()


def _text_before_fault(block: str) -> tuple[bytes, str | None]:
    """The lines before the first character that is not text, and that character."""
    try:
        if "\0" not in block:
            return _encoded(block), None
    except UnicodeEncodeError:
        pass
    block = _PADDING_LINE.sub("", block)
    if fault := _NOT_TEXT.search(block):
        return _encoded(block[: block.rfind("\n", 0, fault.start()) + 1]), fault[0]
    return _encoded(block), None


def line_blocks(path: Path, file: io.BufferedReader) -> Iterator[tuple[int, bytes]]:
    """Each block with the number of its first line. It decodes and refuses what `read_lines` does.

    A bad line raises an error only once the lines before it have been taken.
    """
    text, number = decoded_text(file, settings().encoding), 1
    try:
        while block := text.read(_BLOCK_CHARACTERS):
            rest = text.readline(MAX_LINE_CHARACTERS)
            if len(rest) == MAX_LINE_CHARACTERS:
                number += block.count("\n")
                raise WfstfeatError(
                    f"{path}:{number}: has {MAX_LINE_CHARACTERS:,} characters or more; split it"
                )
            data, fault = _text_before_fault(block + (rest if rest.endswith("\n") else rest + "\n"))
            if data:
                yield number, data
            number += data.count(b"\n")
            if fault == "\0":
                raise WfstfeatError(f"{path}:{number}: holds binary data; give a file of text")
            if fault:
                raise undecodable(path, number, text.encoding)
    except UnicodeError:
        raise undecodable(path, number, text.encoding) from None
