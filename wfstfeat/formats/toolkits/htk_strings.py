"""Words as HTK's files spell them."""

import re

from wfstfeat.formats.storage.files import decode_name

_ESCAPE = re.compile(rb"\\([0-3][0-7][0-7]|[^A-Za-z0-9])")


def unescape(text: str) -> str:
    """Undo HTK's escapes. HTK writes each byte outside ASCII in octal."""

    def meaning(match: re.Match[bytes]) -> bytes:
        return bytes([int(match[1], 8)]) if len(match[1]) == 3 else match[1]

    return "_".join(decode_name(_ESCAPE.sub(meaning, text.encode())).split()) or text


def escape(word: str) -> str:
    return re.sub(r"""^["']|\\""", r"\\\g<0>", word)
