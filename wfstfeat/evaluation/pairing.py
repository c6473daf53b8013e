"""Which recognised words belong to which reference, in any pair of formats."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfstfeat.arrays import Doubles, Indices
from wfstfeat.errors import WfstfeatError
from wfstfeat.evaluation.markup import Mark, Rules, Token, Word
from wfstfeat.evaluation.references import report_unpaired
from wfstfeat.formats.speech.data_dir import is_data_dir, read_segments, read_speakers
from wfstfeat.formats.storage.files import uncompressed_name
from wfstfeat.formats.transcripts.ctm import MARKS, Ctm, Track, track_keys
from wfstfeat.formats.transcripts.tables import SENTENCE_END, SENTENCE_START, Transcripts
from wfstfeat.formats.transcripts.word_files import WordFile, read_word_file

log = logging.getLogger(__name__)

_MARKS = (Mark.OPEN, Mark.OR, Mark.CLOSE)  # in the order of a CTM's
_ALTERNATIVES = re.compile(r"\{[^{}]*/[^{}]*\}")


class Passage(NamedTuple):
    """An utterance, an STM's segment, or a CTM's whole track."""

    id: str
    speaker: str
    track: Track
    start: float
    end: float
    tokens: list[Token]
    is_ignored: bool = False


def ctm_tokens(ctm: Ctm, rows: Indices, rules: Rules) -> list[Token]:
    pairs = zip(ctm.words[rows].tolist(), ctm.confidences[rows].tolist(), strict=True)
    return [
        _MARKS[word] if word < len(MARKS) else rules.word(ctm.vocabulary[word], confidence)
        for word, confidence in pairs
        if ctm.vocabulary[word] not in (SENTENCE_START, SENTENCE_END)
    ]


def _speaker_in(key: str) -> str:
    """The speaker in an utterance id, as sclite's `-i spu_id` reads it."""
    return key.partition("-" if "-" in key else "_")[0]


def _passages(path: Path, file: WordFile, rules: Rules) -> list[Passage]:
    if isinstance(file, Transcripts):
        return [
            Passage(key, _speaker_in(key), Track(key, ""), 0, math.inf, tokens)
            for key, (line, text) in file.lines.items()
            for tokens in [rules.tokens(text, f"{path}:{line}")]
        ]
    if isinstance(file, Ctm):
        rows = np.split(np.arange(len(file.words)), file.offsets[1:-1])
        return [
            Passage("-".join(track), track.recording, track, 0, math.inf, tokens)
            for track, own in zip(file.tracks, rows, strict=False)
            for tokens in [ctm_tokens(file, own, rules)]
        ]
    return [
        Passage(
            turn.id,
            turn.speaker,
            turn.track,
            turn.start,
            turn.end,
            rules.tokens(turn.text, f"{path}:{turn.line}"),
            turn.is_ignored,
        )
        for turn in file
    ]


def _placed_by(folder: Path, passages: Iterable[Passage]) -> list[Passage]:
    """The same passages, with the speakers and times that a data directory gives them."""
    speakers = read_speakers(folder)
    spans = read_segments(folder / "segments") if (folder / "segments").exists() else {}
    placed = []
    for passage in passages:
        if span := spans.get(passage.id):
            end = math.inf if span.end is None else span.end
            passage = passage._replace(track=Track(span.recording, ""), start=span.start, end=end)
        placed.append(passage._replace(speaker=speakers.get(passage.id, passage.speaker)))
    return placed


def _joined_by_recording(passages: Iterable[Passage]) -> list[Passage]:
    groups: dict[str, list[Passage]] = defaultdict(list)
    for passage in sorted(passages, key=lambda passage: passage.start):
        if not passage.is_ignored:
            groups[passage.track.recording].append(passage)
    return [
        Passage(key, speaker, Track(key, ""), 0, math.inf, [t for p in group for t in p.tokens])
        for key, group in sorted(groups.items())
        for speaker in [group[0].speaker if len({p.speaker for p in group}) == 1 else key]
    ]


class Pairs(NamedTuple):
    passages: list[Passage]  # none is ignored
    hypotheses: list[list[Token]]
    missing: list[str]
    extra: list[str]


