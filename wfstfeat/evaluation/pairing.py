"""Which recognised words belong to which reference, in any pair of formats."""

import logging
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfstfeat.arrays import Doubles, Indices
from wfstfeat.errors import WfstfeatError
from wfstfeat.evaluation.markup import Rules, Token, Word
from wfstfeat.evaluation.passages import (
    Passage,
    ctm_tokens,
    joined_by_recording,
    passages_in,
    placed_by,
    rows_by_track,
)
from wfstfeat.evaluation.references import report_unpaired
from wfstfeat.formats.speech.data_dir import is_data_dir, read_sides
from wfstfeat.formats.storage.files import uncompressed_name
from wfstfeat.formats.transcripts.ctm import Ctm, Track, track_keys
from wfstfeat.formats.transcripts.matching import is_plain, known_names, line_by_line, settled
from wfstfeat.formats.transcripts.segments import Segmented, recording_in
from wfstfeat.formats.transcripts.tables import Transcripts
from wfstfeat.formats.transcripts.word_files import (
    WordFile,
    as_segmented,
    read_word_file,
    tracks_in,
)

log = logging.getLogger(__name__)

_ALTERNATIVES = re.compile(r"\{[^{}]*/[^{}]*\}")


class Group(NamedTuple):
    """A hypothesis, and the passages that it is of. Aligning it shares it among several."""

    passages: list[int]  # in the order in which they were said
    tokens: list[Token]


class Pairs(NamedTuple):
    passages: list[Passage]  # none is ignored
    groups: list[Group]  # A passage that is in none has no hypothesis.
    missing: list[str]
    extra: list[str]
    timed: Ctm | None = None  # whose rows are the words' sources, if they have true times


