"""Recognisers' files as CTMs that can be compared: with like names, like words and true times."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from wfstfeat.arrays import Indices
from wfstfeat.errors import WfstfeatError
from wfstfeat.evaluation.alignment import Step, align
from wfstfeat.evaluation.comparison import Comparison, warn_of_styles
from wfstfeat.evaluation.markup import Rules, Word
from wfstfeat.evaluation.passages import ctm_tokens, rows_by_track
from wfstfeat.formats.transcripts.ctm import Ctm, Track, track_keys
from wfstfeat.formats.transcripts.hypotheses import TimedWord
from wfstfeat.formats.transcripts.matching import is_plain, known_names, line_by_line, settled
from wfstfeat.formats.transcripts.segments import Segmented, spread
from wfstfeat.formats.transcripts.tables import Transcripts, split_words
from wfstfeat.formats.transcripts.word_files import WordFile, tracks_in

_LONGEST_WORD_SECONDS = 1.0


def _untimed(transcripts: Transcripts) -> Ctm:
    return Ctm.of(
        {
            Track(key, ""): [TimedWord(word, 0, 0, ()) for word in split_words(text)]
            for key, (_, text) in transcripts.lines.items()
        }
    )


def _named_alike(files: Mapping[str, WordFile], held: Sequence[Track]) -> dict[str, WordFile]:
    """A recording takes its name from a file that states it, or else from the files' names."""
    guesses = {
        name: file
        for name, file in files.items()
        if isinstance(file, Segmented) and file.is_named_after_file
    }
    firm = (file for name, file in files.items() if name not in guesses)
    known = [*held, *(track for file in firm for track in tracks_in(file))]
    if guesses and not known:
        names = sorted(file.tracks[0].recording for file in guesses.values())
        stems = {name.partition(".")[0] for name in names}  # as in talk.whisper and talk.amazon
        known = [Track(min(stems if len(stems) == 1 < len(set(names)) else names), "")]
    return {
        name: file.moved(known_names(file.tracks, known, name in guesses))
        if isinstance(file, Segmented)
        else file
        for name, file in files.items()
    }


def _check_channels(files: Mapping[str, WordFile], paths: Mapping[str, Path]) -> None:
    tracks = {name: tracks_in(file) for name, file in files.items()}
    stereo = {key.recording for key in track_keys(tracks.values()).values() if key.channel}
    for name, own in tracks.items():
        mixed = [t.recording for t in own if t.recording in stereo and not t.channel]
        if mixed and isinstance(files[name], Segmented):
            raise WfstfeatError(
                f"{paths[name]}: has all of {mixed[0]} in one channel, and another system has each "
                f"channel apart; give a folder with files named {mixed[0]}-1 and {mixed[0]}-2"
            )


def as_systems(
    read: Mapping[str, WordFile], paths: Mapping[str, Path], held: Sequence[Track] = ()
) -> tuple[dict[str, Ctm], set[str]]:
    """Each file as a CTM, and the names of those whose times are only estimates.

    Words from a transcript all have the time 0. `held` has the tracks of systems in memory.
    """
    files = dict(zip(read, settled([(paths[n], file) for n, file in read.items()]), strict=True))
    texts = [file for file in files.values() if isinstance(file, Segmented) and is_plain(file)]
    if len(texts) == len(files) > 0 and not held and (lined_up := line_by_line(texts)):
        return {
            n: _untimed(one.transcripts()) for n, one in zip(files, lined_up, strict=True)
        }, set()
    files = _named_alike(files, held)
    _check_channels(files, paths)
    recordings = {
        track.recording
        for file in files.values()
        if not (isinstance(file, Segmented) and file.has_ids and not is_plain(file))
        for track in tracks_in(file)
    } | {track.recording for track in held}
    are_timed = all(isinstance(one, Segmented) and one.has_word_times for one in files.values())
    ctms, estimated = {}, set()
    for name, file in files.items():
        if isinstance(file, list):
            raise WfstfeatError(
                f"{paths[name]}: is an STM reference; give recognised words: CTM, text or trn"
            )
        if isinstance(file, Segmented):
            is_by_recording = are_timed or any(t.recording in recordings for t in file.tracks)
            if is_by_recording or not file.has_ids or is_plain(file):
                ctms[name] = file.ctm()
                estimated |= set() if file.has_word_times else {name}
                continue
            file = file.transcripts()
        ctms[name] = _untimed(file) if isinstance(file, Transcripts) else file.first_alternatives()
    return ctms, estimated


