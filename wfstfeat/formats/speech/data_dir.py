"""Utterances, and Kaldi's data directories: wav.scp, text, utt2spk, segments and the like."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import inf
from pathlib import Path
from typing import NamedTuple, TypeVar

from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.speech import signatures
from wfstfeat.formats.speech.sound import Samples, Sound
from wfstfeat.formats.storage.files import uncompressed_name
from wfstfeat.formats.storage.script_files import Entry, Range, open_entry, read_entries
from wfstfeat.formats.storage.spool import Content
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.formats.transcripts.tables import read_table, read_transcripts, write_table
from wfstfeat.parallel import Jobs
from wfstfeat.settings import settings

Value = TypeVar("Value")

PHONE_MARKS = "phones.ctm"  # optional: when each phone was said


class Side(NamedTuple):
    """The names that NIST's CTM and STM have for a recording, such as one side of a call."""

    file: str
    channel: str

    @property
    def number(self) -> int | None:
        """The channel that the name stands for, from 1."""
        if re.fullmatch(r"[1-9][0-9]?", self.channel):
            return int(self.channel)
        return {"A": 1, "B": 2}.get(self.channel.upper())


@dataclass(frozen=True)
class Utterance:
    id: str
    speaker: str
    recording: str  # its id in wav.scp
    path: Path  # of the audio, or of stored matrices if `archive_offset` is set
    start_seconds: float = 0.0  # A stored matrix is already cut, and this only says where it lies.
    end_seconds: float | None = None
    archive_offset: int | None = None
    channel: int | None = field(default_factory=lambda: settings().channel)
    # a command that prints the audio or the matrix; `path` is then the list that names it
    command: str | None = None
    content: Content | None = field(default=None, repr=False)  # if it was piped, or is in memory
    samples: Samples | None = field(default=None, repr=False)  # if there is no file
    flaw: str | None = None  # why this utterance cannot be read; the others can still be processed
    audio_offset: int | None = None  # if the audio is in an archive
    range: Range | None = None  # of the stored matrix
    side: Side | None = None  # from reco2file_and_channel

    def check(self) -> None:
        if self.flaw:
            raise WfstfeatError(self.flaw)

    @property
    def sound(self) -> Sound:
        self.check()
        return Sound(
            self.path,
            self.channel,
            self.command,
            self.content,
            self.samples,
            self.audio_offset,
            side=self.side.number if self.side else None,
        )

    @property
    def origin(self) -> Origin:
        """Where CTM and STM place the utterance's words."""
        file, channel = self.side or (self.recording, str(self.channel or 1))
        return Origin(self.id, file, self.start_seconds, channel, self.speaker)


def count_recordings(utterances: Sequence[Utterance]) -> int:
    """The two sides of a call count as one, as they share a TextGrid or a file of subtitles."""
    return len({utterance.origin.recording for utterance in utterances})


def id_of(utterance: Utterance) -> str:
    return utterance.id


def some_readable(utterances: list[Utterance]) -> list[Utterance]:
    """Return the utterances, or raise the first one's error if none can be read."""
    if utterances and all(utterance.flaw for utterance in utterances):
        utterances[0].check()
    return utterances


def reachable(utterances: Sequence[Utterance], jobs: Jobs) -> list[Utterance]:
    """On a cluster, make the paths absolute, because workers have their own working directories."""
    return [u if isinstance(jobs, int) else replace(u, path=u.path.absolute()) for u in utterances]


def _head_of(entry: Entry) -> bytes:
    with suppress(WfstfeatError, OSError), open_entry(entry) as file:
        return file.read(signatures.HEAD_BYTES)
    return b""  # The error is raised again when the utterance is read.


def _are_matrices(script: Path, entries: Sequence[Entry]) -> list[bool]:
    """Tell matrices from audio. One look serves for a whole archive, and one for all commands."""
    name = uncompressed_name(script).name
    verdicts = {"wav.scp": {script: False}, "feats.scp": {script: True}}.get(name, {})

    def is_matrix(entry: Entry) -> bool:
        suffix, is_archived = entry.path.suffix.lower(), entry.offset is not None
        if entry.range or suffix in (".npy", ".npz"):
            return True
        if entry.flaw:
            return is_archived and name != "wav.scp"
        if not is_archived and suffix in signatures.AUDIO_SUFFIXES:
            return False
        if entry.path not in verdicts:
            if not (head := _head_of(entry)):
                return is_archived and name != "wav.scp"
            is_audio = signatures.is_archived_audio(head)
            verdicts[entry.path] = not is_audio if is_archived else signatures.is_matrix(head)
        return verdicts[entry.path]

    return list(map(is_matrix, entries))


def read_script(path: Path, speakers: Mapping[str, str] | None = None) -> list[Utterance]:
    """Read a script file of audio or of matrices, such as wav.scp or feats.scp."""
    entries = read_entries(path)
    utterances = [
        Utterance(
            entry.key,
            (speakers or {}).get(entry.key, entry.key),
            entry.key,
            entry.path,
            archive_offset=(entry.offset or 0) if is_matrix else None,
            audio_offset=None if is_matrix else entry.offset,
            range=entry.range,
            command=entry.command,
            flaw=entry.flaw,
        )
        for entry, is_matrix in zip(entries, _are_matrices(path, entries), strict=True)
    ]
    return some_readable(utterances)


class Span(NamedTuple):
    recording: str
    start: float
    end: float | None  # None is the recording's end
    line: int
    channel: int | None = None  # from 1, though the file counts from 0


