"""What a file says of a network's tokens, and finding the blank among them."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.language.tokens.inventory import Tokens, is_special, word_start_of

_BLANKS = ("", "<blk>", "<blank>", "[blank]", "<ctc>", "<b>")
_OTHER_BLANK = re.compile(r"[<\[_].*(blank|blk).*[>\]_]")
_STAND_INS = ("<pad>", "[pad]", "<eps>", "<epsilon>")  # which serve as the blank if none is named
_UNKNOWN = "⁇"  # as pyctcdecode and SentencePiece print <unk>


class Listing(NamedTuple):
    names: list[str]  # by column
    padding: str | None = None  # transformers uses its padding token as the blank
    word_delimiter: str | None = None
    special: frozenset[str] = frozenset()
    is_tokenizer: bool = False  # if so, a blank that is not listed follows the last token

    def _usual_blank(self) -> int | None:
        folded = [name.casefold() for name in self.names]
        usual = [*_BLANKS, *filter(_OTHER_BLANK.fullmatch, folded)]
        usual += [self.padding.casefold(), *_STAND_INS] if self.padding else _STAND_INS
        if not self.is_tokenizer and word_start_of(self.names) != "_":
            usual.append("_")
        if found := [name for name in usual if name in folded]:
            return folded.index(found[0])
        if folded[:2] == ["-", "|"]:  # torchaudio's labels
            return 0
        # If a special token in column 0 is the blank, the scores show it, and it is read as one.
        return len(folded) if self.is_tokenizer or is_special(self.names[0]) else None

    def _given_blank(self, blank: str) -> int | None:
        if blank.isdecimal() and len(blank) < 10 and int(blank) <= len(self.names):
            return int(blank)
        if blank in self.names:
            return self.names.index(blank)
        folded = [name.casefold() for name in self.names]
        return folded.index(blank.casefold()) if blank.casefold() in folded else None

    def tokens(self, path: Path, blank: str | None) -> Tokens:
        names, column = self.names, self._given_blank(blank) if blank else self._usual_blank()
        if column is None:
            raise WfstfeatError(
                f"{path}: has no {blank or 'blank'} among {some_of(names)}; give --blank the "
                f"blank's name or column, which is {len(names)} if it follows the last token"
            )
        names = [*names, "<blank>"] if column == len(names) else names
        special = self.special | {name for name in names if name.strip(" ▁") == _UNKNOWN}
        return Tokens(path, tuple(names), column, self.word_delimiter, special)


def with_blank(path: Path, names: list[str], blank: str | None) -> Tokens:
    """`blank` is a name or a column, which may be the one after the last."""
    return Listing(names).tokens(path, blank)


def names_by_column(path: Path, columns_of_names: Iterable[tuple[str, int]]) -> list[str]:
    pairs = sorted(columns_of_names, key=lambda pair: pair[1])
    names = [name for name, _ in pairs]
    if len(names) < 2:
        raise WfstfeatError(f"{path}: has too few tokens; write `token column` on each line")
    columns = dict(pairs)
    for wanted, (name, column) in enumerate(pairs):
        if not wanted == column == columns[name]:
            raise WfstfeatError(
                f"{path}: has {name!r} at column {column}; list each token once, with the columns "
                "from 0 up, and none left out"
            )
    return names
