"""From a path to timed words with confidences, and to the places where text and speech differ."""

import logging
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from wfstfeat._ext.transcript_search import WAIT
from wfstfeat.alignment.search import Path
from wfstfeat.alignment.text import is_tag
from wfstfeat.alignment.topologies import PAUSE_LABEL, Topology
from wfstfeat.arrays import Doubles, Floats, floats
from wfstfeat.formats.transcripts.hypotheses import Hypothesis, Mismatch, TimedPhone, TimedWord
from wfstfeat.hmm.phones import GARBAGE, Position

log = logging.getLogger(__name__)

POOR_FIT = 0.5  # An utterance with a lower confidence is reported as a whole.

_DOUBTFUL = 0.5  # Neighbouring words below this confidence are judged together,
_WRONG = 0.05  # and reported if the probability that all are right is below this.
_NO_EVIDENCE = 0.5  # the confidence of a word that is only garbage
_PAUSE_SECONDS = 0.3  # Sounds that are closer than this make one stretch.
_SHORTEST_SOUND = 0.1  # in seconds
_LETTER_SECONDS = 0.075
_TEMPO_RANGE = (
    3  # Skipped words stand for skipped speech if their lengths agree within this factor.
)
_MOST_DISTURBANCE = 0.3  # in seconds
_MOST_WARNINGS = 30  # for one utterance


class Verdict(NamedTuple):
    words: list[TimedWord]  # one for each word of the transcript
    mismatches: list[Mismatch]
    explained: float  # the share of the sound that lies in words that fit


def _stretch_of_sound(sound: Floats, needed: float, frame_shift: float) -> tuple[int, int] | None:
    """From the first frame of the first sound to the end of the last, not counting faint ones."""
    frames = np.flatnonzero(sound)
    breaks = np.flatnonzero(np.diff(frames) * frame_shift > _PAUSE_SECONDS) + 1
    runs = [run for run in np.split(frames, breaks) if sound[run].sum() >= needed]
    return (int(runs[0][0]), int(runs[-1][-1]) + 1) if runs else None


def _confidences(path: Path, n_words: int, topology: Topology) -> Doubles:
    """A logistic function of each word's mean margin: by frame, or for CTC by token."""
    is_phone = (path.labels != WAIT) & (path.labels != PAUSE_LABEL)
    is_phone &= path.labels // len(Position) != GARBAGE
    words, durations = path.gaps[is_phone], (path.ends - path.starts)[is_phone]
    sizes = np.bincount(words, None if topology.is_ctc else durations, n_words)
    fits = np.bincount(words, path.gains[is_phone], n_words) / np.maximum(sizes, 1)
    log_odds = topology.costs.slope * (fits - topology.costs.even) * np.sqrt(sizes)
    return np.where(sizes, 0.5 + 0.5 * np.tanh(log_odds / 2), _NO_EVIDENCE)


def _spread(texts: Sequence[str], start: float, end: float) -> list[TimedWord]:
    """Share out a stretch of time among skipped words, by their lengths."""
    edges = np.cumsum([0, *map(len, texts)])
    times = (start + (end - start) * edges / edges[-1]).tolist()
    return [TimedWord(text, times[n], times[n + 1], (), 0.0) for n, text in enumerate(texts)]


def _skipped(
    texts: Sequence[str], time: float, sound: tuple[float, float] | None
) -> tuple[list[TimedWord], list[Mismatch]]:
    """Account for one wait, which began at `time` and passed over `texts` and `sound`."""
    text = " ".join(texts)
    if sound and 1 / _TEMPO_RANGE < len(text) * _LETTER_SECONDS / np.ptp(sound) < _TEMPO_RANGE:
        return _spread(texts, *sound), [Mismatch("different", *sound, text)]
    mismatches = [Mismatch("unspoken", time, time, text)] if texts else []
    if sound and sound[1] - sound[0] >= _SHORTEST_SOUND:
        mismatches.append(Mismatch("untranscribed", *sound, ""))
    return [TimedWord(one, time, time, (), 0.0) for one in texts], mismatches


def _is_doubtful(word: TimedWord) -> bool:
    return bool(word.phones) and (word.confidence or 0) < _DOUBTFUL


def _misfits(words: Sequence[TimedWord]) -> Iterator[Mismatch]:
    """The runs of words that were aligned, and yet are almost surely not what was said."""
    for is_doubtful, group in groupby(words, _is_doubtful):
        run = list(group)
        if is_doubtful and np.prod([word.confidence or 0 for word in run]) < _WRONG:
            yield Mismatch("different", run[0].start, run[-1].end, " ".join(w.word for w in run))