@dataclass(frozen=True)
class Reference:
    path: Path
    rules: Rules
    passages: list[Passage]

    @classmethod
    def read(
        cls, path: Path, sclite: bool | None = None, optional: bool = True, fragments: bool = True
    ) -> "Reference":
        file, text_path = read_word_file(path), path / "text" if (path / "text").exists() else path
        reference = cls.of(text_path, file, sclite, optional, fragments)
        passages = _placed_by(path, reference.passages) if path.is_dir() else reference.passages
        return cls(path, reference.rules, passages)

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

        Unless `sclite` says otherwise, NIST's formats follow sclite's rules and text does not.
        """
        is_text = isinstance(file, Transcripts) and not file.is_trn
        rules = Rules(not is_text if sclite is None else sclite, optional, fragments)
        if isinstance(file, Transcripts) and is_text and sclite is None:
            lines = (line for line, text in file.lines.values() if _ALTERNATIVES.search(text))
            if line := next(lines, None):
                log.warning(
                    f"{path}:{line}: its braces count as words; "
                    "give --rules sclite if they hold alternatives"
                )
        passages = _passages(path, file, rules)
        if not any(isinstance(token, Word) for each in passages for token in each.tokens):
            raise WfstfeatError(f"{path}: has no words; write `id word word…` on each line")
        return cls(path, rules, passages)

    def share_out(
        self, tracks: Sequence[Track], offsets: Indices, middles: Doubles
    ) -> tuple[dict[int, Indices], list[Track]]:
        """The rows for each passage whose track is there, and the tracks that have no passage.

        As in sclite, a row goes to the first passage that ends after its middle, or to the last.
        """
        keys = track_keys([tracks, (passage.track for passage in self.passages)])
        by_track: dict[Track, list[int]] = defaultdict(list)
        for index, passage in sorted(enumerate(self.passages), key=lambda item: item[1].start):
            by_track[keys[passage.track]].append(index)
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

    def _pair_by_time(self, ctm: Ctm) -> Pairs:
        shares, extra = self.share_out(ctm.tracks, ctm.offsets, ctm.middles())
        scored = {i: passage for i, passage in enumerate(self.passages) if not passage.is_ignored}
        return Pairs(
            list(scored.values()),
            [ctm_tokens(ctm, shares[i], self.rules) if i in shares else [] for i in scored],
            list({_name(passage.track): 0 for i, passage in scored.items() if i not in shares}),
            [_name(track) for track in extra],
        )

    def _pair_by_id(self, found: Mapping[str, list[Token]]) -> Pairs:
        passages = [passage for passage in self.passages if not passage.is_ignored]
        if any(passage.track.recording in found for passage in passages) and not any(
            passage.id in found for passage in passages
        ):
            passages = _joined_by_recording(passages)
        ids = {passage.id for passage in passages}
        spare = {key.casefold(): key for key in found if key not in ids}
        keys = [p.id if p.id in found else spare.pop(p.id.casefold(), p.id) for p in passages]
        used = set(keys)
        return Pairs(
            passages,
            [found.get(key, []) for key in keys],
            [key for key in keys if key not in found],
            [key for key in found if key not in used],
        )

    def pair(self, path: Path, file: WordFile) -> Pairs:
        """Pair the passages with a file's hypotheses, and report ids that only one side has."""
        is_stm = isinstance(file, list) and uncompressed_name(self.path).suffix == ".ctm"
        if is_stm or (is_data_dir(path) and not is_data_dir(self.path)):
            log.warning(f"{path}: looks like the reference; if it is, give it first")
        if isinstance(file, Ctm):
            pairs, n_found = self._pair_by_time(file), len(file.tracks)
        else:
            found = _passages(path, file, self.rules)
            found = found if isinstance(file, Transcripts) else _joined_by_recording(found)
            pairs, n_found = self._pair_by_id({p.id: p.tokens for p in found}), len(found)
        paths, fate = (self.path, path), "whose words count as deleted"
        report_unpaired(pairs.missing, pairs.extra, n_found, paths, fate)
        return pairs


def _name(track: Track) -> str:
    return f"{track.recording} (channel {track.channel})" if track.channel else track.recording
