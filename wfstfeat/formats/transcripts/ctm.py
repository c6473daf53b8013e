"""NIST's time-marked words: `recording channel start duration word [confidence]`."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfstfeat._ext.ctm_rows import BadLineError, read_rows
from wfstfeat.arrays import Doubles, Indices, Ints, ints, offsets_of, owners
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.files import read_lines
from wfstfeat.formats.storage.outputs import write_text
from wfstfeat.formats.transcripts.hypotheses import TimedWord, ctm_line

log = logging.getLogger(__name__)

MARKS = ("<ALT_BEGIN>", "<ALT>", "<ALT_END>")  # the first words of every vocabulary
_BEGIN, _OR, _END = range(len(MARKS))
_STRAY_FRACTION, _STRAY_SECONDS = 0.01, 10
_ROUNDING_SECONDS = 0.002


class TimeMark(NamedTuple):
    start: float
    end: float
    label: str


class Track(NamedTuple):
    recording: str
    channel: str


@dataclass(frozen=True)
class Ctm:
    """Track t has the rows offsets[t]:offsets[t + 1], in order of time."""

    tracks: Sequence[Track]
    offsets: Ints
    vocabulary: Sequence[str]
    words: Ints
    starts: Doubles
    ends: Doubles
    confidences: Doubles  # NaN where there is none

    @classmethod
    def of(cls, tracks: Mapping[Track, Sequence[TimedWord]]) -> "Ctm":
        """From each track's words, in order. A word that is spelt like a mark is still a word."""
        rows = [word for words in tracks.values() for word in words]
        numbers: dict[str, int] = defaultdict(count(len(MARKS)).__next__)
        words = ints([numbers[row.word] for row in rows])
        values = np.array([(row.start, row.end, row.confidence) for row in rows], float)
        offsets = offsets_of([len(own) for own in tracks.values()])
        return cls(
            list(tracks), offsets, [*MARKS, *numbers], words, *values.reshape(-1, 3).T.copy()
        )

    def select(self, rows: Indices, track_of_row: Indices | None = None) -> "Ctm":
        """Return a CTM of only these rows, which must be grouped by track."""
        tracks = (owners(self.offsets) if track_of_row is None else track_of_row)[rows]
        return replace(
            self,
            offsets=offsets_of(np.bincount(tracks, minlength=len(self.tracks))),
            words=self.words[rows],
            starts=self.starts[rows],
            ends=self.ends[rows],
            confidences=self.confidences[rows],
        )

    def choices(self) -> Iterator[slice]:
        """The rows of each outermost set of alternatives."""
        depth = first = 0
        for row in np.flatnonzero(self.words <= _END).tolist():
            first = first if depth else row
            if self.words[row] == _BEGIN:
                depth += 1
            elif self.words[row] == _END:
                depth -= 1
            if not depth:
                yield slice(first, row + 1)

    def middles(self) -> Doubles:
        """Return each word's midpoint.

        As in sclite, a set of alternatives shares the latest one.
        """
        middles = (self.starts + self.ends) / 2
        for rows in self.choices():
            middles[rows] = middles[rows].max()
        return middles

    def first_alternatives(self) -> "Ctm":
        kept = self.words > _END
        for rows in self.choices():
            is_first: list[bool] = []
            for row, word in enumerate(self.words[rows].tolist(), rows.start):
                if word == _BEGIN:
                    is_first.append(True)
                elif word == _OR:
                    is_first[-1] = False
                elif word == _END:
                    is_first.pop()
                kept[row] &= all(is_first) and self.vocabulary[word] != "@"
        return self if kept.all() else self.select(np.flatnonzero(kept))

    def timed_words(self, rows: Indices | slice) -> list[TimedWord]:
        columns = (self.words, self.starts, self.ends, self.confidences)
        return [
            TimedWord(self.vocabulary[word], start, end, (), None if math.isnan(p) else p)
            for word, start, end, p in zip(*(c[rows].tolist() for c in columns), strict=True)
        ]

    def lines(self) -> Iterator[str]:
        for track, rows in zip(self.tracks, pairwise(self.offsets), strict=True):
            for word, start, end, _, confidence in self.timed_words(slice(*rows)):
                yield ctm_line(track.recording, track.channel or "1", word, start, end, confidence)

    def text_lines(self) -> Iterator[str]:
        for track, words in zip(self.tracks, np.split(self.words, self.offsets[1:]), strict=False):
            yield " ".join([track.recording, *(self.vocabulary[word] for word in words)]) + "\n"


def _probabilities(path: Path, confidences: Doubles) -> Doubles:
    """Clean up confidences. NIST's tools write -1 for none, and rounding can go just past 1."""
    is_odd = (confidences < 0) | (confidences > 1.01)
    if len(odd := confidences[is_odd & (confidences != -1)]):
        log.warning(
            f"{path}: has confidences such as {odd[0]:g}, so all are ignored; "
            "scale them to lie from 0 to 1"
        )
        is_odd[:] = True
    return np.where(is_odd, np.nan, np.minimum(confidences, 1))