def _as_aligned(ctm: Ctm, steps: Sequence[Step]) -> list[TimedWord]:
    """The words as they were compared. Those that came from one word share its time."""
    parts: dict[int, list[str]] = {}
    for step in steps:
        if step.hypothesis:
            parts.setdefault(step.hypothesis.source, []).append(step.hypothesis.text)
    wholes = ctm.timed_words(np.array(list(parts), int))
    pairs = zip(parts.values(), wholes, strict=True)
    return [word for own, one in pairs for word in spread(own, one.start, one.end, one.confidence)]


class _Guides:
    """For each track, the words of the first of these systems that has any there."""

    def __init__(self, ctms: Mapping[str, Ctm], order: Sequence[str]) -> None:
        self._keys = track_keys(ctm.tracks for ctm in ctms.values())
        self._guides = {
            self._keys[track]: (ctms[name], rows)
            for name in reversed(order)
            for track, rows in rows_by_track(ctms[name]).items()
            if len(rows)
        }

    def aligned(
        self, ctm: Ctm, track: Track, rows: Indices, comparison: Comparison
    ) -> tuple[Ctm, list[Step]]:
        guide, guide_rows = self._guides.get(self._keys[track], (ctm, rows[:0]))
        sides = ctm_tokens(guide, guide_rows, Rules()), ctm_tokens(ctm, rows, Rules())
        return guide, align(*sides, comparison, Rules())


def _words(ctm: Ctm) -> list[str]:
    return [ctm.vocabulary[word] for word in ctm.words.tolist()]


def _counts(ctm: Ctm) -> Counter[str]:
    return Counter(dict(zip(ctm.vocabulary, np.bincount(ctm.words).tolist(), strict=False)))


def _normalized(ctms: Mapping[str, Ctm], comparison: Comparison) -> dict[str, Ctm]:
    """Each numeral gets the reading that is nearest to the system with the fewest numerals."""

    def n_choices(name: str) -> tuple[int, list[str]]:
        words = _words(ctms[name])
        units = comparison.units(map(Word, words), Rules())
        return sum(not isinstance(unit, Word) for unit in units), words

    guides = _Guides(ctms, sorted(ctms, key=n_choices))
    return {
        name: Ctm.of(
            {
                track: _as_aligned(ctm, guides.aligned(ctm, track, rows, comparison)[1])
                for track, rows in rows_by_track(ctm).items()
            }
        )
        for name, ctm in ctms.items()
    }


def _with_times_of(guide: Ctm, steps: Sequence[Step], ctm: Ctm, rows: Indices) -> list[TimedWord]:
    """Each word takes its partner's times. The others fit between their neighbours."""
    words = ctm.timed_words(rows)
    partners: dict[int, list[int]] = {}
    for _, wanted, found, _ in steps:
        if wanted and found:
            partners.setdefault(found.source - int(rows[0]), []).append(wanted.source)
    if not partners:
        return words
    timed: list[TimedWord] = []
    for place, own in [*partners.items(), (len(words), [])]:
        waiting = words[len(timed) : place]
        room = _LONGEST_WORD_SECONDS * len(waiting)
        start = float(guide.starts[own[0]]) if own else timed[-1].end + room
        first = min(timed[-1].end, start) if timed else max(0.0, start - room)
        between = spread([word.word for word in waiting], first, start)
        timed += [
            w._replace(start=b.start, end=b.end) for w, b in zip(waiting, between, strict=True)
        ]
        if own:
            timed.append(words[place]._replace(start=start, end=float(guide.ends[own[-1]])))
    starts = np.maximum.accumulate([word.start for word in timed]).tolist()
    return [word.from_time(start) for word, start in zip(timed, starts, strict=True)]


def comparable(
    ctms: Mapping[str, Ctm], estimated: set[str], paths: Mapping[str, Path], comparison: Comparison
) -> dict[str, Ctm]:
    """Normalise the words if that is wanted, and replace estimated times by another system's.

    If no system has true times, all times become 0, as for text.
    """
    ctms = dict(ctms)
    if comparison.normalizes:
        ctms = _normalized(ctms, comparison.suited_to(*map(_words, ctms.values())))
    else:
        warn_of_styles({paths[name]: _counts(ctm) for name, ctm in ctms.items()}, comparison)
    if not estimated:
        return ctms
    timed = [name for name in ctms if name not in estimated and ctms[name].ends.any()]
    guides = _Guides(ctms, sorted(timed, key=lambda n: (-len(ctms[n].words), _words(ctms[n]))))
    loosely = Comparison(normalizes=True)
    for name in estimated:
        ctm = ctms[name]
        if not timed:
            ctms[name] = replace(ctm, starts=0 * ctm.starts, ends=0 * ctm.ends)
            continue
        ctms[name] = Ctm.of(
            {
                track: _with_times_of(*guides.aligned(ctm, track, rows, loosely), ctm, rows)
                for track, rows in rows_by_track(ctm).items()
            }
        )
    return ctms
