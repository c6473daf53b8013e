"""Sentences as one array of word numbers."""

import logging
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count, islice
from pathlib import Path
from typing import Self

import numpy as np

from wfstfeat.arrays import Ints, ints
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.lexicon import Lexicon
from wfstfeat.formats.language.normalization import Style, plain_words
from wfstfeat.formats.language.scripts import is_turkic, with_small_i
from wfstfeat.formats.storage.files import STANDARD_INPUT, read_lines
from wfstfeat.formats.transcripts.segments import Segment
from wfstfeat.formats.transcripts.spreadsheets import layout_of
from wfstfeat.formats.transcripts.tables import (
    SENTENCE_END,
    SENTENCE_START,
    UNKNOWN_WORD,
    read_transcripts,
    split_words,
)
from wfstfeat.formats.transcripts.word_files import as_segmented, kind_of_words, read_word_file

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


def _segments_in(path: Path, has_ids: bool | None) -> list[Segment] | None:
    """Those of a file that is not simply lines of words, such as subtitles or a manifest."""
    head = list(islice(read_lines(path), 100))
    kind = kind_of_words(path, [line for _, line in head])
    if (
        kind == "spreadsheet"
        and not has_ids
        and not ((layout := layout_of(path, head)) and layout.header_line)
    ):
        return None
    if kind not in ("json", "subtitles", "spreadsheet"):
        return None
    return as_segmented(read_word_file(path, is_reference=True)).segments


def read_sentences(path: Path, has_ids: bool | None) -> Iterator[Sequence[str]]:
    """From lines of words, a transcript with ids, or a data directory."""
    if str(path) == "-":
        path = STANDARD_INPUT
    elif path.is_dir():
        path, has_ids = path / "text", True
    if has_ids is not False and path.is_file() and (segments := _segments_in(path, has_ids)):
        yield from (split_words(segment.text) for segment in segments)
        return
    if has_ids is None and (has_ids := path.is_file() and _has_ids(path)):
        log.info(f"{path}: its lines have ids, which are left out (--no-ids keeps them)")
    if has_ids:
        yield from read_transcripts(path).values()
    else:
        for _, line in read_lines(path):
            yield [word for word in line.split() if word not in _MARKS]


def normalized(sentences: Iterable[Sequence[str]]) -> Iterator[Sequence[str]]:
    """In lower case, and without punctuation. A line that had nothing else is left out."""
    for words in sentences:
        text = " ".join(plain_words(words))
        if text or not words:
            yield with_small_i(text, not text.isascii() and is_turkic([text])).lower().split()


def with_warning(sentences: Iterable[Sequence[str]], source: str) -> Iterator[Sequence[str]]:
    """The same sentences. Warn if the first of them are punctuated."""
    rest = iter(sentences)
    head = list(islice(rest, 1000))
    if Style.of(Counter(chain.from_iterable(head))).beyond(Style(0, 1)):
        log.warning(
            f"{source}: has punctuation, so `end.` and `end` are two words; give --normalize-text"
        )
    return chain(head, rest)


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
