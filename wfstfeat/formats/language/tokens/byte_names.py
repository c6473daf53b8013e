"""The three ways in which tokenizers write the bytes of UTF-8 as printable names."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import cache

BYTE_TOKEN = re.compile(r"<0x([0-9A-Fa-f]{2})>")  # SentencePiece's byte fallback


def _table(printable: Sequence[int], stand_ins: Sequence[int]) -> dict[str, int]:
    """Printable bytes stand for themselves. The others take the stand-ins in order."""
    others = sorted(set(range(256)) - set(printable))
    moved = {chr(point): byte for byte, point in zip(others, stand_ins, strict=False)}
    return {chr(byte): byte for byte in printable} | moved


@cache
def _gpt2_table() -> dict[str, int]:
    return _table([*range(33, 127), *range(161, 173), *range(174, 256)], range(256, 512))


@cache
def _icefall_table() -> dict[str, int]:
    """Its stand-ins must survive SentencePiece's normalisation."""
    stable = [p for p in range(256, 512) if unicodedata.is_normalized("NFKC", chr(p))]
    return _table(range(32, 127), stable)


def byte_table(pieces: Sequence[str], space: str) -> Mapping[str, int] | None:
    """The byte that each character stands for, if these pieces are of a byte-level tokenizer.

    `space` is how the tokenizer writes a space, which is no longer on the pieces.
    """
    letters = set("".join(pieces))
    table = _gpt2_table() if space == "Ġ" else _icefall_table()
    if not letters <= table.keys():
        return None
    if space == "Ġ":  # Every character outside ASCII has a byte from this range.
        return table if any(0x80 <= table[letter] < 0xC0 for letter in letters) else None
    # Real letters would include some of Latin-1, which icefall's table does not have.
    return table if sum(not letter.isascii() for letter in letters) >= 40 else None
