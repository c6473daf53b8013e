"""Several systems' words in one set of arrays, the same whatever order the files came in."""

import logging
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np

from wfstfeat.arrays import Bools, Doubles, Ints, ints, offsets_of, owners
from wfstfeat.errors import some_of
from wfstfeat.evaluation.comparison import Comparison
from wfstfeat.formats.transcripts.ctm import MARKS, Ctm, Track, track_keys
from wfstfeat.formats.transcripts.tables import SENTENCE_END, SENTENCE_START

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outputs:
    """System s has the rows offsets[s, t]:offsets[s, t + 1] for track t, in order."""

    names: list[str]
    tracks: list[Track]
    has_track: Bools  # systems x tracks
    offsets: Ints
    is_timed: bool
    forms: list[str]  # as compared, sorted, and starting with '' for no word
    spellings: list[str]  # as written, sorted
    words: Ints  # these and the rest are by row
    written: Ints
    starts: Doubles
    ends: Doubles
    confidences: Doubles

    def only(self, kept: Bools) -> "Outputs":
        names = list(compress(self.names, kept))
        return replace(
            self, names=names, has_track=self.has_track[kept], offsets=self.offsets[kept]
        )

    def rows(self, system: int) -> slice:
        return slice(self.offsets[system, 0], self.offsets[system, -1])


def _numbered(names: Iterable[str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(sorted(set(names)))}


def _report_gaps(paths: Mapping[str, Path], outputs: Outputs) -> None:
    has = dict(zip(outputs.names, outputs.has_track, strict=True))
    if outputs.has_track.sum(axis=0).max(initial=0) == 1 < outputs.has_track.any(axis=1).sum():
        log.warning(f"{some_of(map(str, paths.values()))}: have no id in common, so none can vote")
        return
    for name, path in paths.items():
        if lacking := [outputs.tracks[track].recording for track in np.flatnonzero(~has[name])]:
            log.warning(f"{path}: has no words for these, which others have: {some_of(lacking)}")


def outputs_of(
    files: Mapping[str, Ctm], paths: Mapping[str, Path], comparison: Comparison
) -> Outputs:
    """`paths` only name the systems in messages."""
    keys = track_keys(file.tracks for file in files.values())
    named = {keys[track]: track for track in sorted(keys, key=lambda t: (t.channel != "", t))}
    numbers = {key: number for number, key in enumerate(sorted(named))}
    spellings = _numbered(word for file in files.values() for word in file.vocabulary)
    marks = (SENTENCE_START, SENTENCE_END, *MARKS)
    compared = ["" if word in marks else comparison.form(word) for word in spellings]
    forms = _numbered(["", *compared])
    form_of = ints([forms[form] for form in compared])

    parts = {}
    for name, file in files.items():
        own_tracks = ints([numbers[keys[track]] for track in file.tracks])
        written = ints([spellings[word] for word in file.vocabulary])[file.words]
        tracks = own_tracks[owners(file.offsets)]
        rows = np.lexsort((file.starts, tracks))
        rows = rows[form_of[written[rows]] != 0]
        has_track = np.bincount(own_tracks, minlength=len(numbers)) > 0
        lengths = np.bincount(tracks[rows], minlength=len(numbers))
        columns = (written, file.starts, file.ends, file.confidences)
        parts[name] = (has_track, lengths, *(column[rows] for column in columns))
    names = sorted(
        parts, key=lambda name: ([zlib.crc32(part.tobytes()) for part in parts[name]], name)
    )
    has, lengths, written, starts, ends, confidences = (
        np.concatenate(column) for column in zip(*(parts[name] for name in names), strict=True)
    )
    bounds = np.arange(len(names))[:, None] * len(numbers) + np.arange(len(numbers) + 1)
    outputs = Outputs(
        names,
        [named[key] for key in numbers],
        has.reshape(len(names), len(numbers)),
        offsets_of(lengths)[bounds],
        all(file.ends.any() or not len(file.ends) for file in files.values()),
        list(forms),
        list(spellings),
        form_of[written],
        written,
        starts,
        ends,
        confidences,
    )
    _report_gaps(paths, outputs)
    return outputs
