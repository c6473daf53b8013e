"""Stretches of speech with their text, which is what subtitles, manifests and JSON results hold."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, groupby, pairwise
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from urllib.parse import unquote

from wfstfeat.formats.language.scripts import has_unspaced
from wfstfeat.formats.speech.inputs import id_from
from wfstfeat.formats.speech.sound import AUDIO_SUFFIXES
from wfstfeat.formats.storage.files import uncompressed_name
from wfstfeat.formats.transcripts.ctm import Ctm, Track
from wfstfeat.formats.transcripts.hypotheses import TimedWord
from wfstfeat.formats.transcripts.tables import Transcripts

PLAIN = "lines"  # the format of text without ids, whose line numbers serve as its ids
LONGEST_SECONDS = 1e9
_SENTENCE_PAUSE = 1.0
_LONGEST_WORD_SECONDS = 1.5  # on average; a whole sentence of Chinese has no spaces either
_ENDS_SENTENCE = re.compile(r"[.!?\u3002\uff01\uff1f]\W*$")
_CLOCK = re.compile(r"(?:(\d{1,5}):)?(\d{1,5}):(\d\d?)(?:[.,](\d{1,9}))?", re.ASCII)


class Segment(NamedTuple):
    track: Track  # its channel is empty if the file names none
    start: float
    end: float  # infinite if the file has no times
    text: str
    words: tuple[TimedWord, ...] | None = None  # None if the words have no times of their own
    id: str = ""  # empty if the file gives none
    speaker: str = ""
    confidence: float | None = None

    def timed_words(self) -> Sequence[TimedWord]:
        """The words with their own times, or else spread over the segment."""
        if self.words is not None:
            return self.words
        end = self.start if self.end == math.inf else self.end
        return spread(self.text.split(), self.start, end, self.confidence)


@dataclass(frozen=True)
class Segmented:
    format: str
    segments: list[Segment]
    is_named_after_file: bool = False  # if so, it is of one recording, whose name is a guess
    has_loose_times: bool = False  # whether a segment's times may be off by a word or two

    @property
    def has_ids(self) -> bool:
        return all(segment.id for segment in self.segments)

    @property
    def has_times(self) -> bool:
        return all(segment.end < math.inf for segment in self.segments)

    @property
    def has_word_times(self) -> bool:
        return all(segment.words is not None or not segment.text for segment in self.segments)

    @property
    def tracks(self) -> list[Track]:
        return list(dict.fromkeys(segment.track for segment in self.segments))

    def moved(self, tracks: Mapping[Track, Track]) -> "Segmented":
        segments = [one._replace(track=tracks.get(one.track, one.track)) for one in self.segments]
        return replace(self, segments=segments)

    def by_track(self) -> dict[Track, list[Segment]]:
        """Each track's segments, in order of time."""
        groups: dict[Track, list[Segment]] = {track: [] for track in self.tracks}
        for segment in sorted(self.segments, key=lambda segment: segment.start):
            groups[segment.track].append(segment)
        return groups

    def ctm(self) -> Ctm:
        """Words keep the order of the text, so one that would start too early is delayed."""
        return Ctm.of(
            {
                track: _in_order([word for one in segments for word in one.timed_words()])
                for track, segments in self.by_track().items()
            }
        )

    def transcripts(self) -> Transcripts:
        """By id, or else with a line for each track."""
        if self.has_ids:
            texts = {segment.id: segment.text for segment in self.segments}
        else:
            names = track_names(self.tracks)
            texts = {
                names[track]: " ".join(segment.text for segment in segments if segment.text)
                for track, segments in self.by_track().items()
            }
        return Transcripts(False, dict(zip(texts, enumerate(texts.values(), 1), strict=True)))


def track_names(tracks: Sequence[Track]) -> dict[Track, str]:
    """The recording's name, with the channel's if any recording has several."""
    is_mono = len({track.recording for track in tracks}) == len(tracks)
    return {t: t.recording if is_mono else f"{t.recording}-{t.channel or 1}" for t in tracks}


def as_name(text: str) -> str:
    """Ids and speakers are fields of a line in other formats, so they have no spaces."""
    return "_".join(text.split())


def without_audio_suffix(name: str) -> str:
    stem, _, suffix = name.rpartition(".")
    return stem if stem and f".{suffix.lower()}" in AUDIO_SUFFIXES else name


def recording_in(location: str) -> str:
    """The id that `decode` gives the audio file at this path, which may be another system's."""
    return as_name(without_audio_suffix(PurePosixPath(location.replace("\\", "/")).name))


def track_of_file(path: Path) -> Track:
    """Both `talk.json` and `talk.wav.json` are of the recording `talk`."""
    name = "stdin" if str(path) == "-" else unquote(id_from(uncompressed_name(path)))
    return Track(as_name(without_audio_suffix(name)) or "speech", "")


def of_one_recording(path: Path, form: str, segments: Iterable[Segment]) -> Segmented:
    """The segments of a file that is named after its recording, which may be silent."""
    return Segmented(form, [*segments] or [Segment(track_of_file(path), 0, 0, "")], True, True)


