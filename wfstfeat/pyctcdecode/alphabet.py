"""The labels of a network's columns, in the form that pyctcdecode keeps and saves them."""

import json
import re
from collections import Counter
from collections.abc import Iterable
from typing import Self

from wfstfeat.api import checks
from wfstfeat.pyctcdecode.misuse import MisuseError, strings, value_errors

# transformers imports some of these names.
BPE_TOKEN = "▁"
UNK_TOKEN = "\N{DOUBLE QUESTION MARK}"
UNK_BPE_TOKEN = BPE_TOKEN + UNK_TOKEN + BPE_TOKEN
SPECIAL_TOKEN_PTN, BLANK_TOKEN_PTN, UNK_TOKEN_PTN = (
    re.compile(rf"(?i)[\[<]{name}[\]>]\Z") for name in (".+", "pad", "unk")
)

_LATER_PIECE = "##"


def _with_first_pieces_marked(label: str) -> str:
    if label in ("", BPE_TOKEN, UNK_BPE_TOKEN) or SPECIAL_TOKEN_PTN.match(label):
        return label
    is_later = label.startswith(_LATER_PIECE)
    return label.removeprefix(_LATER_PIECE) if is_later else BPE_TOKEN + label


class Alphabet:
    """The blank is "". Words are parted by " ", or with `is_bpe` by ▁ on their first pieces."""

    @value_errors()
    def __init__(self, labels: Iterable[str], is_bpe: bool) -> None:
        self._labels = tuple(strings(labels, "labels"))
        self.is_bpe = checks.flag(is_bpe, "is_bpe")
        if "" not in self._labels or not any(self._labels):
            raise MisuseError('labels: give at least one letter, and "" for the blank')

    @property
    def labels(self) -> list[str]:
        return list(self._labels)

    @classmethod
    @value_errors()
    def build_alphabet(cls, labels: Iterable[str]) -> Self:
        """From a tokenizer's names for the columns. A blank that is not among them comes last."""
        names = strings(labels, "labels")
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise MisuseError(f"labels: has duplicates of {repeated[0]!r}; list each label once")
        is_bpe = any(name.startswith((BPE_TOKEN, _LATER_PIECE)) for name in names)
        if is_bpe and (spaced := [name for name in names if " " in name]):
            raise MisuseError(f"labels: are word pieces, so {spaced[0]!r} may not have a space")
        if any(name.startswith(_LATER_PIECE) for name in names):
            names = [_with_first_pieces_marked(name) for name in names]
        renamed = {name: "" for name in names if BLANK_TOKEN_PTN.match(name)}
        unknown = UNK_BPE_TOKEN if is_bpe else UNK_TOKEN
        renamed |= {name: unknown for name in names if UNK_TOKEN_PTN.match(name)}
        names = [renamed.get(name, name) for name in names]
        for stand_in, meaning in (("|", " "), ("_", "")):
            if not is_bpe and stand_in in names and meaning not in names:
                names[names.index(stand_in)] = meaning
        return cls(names if "" in names else [*names, ""], is_bpe)

    def dumps(self) -> str:
        """The text of alphabet.json."""
        return json.dumps({"labels": self._labels, "is_bpe": self.is_bpe})

    @classmethod
    def loads(cls, s: str) -> Self:
        try:
            return cls(**json.loads(s))
        except (ValueError, TypeError, RecursionError) as error:
            raise MisuseError(
                f'the alphabet is not JSON like {{"labels": ["", "a"], "is_bpe": false}} ({error})'
            ) from None
