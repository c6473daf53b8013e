"""Utterances, and Kaldi's data directories: wav.scp, text, utt2spk and segments."""

import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from pathlib import Path
from typing import NamedTuple, TypeVar

from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.speech.sound import Samples, Sound
from wfstfeat.formats.transcripts.tables import read_table, read_transcripts, write_table
from wfstfeat.parallel import Jobs
from wfstfeat.settings import settings

Value = TypeVar("Value")

PHONE_MARKS = "phones.ctm"  # optional: when each phone was said


@dataclass(frozen=True)
class Utterance:
    id: str
    speaker: str
    recording: str  # the id under which CTM lists its words
    path: Path  # of the audio, or of stored matrices if `archive_offset` is set
    start_seconds: float = 0.0
    end_seconds: float | None = None
    archive_offset: int | None = None
    channel: int | None = field(default_factory=lambda: settings().channel)
    # a command that prints the audio; `path` is then the list that names it
    command: str | None = None
    content: bytes | None = field(default=None, repr=False)  # if the file is in memory
    samples: Samples | None = field(default=None, repr=False)  # if there is no file
    flaw: str | None = None  # why this utterance cannot be read; the others can still be processed

    def check(self) -> None:
        if self.flaw:
            raise WfstfeatError(self.flaw)

    @property
    def sound(self) -> Sound:
        self.check()
        return Sound(self.path, self.channel, self.command, self.content, self.samples)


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


def _locate(table: Path, name: str) -> Path | None:
    """Find a listed file: from the working directory as Kaldi does, or else from the list's."""
    plain = name.strip("\"'").replace("\\", "/")
    forms = (name, plain, *(unicodedata.normalize(form, plain) for form in ("NFC", "NFD")))
    paths = (base / form for form in forms if form for base in (Path(), table.parent))
    return next((path for path in paths if os.path.isfile(path)), None)  # noqa: PTH113


def _listed(table: Path, line: int, key: str, entry: str) -> Utterance:
    if entry.endswith("|"):
        if not settings().allow_commands:
            raise WfstfeatError(
                f"{table}:{line}: is a command; if you trust the list, give --allow-commands"
            )
        return Utterance(key, key, key, table, command=entry[:-1].strip())
    name, _, tail = entry.rpartition(":")
    offset = int(tail) if name and tail.isdecimal() and len(tail) < 19 else None
    name = entry if offset is None else name
    if not (file := _locate(table, name)):
        flaw = f"{table}:{line}: there is no file {name!r}; correct the path"
        return Utterance(key, key, key, table, archive_offset=offset, flaw=flaw)
    return Utterance(key, key, key, file, archive_offset=0 if file.suffix == ".npy" else offset)


def _read_paths(path: Path) -> dict[str, tuple[int, str]]:
    table = read_table(path, holds_paths=True)
    return {unicodedata.normalize("NFC", key): entry for key, entry in table.items()}


def read_script(path: Path, speakers: Mapping[str, str] | None = None) -> list[Utterance]:
    """Read a list of `id file`, `id archive:offset` or `id command |`, such as wav.scp."""
    listed = (_listed(path, line, key, entry) for key, (line, entry) in _read_paths(path).items())
    return some_readable(
        [replace(one, speaker=speakers.get(one.id, one.id)) if speakers else one for one in listed]
    )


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


class Side(NamedTuple):
    """The names that NIST's CTM and STM have for a recording, such as one side of a call."""

    file: str
    channel: str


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


def _cut(
    path: Path, recordings: Sequence[Utterance], speakers: Mapping[str, str]
) -> list[Utterance]:
    files = {recording.id: recording for recording in recordings}
    utterances = []
    for key, (recording, start, end, line, _) in read_segments(path).items():
        if recording not in files:
            raise WfstfeatError(f"{path}:{line}: wav.scp has no recording {recording}; add it")
        whole = replace(files[recording], id=key, speaker=speakers.get(key, recording))
        utterances.append(replace(whole, start_seconds=start, end_seconds=end))
    return utterances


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
    if not utterances:
        raise WfstfeatError(f"{folder}: lists no utterances")
    if speakers:
        _for_each(utterances, speakers, utt2spk)
    return utterances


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
