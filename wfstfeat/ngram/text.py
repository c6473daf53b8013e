"""Sentences as one array of word numbers."""

import logging
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path
from typing import Self

import numpy as np

from wfstfeat.arrays import Ints, ints
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.lexicon import Lexicon
from wfstfeat.formats.storage.files import read_lines
from wfstfeat.formats.transcripts.tables import (
    SENTENCE_END,
    SENTENCE_START,
    UNKNOWN_WORD,
    read_transcripts,
)

log = logging.getLogger(__name__)

UNKNOWN, START, END = range(3)
_MARKS = (SENTENCE_START, SENTENCE_END)
_ID = re.compile(r"\S*\d\S*")


def _has_ids(path: Path) -> bool:
    if path.name == "text" and any(
        (path.parent / name).exists() for name in ("wav.scp", "utt2spk")
    ):
        return True
    lines = [line.split() for _, line in islice(read_lines(path), 1000)]
    if lines and all(re.match(r"[^|]+\|.", words[0]) for words in lines):
        raise WfstfeatError(
            f"{path}: its lines look like `id|text`; make data directories of it with "
            "`wfstfeat prepare list`, or give --no-ids if the bars belong to the words"
        )
    if len(lines) > 1 and all(re.fullmatch(r"\(\S+\)", words[-1]) for words in lines):
        return True
    firsts = {words[0] for words in lines if words and _ID.fullmatch(words[0])}
    return len(firsts) == len(lines) > 1 and not any(firsts & {*words[1:]} for words in lines)


def read_sentences(path: Path, has_ids: bool | None) -> Iterator[Sequence[str]]:
    """From lines of words, a transcript with ids, or a data directory."""
    if str(path) == "-":
        path = Path("/dev/stdin")
    elif path.is_dir():
        path, has_ids = path / "text", True
    if has_ids is None and (has_ids := path.is_file() and _has_ids(path)):
        log.info(f"{path}: its lines have ids, which are left out (--no-ids keeps them)")
    if has_ids:
        yield from read_transcripts(path).values()
    else:
        for _, line in read_lines(path):
            yield [word for word in line.split() if word not in _MARKS]


def spelled(sentences: Iterable[Sequence[str]], lexicon: Lexicon) -> Iterator[Sequence[str]]:
    """In phones, by each word's first pronunciation."""
    for words in sentences:
        variants = map(lexicon.pronunciations, words)
        yield [p for found in variants for p in (found[0].phones if found else [UNKNOWN_WORD])]


@dataclass(frozen=True)
class Text:
    vocabulary: tuple[str, ...]
    tokens: Ints  # each sentence lies between START and END

    @classmethod
    def of(cls, sentences: Iterable[Sequence[str]], source: str) -> Self:
        ids: dict[str, int] = defaultdict(count(END + 1).__next__)
        ids.update({UNKNOWN_WORD: UNKNOWN, SENTENCE_START: START, SENTENCE_END: END})
        ids[UNKNOWN_WORD.upper()] = UNKNOWN
        tokens = array("i")
        for words in sentences:
            tokens.extend((START, *map(ids.__getitem__, words), END))
        del ids[UNKNOWN_WORD.upper()]
        if len(ids) == END + 1:
            raise WfstfeatError(f"{source}: has no words; write a sentence on each line")
        return cls(tuple(ids), ints(tokens))

    def with_commonest(self, n_words: int | None) -> "Text":
        """The other words become unknown. The vocabulary is sorted, so line order has no effect."""
        counts = np.bincount(self.tokens, minlength=len(self.vocabulary)).tolist()
        spelling = self.vocabulary.__getitem__
        words = sorted(range(END + 1, len(counts)), key=lambda w: (-counts[w], spelling(w)))
        kept = [UNKNOWN, START, END, *sorted(words[:n_words], key=spelling)]
        numbers = np.full(len(counts), UNKNOWN, np.int32)
        numbers[kept] = np.arange(len(kept))
        return Text(tuple(map(spelling, kept)), numbers[self.tokens])

    def with_words(self, words: Iterable[str]) -> "Text":
        """A larger vocabulary. A word that it has in another case is not added."""
        known = {word.casefold() for word in self.vocabulary}
        added = sorted({word for word in words if word.casefold() not in known})
        return Text((*self.vocabulary, *added), self.tokens)