def clock_seconds(text: str) -> float | None:
    """From `1:02:03,5` or `02:03.500`."""
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hours, minutes, seconds, fraction = match.groups("0")
    return round(3600 * int(hours) + 60 * int(minutes) + float(f"{seconds}.{fraction}"), 6)


def spread(
    words: Sequence[str], start: float, end: float, confidence: float | None = None
) -> list[TimedWord]:
    """Share the time among the words by their lengths."""
    bounds = [0, *accumulate(len(word) + 1 for word in words)]
    times = pairwise(start + (end - start) * bound / (bounds[-1] or 1) for bound in bounds)
    return [TimedWord(word, *span, (), confidence) for word, span in zip(words, times, strict=True)]


def _in_order(words: Sequence[TimedWord]) -> list[TimedWord]:
    starts = accumulate((word.start for word in words), max)
    return [w if w.start == t else w.from_time(t) for w, t in zip(words, starts, strict=True)]


class Piece(NamedTuple):
    """What a recogniser gives a time to: a word, or a part of one."""

    text: str  # with any spaces around it
    start: float | None
    end: float | None
    confidence: float | None = None


def _has_letters(text: str) -> bool:
    return any(map(str.isalnum, text))


def _word_starts(text: str, pieces: Sequence[Piece]) -> list[int] | None:
    """For each piece, where its word begins in the text. None if they do not spell the text."""
    starts: list[int] = []
    start = done = 0
    for piece in pieces:
        own = piece.text.strip()
        place = text.find(own, done)
        if place < 0 or _has_letters(gap := text[done:place]):
            return None
        if " " in gap and starts:
            start = done + gap.rindex(" ") + 1
        elif starts and own[0].isalnum() and has_unspaced(text[place - 1] + own[0]):
            start = place
        starts.append(start)
        done = place + len(own)
    return None if _has_letters(text[done:]) else starts


def _joined(text: str, parts: Sequence[Piece]) -> Piece:
    """One word from its pieces. Punctuation is not said, so its times do not count."""
    parts = [part for part in parts if _has_letters(part.text)] or parts
    known = [part.confidence for part in parts if part.confidence is not None]
    start = min((part.start for part in parts if part.start is not None), default=None)
    end = max((part.end for part in parts if part.end is not None), default=None)
    return Piece(text, start, end, sum(known) / len(known) if known else None)


def words_from(text: str, pieces: Sequence[Piece], start: float, end: float) -> list[TimedWord]:
    """The text's words, with the times of their pieces. If the two differ, the pieces are right.

    Words that have no time share the time between their neighbours, or `start` and `end`.
    """
    has_spaces = any(piece.text != piece.text.strip() for piece in pieces)
    own_text = " ".join(("" if has_spaces else " ").join(one.text for one in pieces).split())
    pieces = [one._replace(text=" ".join(one.text.split())) for one in pieces if one.text.strip()]
    if not pieces:
        return spread(text.split(), start, end)
    if (starts := _word_starts(text, pieces)) is None:
        text, starts = own_text, _word_starts(own_text, pieces) or [0] * len(pieces)
    parts: dict[int, list[Piece]] = defaultdict(list)
    for place, piece in zip(starts, pieces, strict=True):
        parts[place].append(piece)
    whole = [_joined(text[a:b], parts[a]) for a, b in pairwise([*parts, len(text)])]

    words: list[TimedWord] = []
    waiting: list[str] = []
    for word, first, last, confidence in whole:
        if first is None:
            waiting += word.split()
            continue
        words += spread(waiting, min(start, first), first)
        start, waiting = max(first, first if last is None else last), []
        words += spread(word.split(), first, start, confidence)
    return _in_order(words + spread(waiting, start, max(start, end)))


def segment_of(track: Track, words: Sequence[TimedWord], speaker: str = "") -> Segment:
    start, end = words[0].start, max(word.end for word in words)
    text = " ".join(word.word for word in words)
    return Segment(track, start, end, text, tuple(words), speaker=speaker)


def sentences(track: Track, words: Sequence[TimedWord], speaker: str = "") -> Iterator[Segment]:
    """Cut words into segments at full stops and long pauses."""
    first = 0
    for last, (word, after) in enumerate(pairwise([*words, None]), 1):
        if word and (
            not after
            or after.start - word.end > _SENTENCE_PAUSE
            or _ENDS_SENTENCE.search(word.word)
        ):
            yield segment_of(track, words[first:last], speaker)
            first = last


def are_single_words(segments: Sequence[Segment]) -> bool:
    spoken = [segment for segment in segments if segment.text]
    seconds = sum(segment.end - segment.start for segment in spoken)
    return seconds < _LONGEST_WORD_SECONDS * len(spoken) and not any(" " in s.text for s in spoken)


def with_word_times(segments: list[Segment]) -> list[Segment]:
    """If each segment is one word, join them into sentences whose words have times."""
    if not are_single_words(segments):
        return segments
    joined: list[Segment] = []
    ordered = sorted(segments, key=lambda segment: (segment.track, segment.start))
    for (track, speaker), run in groupby(ordered, lambda one: (one.track, one.speaker)):
        joined += sentences(track, [word for one in run for word in one.timed_words()], speaker)
    return joined
