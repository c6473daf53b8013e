"""From the frames of a path to the times at which words begin and end in the recording."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

from wfstfeat.acoustics.model import Model
from wfstfeat.alignment import edges
from wfstfeat.alignment.verdicts import Verdict
from wfstfeat.formats.speech.audio import audio_blocks
from wfstfeat.formats.speech.data_dir import Utterance
from wfstfeat.formats.transcripts.hypotheses import Mismatch, TimedPhone, TimedWord

# Lengths are in seconds.
_SHORTEST_PAUSE = 0.1  # Edges move only if that leaves this much quiet between two words,
_LONGEST_CLOSURE = 0.15  # or this much where the model found no pause.
_ROOM_FOR_A_PAUSE = 0.22  # Two phones that last this long may have taken in a pause between them.
_NOISE_SAMPLE = 0.2  # of a pause
_PEAK_SAMPLE = 0.3  # of a word, beyond its outermost phone
_TDNN_LEAD = 0.003  # by which our TDNNs hear a boundary early. Gaussians showed no such bias.
_HMM_REACH = 0.03  # the farthest that an edge moves out into the pause
_DEEPEST = 1.0  # the farthest that an edge moves into its word
_SHORTEST_FIRST, _SHORTEST_LAST = 0.02, 0.04  # what is left of a phone beside a pause
_SHARE_OF_A_LONE_PHONE = 0.6  # that its start may take, so that its end has some left to judge

# A CTC network marks each token with a spike somewhere within its sound. These figures are those
# of wav2vec2-base-960h, against our HMM's alignments of the dev set of test-clean.
_CTC_LEAD, _CTC_TAIL = 0.03, 0.1  # of a word, before its first spike and after its last
_CTC_REACH = 0.18  # the most that the audio may add in place of those
_CTC_PAUSE = 0.26  # Words whose spikes are closer than this have no pause between them.
_CTC_MEETING = 0.36  # where such words meet, as a share of the gap


class _Junction(NamedTuple):
    """Where one word ends and the next begins. A word is None at an edge, or if it was skipped."""

    before: int | None
    after: int | None
    start: float
    end: float


def _with_edges(word: TimedWord, start: float, end: float) -> TimedWord:
    phones = list(word.phones)
    phones[0] = phones[0]._replace(start=start)
    phones[-1] = phones[-1]._replace(end=end)
    return word._replace(start=start, end=end, phones=tuple(phones))


def _junctions(words: list[TimedWord], duration: float) -> Iterator[_Junction]:
    before, time = None, 0.0
    for index, word in enumerate(words):
        if word.end > word.start:
            after = index if word.phones else None
            yield _Junction(before, after, time, word.start)
            before, time = after, word.end
    yield _Junction(before, None, time, duration)


@dataclass(frozen=True)
class Timing:
    delay: float  # from the start of a frame's samples to the start of the time that it stands for
    is_ctc: bool

    @classmethod
    def of_model(cls, model: Model) -> Self:
        """A frame stands for the middle of its window, which is longer than the frame shift."""
        mfcc = model.front_end and model.front_end.mfcc
        delay = (mfcc.length - mfcc.shift) / 2 / mfcc.sample_rate if mfcc else 0.0
        return cls(delay + _TDNN_LEAD * (model.scorer.kind == "network"), False)

    @classmethod
    def of_ctc(cls) -> Self:
        return cls(0.0, True)

    def _place_edges(self, words: list[TimedWord], utterance: Utterance, duration: float) -> None:
        listener = None
        if utterance.archive_offset is None:
            span = utterance.start_seconds, utterance.end_seconds
            listener = edges.Listener(audio_blocks(utterance.sound, edges.RATE, *span))
        for junction in list(_junctions(words, duration)):
            if listener and self._may_pause(junction, words):
                end, start = self._heard(junction, words, listener)
            else:
                end, start = self._guess(junction)
            if (index := junction.before) is not None:
                words[index] = _with_edges(words[index], words[index].start, end)
            if (index := junction.after) is not None:
                words[index] = _with_edges(words[index], start, words[index].end)

    def settle(
        self, verdict: Verdict, utterance: Utterance, duration: float
    ) -> tuple[list[TimedWord], list[Mismatch]]:
        """The words and mismatches with their times in the recording, to the millisecond."""
        words = [word.shifted(self.delay) for word in verdict.words]
        self._place_edges(words, utterance, duration + self.delay)

        def absolute(time: float) -> float:
            inside = 0.0 if time <= self.delay else min(time, duration)
            return round(utterance.start_seconds + inside, 3)

        settled, now = [], 0.0
        resumes = {}  # by the frame time at which a word ended: where it ends now
        for word, unmoved in zip(words, verdict.words, strict=True):
            # An unspoken word stands at the end of the word before it.
            start, now = (word.start, word.end) if unmoved.end > unmoved.start else (now, now)
            resumes[unmoved.end] = now
            phones = tuple(TimedPhone(p, absolute(a), absolute(b)) for p, a, b in word.phones)
            settled.append(word._replace(start=absolute(start), end=absolute(now), phones=phones))
        mismatches, ends = [], list(resumes)
        for kind, start, end, text in verdict.mismatches:
            n_before = bisect_right(ends, start)
            earliest = resumes[ends[n_before - 1]] if n_before else 0.0
            start, end = (max(time + self.delay, earliest) for time in (start, end))
            span = (earliest, earliest) if kind == "unspoken" else (start, end)
            mismatches.append(Mismatch(kind, absolute(span[0]), absolute(span[1]), text))
        return settled, mismatches

    def _guess(self, junction: _Junction) -> tuple[float, float]:
        """The end of one word and the start of the next, without the audio."""
        before, after, start, end = junction
        if not self.is_ctc:
            return start, end
        if before is not None and after is not None and end - start < _CTC_PAUSE:
            return (start + _CTC_MEETING * (end - start),) * 2
        return min(start + _CTC_TAIL, end), max(end - _CTC_LEAD, start)

    def _may_pause(self, junction: _Junction, words: list[TimedWord]) -> bool:
        before, after, start, end = junction
        if before is None or after is None:
            return before != after
        if self.is_ctc:
            return end - start >= _CTC_PAUSE
        return words[after].phones[0].end - words[before].phones[-1].start >= _ROOM_FOR_A_PAUSE

    def _heard(
        self, junction: _Junction, words: list[TimedWord], listener: edges.Listener
    ) -> tuple[float, float]:
        """As `_guess`, but from where the sound stops and starts."""
        before, after, start, end = junction
        guess = stop, resume = self._guess(junction)
        is_between_words = before is not None and after is not None
        room = (end - start) / (2 if is_between_words else 1)
        reach = min(_CTC_REACH if self.is_ctc else _HMM_REACH, room)
        if before is not None:
            stop = listener.edge(self._probe(edges.END, words[before], reach)) or stop
        if after is not None:
            resume = listener.edge(self._probe(edges.START, words[after], reach)) or resume
        shortest_pause = _SHORTEST_PAUSE if end > start else _LONGEST_CLOSURE
        return guess if is_between_words and resume - stop < shortest_pause else (stop, resume)

    def _probe(self, side: edges.Side, word: TimedWord, reach: float) -> edges.Probe:
        """An HMM's edge may move inward, within its phone. A CTC spike's only moves outward."""
        is_end = side is edges.END
        edge, phone = (word.end, word.phones[-1]) if is_end else (word.start, word.phones[0])
        spare = phone.end - phone.start - (_SHORTEST_LAST if is_end else _SHORTEST_FIRST)
        depth = 0 if self.is_ctc else min(max(spare, 0), _DEEPEST)
        if len(word.phones) == 1 and not is_end:
            depth *= _SHARE_OF_A_LONE_PHONE
        distances = (-depth - _PEAK_SAMPLE, -depth, 0, reach, _NOISE_SAMPLE)
        return edges.Probe(side, *(edge + side.outward * distance for distance in distances))
