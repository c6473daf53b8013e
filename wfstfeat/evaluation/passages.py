"""The stretches of speech that are scored one by one, from a file in any format."""

import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfstfeat.arrays import Indices
from wfstfeat.evaluation.markup import Mark, Rules, Token
from wfstfeat.formats.speech.data_dir import read_segments, read_speakers
from wfstfeat.formats.transcripts.ctm import MARKS, Ctm, Track
from wfstfeat.formats.transcripts.segments import Segmented, track_names
from wfstfeat.formats.transcripts.tables import SENTENCE_END, SENTENCE_START, Transcripts
from wfstfeat.formats.transcripts.word_files import WordFile

_MARKS = (Mark.OPEN, Mark.OR, Mark.CLOSE)  # in the order of a CTM's


class Passage(NamedTuple):
    """An utterance, a segment, or a CTM's whole track."""

    id: str
    speaker: str
    track: Track
    start: float
    end: float
    tokens: list[Token]
    is_ignored: bool = False


def ctm_tokens(ctm: Ctm, rows: Indices, rules: Rules) -> list[Token]:
    """Each word's source is its row."""
    columns = (ctm.words[rows].tolist(), ctm.confidences[rows].tolist(), rows.tolist())
    return [
        _MARKS[word] if word < len(MARKS) else rules.word(ctm.vocabulary[word], confidence, row)
        for word, confidence, row in zip(*columns, strict=True)
        if ctm.vocabulary[word] not in (SENTENCE_START, SENTENCE_END)
    ]


def rows_by_track(ctm: Ctm) -> dict[Track, Indices]:
    rows = np.split(np.arange(len(ctm.words)), ctm.offsets[1:-1])
    return dict(zip(ctm.tracks, rows, strict=False))


def _speaker_in(key: str) -> str:
    """The speaker in an utterance id, as sclite's `-i spu_id` reads it."""
    return key.partition("-" if "-" in key else "_")[0]


def _of_segments(path: Path, file: Segmented, rules: Rules) -> list[Passage]:
    names = track_names(file.tracks)
    return [
        Passage(
            one.id or names[one.track] + (f"-{one.start:.3f}" if one.end < math.inf else ""),
            one.speaker
            or (_speaker_in(one.id) if one.id == names[one.track] else names[one.track]),
            one.track,
            one.start,
            one.end,
            rules.tokens(one.text, f"{path}: {one.id or one.start}"),
        )
        for one in file.segments
    ]


def passages_in(path: Path, file: WordFile, rules: Rules) -> list[Passage]:
    if isinstance(file, Segmented):
        return _of_segments(path, file, rules)
    if isinstance(file, Transcripts):
        return [
            Passage(key, _speaker_in(key), Track(key, ""), 0, math.inf, tokens)
            for key, (line, text) in file.lines.items()
            for tokens in [rules.tokens(text, f"{path}:{line}")]
        ]
    if isinstance(file, Ctm):
        return [
            Passage("-".join(track), track.recording, track, 0, math.inf, tokens)
            for track, rows in rows_by_track(file).items()
            for tokens in [ctm_tokens(file, rows, rules)]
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


def placed_by(folder: Path, passages: Iterable[Passage]) -> list[Passage]:
    """The same passages, with the speakers and times that a data directory gives them."""
    speakers = read_speakers(folder)
    spans = read_segments(folder / "segments") if (folder / "segments").exists() else {}
    placed = []
    for passage in passages:
        if span := spans.get(passage.id):
            track = Track(span.recording, str(span.channel or ""))
            end = math.inf if span.end is None else span.end
            passage = passage._replace(track=track, start=span.start, end=end)
        placed.append(passage._replace(speaker=speakers.get(passage.id, passage.speaker)))
    return placed


def joined_by_recording(passages: Iterable[Passage]) -> list[Passage]:
    groups: dict[str, list[Passage]] = defaultdict(list)
    for passage in sorted(passages, key=lambda passage: passage.start):
        if not passage.is_ignored:
            groups[passage.track.recording].append(passage)
    return [
        Passage(key, speaker, Track(key, ""), 0, math.inf, [t for p in group for t in p.tokens])
        for key, group in sorted(groups.items())
        for speaker in [group[0].speaker if len({p.speaker for p in group}) == 1 else key]
    ]