def read_segments(path: Path) -> dict[str, Span]:
    spans = {}
    for key, (line, entry) in read_table(path).items():
        try:
            recording, first, last, *rest = entry.split()
            start, end = float(first), float(last)
            if not (0 <= start < inf and (start < end < inf or end == -1)):
                raise ValueError
            if rest and not re.fullmatch(r"[0-9]{1,4}", " ".join(rest)):
                raise ValueError
        except ValueError:
            raise WfstfeatError(
                f"{path}:{line}: expected `id recording start end` in seconds, and perhaps a "
                f"channel from 0, found {entry!r}"
            ) from None
        channel = int(rest[0]) + 1 if rest else None
        spans[key] = Span(recording, start, None if end == -1 else end, line, channel)
    return spans


def read_sides(folder: Path) -> dict[str, Side]:
    """Read reco2file_and_channel, or return {} if the folder has none."""
    path, sides = folder / "reco2file_and_channel", {}
    for key, (line, entry) in (read_table(path) if path.exists() else {}).items():
        if len(fields := entry.split()) != 2:
            raise WfstfeatError(
                f"{path}:{line}: expected `recording file channel`, such as `call-A call A`, "
                f"found {entry!r} after the id"
            )
        sides[key] = Side(*fields)
    return sides


def _at(utterance: Utterance, span: Span) -> Utterance:
    return replace(
        utterance,
        recording=span.recording,
        start_seconds=span.start,
        end_seconds=span.end,
        channel=span.channel or utterance.channel,
    )


def _speaker_in(span: Span) -> str:
    """Without utt2spk, each channel of a recording is a speaker."""
    return f"{span.recording}-{span.channel}" if span.channel else span.recording


def _cut(
    path: Path, recordings: Sequence[Utterance], speakers: Mapping[str, str]
) -> list[Utterance]:
    files = {recording.id: recording for recording in recordings}
    utterances = []
    for key, span in read_segments(path).items():
        if span.recording not in files:
            raise WfstfeatError(
                f"{path}:{span.line}: wav.scp has no recording {span.recording}; add it"
            )
        speaker = speakers.get(key, _speaker_in(span))
        utterances.append(_at(replace(files[span.recording], id=key, speaker=speaker), span))
    return utterances


def _with_sides(folder: Path, utterances: list[Utterance]) -> list[Utterance]:
    if not (path := folder / "reco2file_and_channel").exists():
        return utterances
    sides = read_sides(folder)
    if missing := {one.recording: None for one in utterances if one.recording not in sides}:
        raise WfstfeatError(f"{path}: has no line for {some_of(missing)}; add them")
    return [replace(one, side=sides[one.recording]) for one in utterances]


def read_speakers(folder: Path) -> dict[str, str]:
    """Read utt2spk, or return {} if the folder has none."""
    table = read_table(folder / "utt2spk") if (folder / "utt2spk").exists() else {}
    return {key: speaker for key, (_, speaker) in table.items() if speaker}


def _for_each(
    utterances: Sequence[Utterance], table: Mapping[str, Value], path: Path
) -> list[Value]:
    if missing := [utterance.id for utterance in utterances if utterance.id not in table]:
        raise WfstfeatError(f"{path}: has no line for {some_of(missing)}; add them")
    return [table[utterance.id] for utterance in utterances]


def is_data_dir(folder: Path) -> bool:
    return (folder / "wav.scp").exists() or (folder / "feats.scp").exists()


def read_data_dir(folder: Path) -> list[Utterance]:
    """Read a data directory's utterances, in order. Without utt2spk, a recording is a speaker."""
    if not is_data_dir(folder):
        raise WfstfeatError(f"{folder}: has no wav.scp; make one with `wfstfeat prepare`")
    utt2spk, wav_scp, segments = folder / "utt2spk", folder / "wav.scp", folder / "segments"
    speakers = read_speakers(folder)
    utterances = read_script(wav_scp if wav_scp.exists() else folder / "feats.scp", speakers)
    if wav_scp.exists() and segments.exists():
        utterances = _cut(segments, utterances, speakers)
    elif segments.exists():
        spans = read_segments(segments)
        utterances = [_at(one, spans[one.id]) if one.id in spans else one for one in utterances]
    if not utterances:
        raise WfstfeatError(f"{folder}: lists no utterances")
    if speakers:
        _for_each(utterances, speakers, utt2spk)
    return _with_sides(folder, utterances)


def read_origins(path: Path) -> dict[str, Origin]:
    """Where each utterance of a data directory or a segments file lies. No wav.scp is read."""
    folder, segments = (path, path / "segments") if path.is_dir() else (path.parent, path)
    speakers = read_speakers(folder)
    if segments is path or segments.exists():
        spans = read_segments(segments)
    else:
        spans = {key: Span(key, 0, None, 0) for key in read_sides(folder) or speakers}
    utterances = [
        _at(Utterance(key, speakers.get(key, _speaker_in(span)), key, segments), span)
        for key, span in spans.items()
    ]
    return {utterance.id: utterance.origin for utterance in _with_sides(folder, utterances)}


def read_transcribed(folder: Path) -> tuple[list[Utterance], list[tuple[str, ...]]]:
    """A data directory's utterances, and the words of each."""
    utterances = read_data_dir(folder)
    return utterances, _for_each(utterances, read_transcripts(folder / "text"), folder / "text")


def write_data_dir(
    folder: Path, utterances: Sequence[Utterance], transcripts: Mapping[str, Sequence[str]]
) -> None:
    """Write utterances that are whole files.

    wav.scp is written last, so that Make can use it as the target for the folder.
    """
    if transcripts:
        write_table(folder / "text", {u.id: " ".join(transcripts[u.id]) for u in utterances})
    write_table(folder / "utt2spk", {u.id: u.speaker for u in utterances})
    write_table(folder / "wav.scp", {u.id: u.path.resolve() for u in utterances})