def _in_order_of_time(ctm: Ctm, track_of_row: Ints) -> Ctm:
    """Group the rows by track, and sort them by time unless they are nearly sorted.

    NIST's rover lets a few times run backwards, and in its output the line order is the true one.
    Most such words overlap the word before them, which words on misplaced lines do not.
    """
    keys = ctm.starts.copy()
    for rows in ctm.choices():
        is_mark = ctm.words[rows] <= _END
        keys[rows] = 0 if is_mark.all() else keys[rows][~is_mark].min()
        ctm.starts[rows][is_mark] = ctm.ends[rows][is_mark] = keys[rows.start]
    order = np.argsort(track_of_row, kind="stable")
    before, after = order[:-1], order[1:]
    is_in_track = track_of_row[before] == track_of_row[after]
    is_stray = is_in_track & (keys[after] < keys[before])
    before, after = before[is_stray], after[is_stray]
    if (
        len(after) > _STRAY_FRACTION * is_in_track.sum()
        or (keys[before] - keys[after]).max(initial=0) > _STRAY_SECONDS
        or 2 * (ctm.ends[after] > keys[before] + _ROUNDING_SECONDS).sum() < len(after)
    ):
        order = np.lexsort((keys, track_of_row))
    return ctm.select(order, track_of_row)


def _check_marks(path: Path, numbers: Ints, tracks: Ints, words: Ints) -> None:
    opened: list[int] = []
    for row in np.flatnonzero(words <= _END).tolist():
        if opened and (tracks[opened[-1] : row + 1] != tracks[row]).any():
            break
        if words[row] == _BEGIN:
            opened.append(row)
        elif not opened:
            raise WfstfeatError(
                f"{path}:{numbers[row]}: {MARKS[words[row]]} follows no <ALT_BEGIN>; add one"
            )
        elif words[row] == _END:
            opened.pop()
    if opened:
        raise WfstfeatError(
            f"{path}:{numbers[opened[-1]]}: this <ALT_BEGIN> has no <ALT_END>; add one"
        )


def parse_ctm(path: Path, lines: Iterable[tuple[int, str]]) -> Ctm:
    track_ids: dict[tuple[str, str], int] = defaultdict(count().__next__)
    word_ids = defaultdict(count(len(MARKS)).__next__, zip(MARKS, count()))
    try:
        ids, values = read_rows(lines, track_ids, word_ids, len(MARKS))
    except BadLineError as error:
        number, line = error.args
        raise WfstfeatError(
            f"{path}:{number}: expected `recording channel start duration word [confidence]`, "
            f"in seconds with a decimal point, found {line[:100]!r}"
        ) from None
    numbers, tracks, words = ids.T
    starts, ends, confidences = values.T
    _check_marks(path, numbers, tracks, words)
    columns = (words, starts, ends, _probabilities(path, confidences))
    unsorted = Ctm([Track(*key) for key in track_ids], ints([]), list(word_ids), *columns)
    return _in_order_of_time(unsorted, tracks)


def read_time_marks(path: Path) -> dict[str, list[TimeMark]]:
    """Read a CTM into a list of marks for each recording, sorted by time."""
    ctm = parse_ctm(path, read_lines(path)).first_alternatives()
    marks: dict[str, list[TimeMark]] = {}
    columns = (owners(ctm.offsets), ctm.starts, ctm.ends, ctm.words)
    for track, start, end, word in zip(*(column.tolist() for column in columns), strict=True):
        mark = TimeMark(start, end, ctm.vocabulary[word])
        marks.setdefault(ctm.tracks[track].recording, []).append(mark)
    return {recording: sorted(found) for recording, found in marks.items()}


def write_time_marks(path: Path, marks: Mapping[str, Sequence[TimeMark]]) -> None:
    lines = (
        f"{recording} 1 {start:.5f} {end - start:.5f} {label}\n"
        for recording in sorted(marks)
        for start, end, label in marks[recording]
    )
    write_text(path, "".join(lines))


def track_keys(files: Iterable[Iterable[Track]]) -> dict[Track, Track]:
    """A key for each track, equal for the same sound in different files.

    Tools disagree on the names of channels. So A is 1 and B is 2, and the name does not matter
    where no file has two channels of the recording.
    """
    tracks: set[Track] = set()
    stereo: set[str] = set()
    for file in files:
        seen: dict[str, str] = {}
        for track in file:
            tracks.add(track)
            if seen.setdefault(track.recording, track.channel) != track.channel:
                stereo.add(track.recording)
    names = {"a": "1", "b": "2", "A": "1", "B": "2"}
    return {
        track: track._replace(
            channel=names.get(track.channel, track.channel) if track.recording in stereo else ""
        )
        for track in tracks
    }
