"""The pieces of a SentencePiece model, which is a protocol buffer.

Field 1 of the model is repeated, once for each piece in the order of their ids. Within a piece,
field 1 is its name, field 2 its score and field 3 its type.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.tokens.listing import Listing, names_by_column
from wfstfeat.formats.storage.files import open_input

# The first piece, as far as its score.
SENTENCEPIECE_MAGIC = rb"(?s)\n[\x08-\x7f]\n[\x01-\x7f][^\x00-\x1f]+\x15"

_PIECE, _TRAINER = 1, 2
_NAME, _TYPE = 1, 3
_UNKNOWN, _CONTROL = 2, 3  # the types that are no text
_VARINT, _COUNTED = 0, 2
_FIXED_BYTES = {1: 8, 5: 4}  # by wire type


def is_sentencepiece(head: bytes) -> bool:
    return bool(re.match(SENTENCEPIECE_MAGIC, head))


def _varint(data: bytes, position: int) -> tuple[int, int]:
    """Its value, and the position after it."""
    value = 0
    for count, byte in enumerate(data[position : position + 10]):
        value |= (byte & 0x7F) << (7 * count)
        if byte < 0x80:
            return value, position + count + 1
    raise ValueError("a number does not end")


def _fields(data: bytes) -> Iterator[tuple[int, int | bytes]]:
    position = 0
    while position < len(data):
        tag, position = _varint(data, position)
        field, wire_type = divmod(tag, 8)
        if wire_type == _VARINT:
            value, position = _varint(data, position)
            yield field, value
            continue
        if wire_type == _COUNTED:
            size, position = _varint(data, position)
        else:
            size = _FIXED_BYTES[wire_type]
        if position + size > len(data):
            raise ValueError("a field is cut off")
        yield field, data[position : position + size]
        position += size


def _counted(value: int | bytes) -> bytes:
    if isinstance(value, int):
        raise ValueError("a number stands for a string")
    return value


def read_sentencepiece(path: Path) -> Listing:
    with open_input(path) as file:
        data = file.read()
    try:
        fields = list(_fields(data))
        pieces = [dict(_fields(_counted(value))) for field, value in fields if field == _PIECE]
        names = [_counted(piece[_NAME]).decode() for piece in pieces]
        if _TRAINER not in dict(fields):  # It follows the pieces.
            raise ValueError("the pieces are cut off")
    except (ValueError, KeyError):
        raise WfstfeatError(f"{path}: is a damaged SentencePiece model; copy it again") from None
    types = (piece.get(_TYPE) for piece in pieces)
    special = (
        name for name, kind in zip(names, types, strict=True) if kind in (_UNKNOWN, _CONTROL)
    )
    names = names_by_column(path, ((name, column) for column, name in enumerate(names)))
    return Listing(names, special=frozenset(special), is_tokenizer=True)