@dataclass(frozen=True)
class Reference:
    path: Path
    rules: Rules
    passages: list[Passage]
    file: WordFile
    sides: Mapping[str, Track] = field(default_factory=dict)  # by Kaldi's reco2file_and_channel

    @classmethod
    def of(
        cls,
        path: Path,
        file: WordFile,
        sclite: bool | None = None,
        optional: bool = True,
        fragments: bool = True,
    ) -> "Reference":
        """`path` names the words in messages.

        Unless `sclite` says otherwise, NIST's formats follow sclite's rules and the others do not.
        """
        is_text = isinstance(file, Transcripts) and not file.is_trn
        is_nist = not is_text and not isinstance(file, Segmented)
        rules = Rules(is_nist if sclite is None else sclite, optional, fragments)
        if isinstance(file, Transcripts) and is_text and sclite is None:
            lines = (line for line, text in file.lines.values() if _ALTERNATIVES.search(text))
            if line := next(lines, None):
                log.warning(
                    f"{path}:{line}: its braces count as words; "
                    "give --rules sclite if they hold alternatives"
                )
        return cls(path, rules, passages_in(path, file, rules), file)

    @classmethod
    def at(
        cls,
        path: Path,
        file: WordFile,
        sclite: bool | None = None,
        optional: bool = True,
        fragments: bool = True,
    ) -> "Reference":
        """From the words that were read at `path`, which may be a data directory."""
        if not (path.is_dir() and (path / "text").exists()):
            return cls.of(path, file, sclite, optional, fragments)
        reference = cls.of(path / "text", file, sclite, optional, fragments)
        sides = {recording: Track(*side) for recording, side in read_sides(path).items()}
        return cls(path, reference.rules, placed_by(path, reference.passages), file, sides)

    @classmethod
    def read(cls, path: Path) -> "Reference":
        return cls.at(path, read_word_file(path, is_reference=True))

    @property
    def has_words(self) -> bool:
        return any(isinstance(token, Word) for one in self.passages for token in one.tokens)

    @property
    def has_loose_times(self) -> bool:
        """Whether times cannot say which passage a word is of, as with subtitles or plain text."""
        file = self.file
        return isinstance(file, Segmented) and (file.has_loose_times or not file.has_times)

    def _moved(self, tracks: Mapping[Track, Track]) -> "Reference":
        passages = [one._replace(track=tracks.get(one.track, one.track)) for one in self.passages]
        return replace(self, passages=passages)

    def named_like(self, tracks: Collection[Track]) -> "Reference":
        """The same reference, with the names that a hypothesis has for its recordings."""
        own = list(dict.fromkeys(passage.track for passage in self.passages))
        if isinstance(self.file, Segmented):
            return self._moved(known_names(own, tracks, self.file.is_named_after_file))
        recordings = {track.recording for track in tracks}
        files = {side.recording for side in self.sides.values()}
        if len(recordings & files) < len(recordings & self.sides.keys()) or not recordings & files:
            return self
        return self._moved({t: self.sides[t.recording] for t in own if t.recording in self.sides})

    def settled_with(self, path: Path, file: WordFile) -> tuple["Reference", WordFile]:
        """Both sides, once it is decided whether their lines have ids."""
        own, file = settled([(self.path, self.file), (path, file)])
        if is_plain(own) and not is_plain(self.file):
            return replace(self, passages=passages_in(self.path, own, self.rules), file=own), file
        return self, file

    def for_tuning(self, systems: Sequence[Ctm]) -> "Reference":
        """The same reference, on these systems' tracks, with passages that times can tell apart."""
        reference = self.settled_with(self.path, systems[0])[0]
        if not reference.has_words:
            raise WfstfeatError(f"{self.path}: has no words; give what was said")
        reference = reference.named_like([track for ctm in systems for track in ctm.tracks])
        recordings = {track.recording for ctm in systems for track in ctm.tracks}
        if not reference.has_loose_times or any(one.id in recordings for one in reference.passages):
            return reference
        return replace(reference, passages=joined_by_recording(reference.passages))

    def share_out(
        self, tracks: Sequence[Track], offsets: Indices, middles: Doubles
    ) -> tuple[dict[int, Indices], list[Track]]:
        """The rows for each passage whose track is there, and the tracks that have no passage.

        As in sclite, a row goes to the first passage that ends after its middle, or to the last.
        """
        keys, by_track = self._by_track(tracks)
        shares: dict[int, Indices] = {}
        extra = []
        for track, first, last in zip(tracks, offsets, offsets[1:], strict=False):
            indices = by_track.get(keys[track])
            if not indices or indices[0] in shares:
                extra.append(track)
                continue
            ends = np.maximum.accumulate([self.passages[index].end for index in indices])
            cuts = np.searchsorted(np.maximum.accumulate(middles[first:last]), ends[:-1])
            shares.update(zip(indices, np.split(np.arange(first, last), cuts), strict=True))
        return shares, extra

    def _by_track(
        self, tracks: Sequence[Track]
    ) -> tuple[dict[Track, Track], dict[Track, list[int]]]:
        """The key of each track, and for each key the passages in order of time."""
        keys = track_keys([tracks, (passage.track for passage in self.passages)])
        by_track: dict[Track, list[int]] = defaultdict(list)
        for index, passage in sorted(enumerate(self.passages), key=lambda item: item[1].start):
            by_track[keys[passage.track]].append(index)
        return keys, by_track

    def _pairs(self, groups: list[Group], extra: list[Track], timed: Ctm | None) -> Pairs:
        """From groups that count the ignored passages too."""
        scored = [index for index, passage in enumerate(self.passages) if not passage.is_ignored]
        places = {index: place for place, index in enumerate(scored)}
        heard = {index for group in groups for index in group.passages}
        kept = (Group([places[i] for i in own if i in places], tokens) for own, tokens in groups)
        return Pairs(
            [self.passages[index] for index in scored],
            [group for group in kept if group.passages],
            list({_name(self.passages[index].track): 0 for index in scored if index not in heard}),
            [_name(track) for track in extra],
            timed,
        )

    def _pair_by_time(self, ctm: Ctm) -> Pairs:
        shares, extra = self.share_out(ctm.tracks, ctm.offsets, ctm.middles())
        groups = [Group([i], ctm_tokens(ctm, rows, self.rules)) for i, rows in shares.items()]
        return self._pairs(groups, extra, ctm)

    def _pair_by_track(self, ctm: Ctm, has_word_times: bool) -> Pairs:
        """Give a track's words to all its passages, as times are too rough to share them out."""
        keys, by_track = self._by_track(ctm.tracks)
        groups, extra, middles = [], [], ctm.middles()
        for track, rows in rows_by_track(ctm).items():
            if not (indices := by_track.pop(keys[track], None)):
                extra.append(track)
                continue
            for passage in (self.passages[index] for index in indices):
                if passage.is_ignored:
                    rows = rows[(middles[rows] <= passage.start) | (middles[rows] >= passage.end)]
            groups.append(Group(indices, ctm_tokens(ctm, rows, self.rules)))
        return self._pairs(groups, extra, ctm if has_word_times else None)

    def _pair_by_id(self, found: Mapping[str, list[Token]]) -> Pairs:
        passages = [passage for passage in self.passages if not passage.is_ignored]
        if any(passage.track.recording in found for passage in passages) and not any(
            passage.id in found for passage in passages
        ):
            passages = joined_by_recording(passages)
        ids = {passage.id for passage in passages}
        spare = {_loosely(key): key for key in found if key not in ids}
        keys = [p.id if p.id in found else spare.pop(_loosely(p.id), p.id) for p in passages]
        used = set(keys)
        return Pairs(
            passages,
            [Group([place], found[key]) for place, key in enumerate(keys) if key in found],
            [key for key in keys if key not in found],
            [key for key in found if key not in used],
        )

    def _pair_segments_by_id(self, file: Segmented) -> Pairs:
        segments = [segment._replace(track=Track(segment.id, "")) for segment in file.segments]
        ctm = replace(file, segments=segments).ctm()
        rows = rows_by_track(ctm).items()
        pairs = self._pair_by_id({t.recording: ctm_tokens(ctm, own, self.rules) for t, own in rows})
        return pairs._replace(timed=ctm if file.has_word_times else None)

    def _pair_lines(self, own: Segmented, file: Segmented) -> Pairs:
        """For two texts without ids. Where either has a blank line, nothing was said or heard."""
        if not (lined_up := line_by_line([own, file])):
            log.info(f"{self.path}: has no ids, and the lines differ, so it is scored as one text")
            return self._pair_by_track(file.moved({file.tracks[0]: own.tracks[0]}).ctm(), False)
        log.info(f"{self.path}: has no ids, so the lines are paired in order")
        passages = passages_in(self.path, lined_up[0], self.rules)
        return replace(self, passages=passages)._pair_segments_by_id(lined_up[1])

    def _pair_segments(self, path: Path, file: Segmented) -> Pairs:
        if isinstance(self.file, Segmented) and is_plain(self.file) and is_plain(file):
            return self._pair_lines(self.file, file)
        ids = [passage.id for passage in self.passages if not passage.is_ignored]
        if file.has_ids and {*map(_loosely, ids)} & {_loosely(one.id) for one in file.segments}:
            return self._pair_segments_by_id(file)
        known = [*{passage.track: 0 for passage in self.passages}, *self.sides.values()]
        file = file.moved(known_names(file.tracks, known, file.is_named_after_file))
        reference = self.named_like(file.tracks)
        own, other = _channels([p.track for p in reference.passages]), _channels(file.tracks)
        is_by_position = is_plain(file) or (is_plain(self.file) and file.has_ids)
        if is_by_position and own.keys().isdisjoint(other) and len(ids) == len(file.segments):
            log.warning(f"{path} and {self.path}: only one has ids, so lines are paired in order")
            segments = [one._replace(id=key) for one, key in zip(file.segments, ids, strict=True)]
            return self._pair_segments_by_id(replace(file, segments=segments))
        # A side that names no channel has the speech of all the other side's channels.
        mixed = {
            name
            for name in own.keys() & other.keys()
            if {""} in (own[name], other[name]) and len(own[name]) + len(other[name]) > 2
        }
        reference = reference._moved({Track(n, c): Track(n, "") for n in mixed for c in own[n]})
        ctm = file.moved({Track(n, c): Track(n, "") for n in mixed for c in other[n]}).ctm()
        if file.has_word_times and not mixed and not self.has_loose_times:
            return reference._pair_by_time(ctm)
        return reference._pair_by_track(ctm, file.has_word_times)

    def _pair(self, path: Path, file: WordFile) -> Pairs:
        if not self.passages:
            log.warning(f"{self.path}: is empty, so every recognised word is an insertion")
            heard = passages_in(path, file, self.rules)
            groups = [Group([place], one.tokens) for place, one in enumerate(heard)]
            return Pairs([one._replace(tokens=[]) for one in heard], groups, [], [])
        if isinstance(file, Segmented) or self.has_loose_times:
            return self._pair_segments(path, as_segmented(file))
        reference = self.named_like(tracks_in(file))
        if isinstance(file, Ctm):
            return reference._pair_by_time(file)
        found = passages_in(path, file, self.rules)
        found = found if isinstance(file, Transcripts) else joined_by_recording(found)
        return reference._pair_by_id({passage.id: passage.tokens for passage in found})

    def pair(self, path: Path, file: WordFile) -> Pairs:
        """Pair the passages with a file's hypotheses, and report ids that only one side has."""
        is_stm = isinstance(file, list) and uncompressed_name(self.path).suffix == ".ctm"
        if is_stm or (is_data_dir(path) and not is_data_dir(self.path)):
            log.warning(f"{path}: looks like the reference; if it is, give it first")
        reference, file = self.settled_with(path, file)
        pairs = reference._pair(path, file)
        n_found = len(pairs.extra) + len(pairs.groups)
        paths, fate = (self.path, path), "whose words count as deleted"
        report_unpaired(
            pairs.missing, pairs.extra, n_found, paths, fate, _advice(reference.file, file)
        )
        return pairs


def _advice(*files: WordFile) -> str:
    """Another way out, for when two files have no id in common."""
    if any(map(is_plain, files)):
        return ", and if a text has no ids, give it a line for each utterance of the other"
    if all(isinstance(file, Transcripts) and not file.is_trn for file in files):
        return ", or `score --no-ids` if the lines have no ids"
    if any(isinstance(file, Segmented) and file.has_loose_times for file in files):
        return ", and name each file of subtitles or JSON after its recording"
    return ""


def _loosely(key: str) -> str:
    """An id may be in another case, or be the path of the audio file."""
    name = recording_in(key)
    return (key if key.endswith(name) else name).casefold()


def _channels(tracks: Sequence[Track]) -> dict[str, set[str]]:
    channels = defaultdict(set)
    for recording, channel in tracks:
        channels[recording].add(channel)
    return channels


def _name(track: Track) -> str:
    return f"{track.recording} (channel {track.channel})" if track.channel else track.recording