def judge(path: Path, texts: Sequence[str], topology: Topology, frame_shift: float) -> Verdict:
    """Times are in seconds from the first frame."""
    confidences = _confidences(path, len(texts), topology).tolist()
    words, mismatches, n_explained = list[TimedWord](), list[Mismatch](), 0
    has_sound = path.sound > 0
    ends, next_gaps = path.ends, np.append(path.gaps[1:], len(texts))
    firsts = np.flatnonzero(np.diff(2 * path.gaps + (path.labels == WAIT), prepend=-1))
    for first, last in zip(firsts.tolist(), [*firsts[1:].tolist(), len(ends)], strict=False):
        gap, start, end = int(path.gaps[first]), int(path.starts[first]), int(ends[last - 1])
        if path.labels[first] == WAIT:
            # Where words were skipped too, even a faint sound is likely to be what was said.
            needed = topology.costs.sound / (4 if next_gaps[first] > gap else 1)
            sound = _stretch_of_sound(floats(path.sound[start:end]), needed, frame_shift)
            span = sound and ((start + sound[0]) * frame_shift, (start + sound[1]) * frame_shift)
            placed, found = _skipped(texts[gap : next_gaps[first]], start * frame_shift, span)
            words += placed
            mismatches += found
            continue
        rows = zip(*(a[first:last].tolist() for a in (path.labels, path.starts, ends)), strict=True)
        phones = tuple(
            TimedPhone(topology.phones[label // len(Position)], a * frame_shift, b * frame_shift)
            for label, a, b in rows
            if label != PAUSE_LABEL
        )
        if phones:
            span = phones[0].start, phones[-1].end
            words.append(TimedWord(texts[gap], *span, phones, confidences[gap]))
            n_explained += int(has_sound[start:end].sum()) * (confidences[gap] >= _DOUBTFUL)
    return Verdict(words, mismatches, n_explained / max(int(has_sound.sum()), 1))


def with_forced_times(verdict: Verdict, forced: Verdict) -> Verdict | None:
    """Take the times of a path that skips nothing, unless it disturbs the words that were found."""
    pairs = list(zip(verdict.words, forced.words, strict=True))
    for free, bound in pairs:
        shift = max(abs(free.start - bound.start), abs(free.end - bound.end))
        if not bound.phones or (free.phones and shift > _MOST_DISTURBANCE):
            return None
    words = [bound._replace(confidence=free.confidence) for free, bound in pairs]
    return Verdict(words, [], verdict.explained)


def with_misfits(words: Sequence[TimedWord], skipped: Sequence[Mismatch]) -> tuple[Mismatch, ...]:
    return tuple(sorted([*skipped, *_misfits(words)], key=lambda one: (one.start, one.end)))


def overall_confidence(words: Sequence[TimedWord], mismatches: Sequence[Mismatch]) -> float:
    """The words' mean confidence, times the share of the speech that the transcript covers."""
    missed = sum(one.end - one.start for one in mismatches if one.kind == "untranscribed")
    covered = sum(word.end - word.start for word in words)
    confidences = [word.confidence or 0 for word in words if not is_tag(word.word)]
    mean = sum(confidences) / len(confidences) if confidences else 1.0
    return mean * covered / (covered + missed) if missed else mean


def _described(mismatch: Mismatch) -> str:
    kind, start, end, text = mismatch
    words = text.split()
    quoted = f'"{text}"'
    if len(words) > 10:
        quoted = f'the {len(words)} words "{" ".join(words[:5])} … {" ".join(words[-4:])}"'
    span = f"from {start:.2f} to {end:.2f} s"
    return {
        "untranscribed": f"the speech or sound {span} is not in the transcript",
        "unspoken": f"at {start:.2f} s, nobody says {quoted}",
        "different": f"what is said {span} does not sound like {quoted}",
    }[kind]


def report(found: Hypothesis) -> None:
    """Warn of a transcript that fits badly, and of each place where it differs from the speech."""
    name = found.origin.utterance
    if found.confidence is not None and found.confidence < POOR_FIT:
        log.warning(
            f"{name}: the transcript fits badly, with a confidence of {found.confidence:.2f}; "
            "check that it belongs to this recording, and that the model suits the language"
        )
    for mismatch in found.mismatches[:_MOST_WARNINGS]:
        log.warning(f"{name}: {_described(mismatch)}")
    if rest := found.mismatches[_MOST_WARNINGS:]:
        log.warning(f"{name}: has {len(rest)} more such places; --format json lists them all")
