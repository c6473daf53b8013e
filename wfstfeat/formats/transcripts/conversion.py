"""A file's words as utterances, for writing in another format."""

import logging
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.transcripts.ctm import Ctm
from wfstfeat.formats.transcripts.hypotheses import Hypothesis, Origin, TimedWord
from wfstfeat.formats.transcripts.matching import is_plain, settled
from wfstfeat.formats.transcripts.segments import Segmented, track_names
from wfstfeat.formats.transcripts.stm import Turn
from wfstfeat.formats.transcripts.tables import Transcripts, split_words
from wfstfeat.formats.transcripts.word_files import read_word_file
from wfstfeat.formats.transcripts.word_output import UNTIMED_FORMATS

log = logging.getLogger(__name__)

_WITH_WORD_TIMES = ("ctm", "json")


def _tracks_of(ctm: Ctm) -> Iterator[Hypothesis]:
    names = track_names(ctm.tracks)
    for track, rows in zip(ctm.tracks, pairwise(ctm.offsets), strict=True):
        words, key = tuple(ctm.timed_words(slice(*rows))), names[track]
        origin = Origin(key, track.recording, 0, track.channel or "1", key)
        yield Hypothesis(origin, max((word.end for word in words), default=0), words, {}, True)


def _lines_of(file: Transcripts) -> Iterator[Hypothesis]:
    for key, (_, text) in file.lines.items():
        words = tuple(TimedWord(word, 0, 0, ()) for word in split_words(text))
        yield Hypothesis(Origin(key, key), 0, words, {}, True)


def _turn(turn: Turn, words: tuple[TimedWord, ...] | None = None, key: str = "") -> Hypothesis:
    """No times are made up, so a text without word times is treated as one long word."""
    recording, channel = turn.track
    origin = Origin(key or turn.id, recording, turn.start, channel or "1", turn.speaker)
    if words is None:
        words = (TimedWord(turn.text, turn.start, turn.end, ()),) if turn.text else ()
    return Hypothesis(origin, turn.end, words, {}, True)


def _segments_of(file: Segmented, output_format: str) -> Iterator[Hypothesis]:
    for segment in file.segments:
        turn = Turn(segment.track, segment.speaker, segment.start, segment.end, segment.text, 0)
        yield _turn(turn, None if output_format == "stm" else segment.words, segment.id)


def utterances_in(path: Path, output_format: str) -> Iterator[Hypothesis]:
    file = read_word_file(path)
    if isinstance(file, Transcripts) and file.is_doubtful:
        [file] = settled([(path, file)])
    if is_plain(file) and output_format in UNTIMED_FORMATS:
        log.info(f"{path}: has no ids, so its lines are numbered")
    needs_word_times = output_format in _WITH_WORD_TIMES
    if isinstance(file, Ctm):
        return _tracks_of(file.first_alternatives())
    if isinstance(file, list) and not needs_word_times:
        return (_turn(turn) for turn in file if output_format == "stm" or not turn.is_ignored)
    if isinstance(file, Transcripts | Segmented) and output_format in UNTIMED_FORMATS:
        return _lines_of(file if isinstance(file, Transcripts) else file.transcripts())
    if isinstance(file, Segmented) and file.has_times:
        if output_format == "json" and file.has_word_times and not file.has_ids:
            return _tracks_of(file.ctm())
        if file.has_word_times or not needs_word_times:
            return _segments_of(file, output_format)
    raise WfstfeatError(
        f"{path}: lacks the word times for {output_format}; find them with `wfstfeat align`"
    )
