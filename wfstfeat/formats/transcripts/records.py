"""Utterances as records with named fields: a spreadsheet's rows, or a manifest's lines."""

import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.transcripts.ctm import Track
from wfstfeat.formats.transcripts.hypotheses import TimedWord
from wfstfeat.formats.transcripts.segments import (
    PLAIN,
    Segment,
    Segmented,
    as_name,
    recording_in,
    track_of_file,
    with_word_times,
    without_audio_suffix,
)

# Each field's usual names, the most telling first, in lower case and without spaces or marks.
_NAMES = {
    "id": "uttid utteranceid id utt key segmentid sampleid clipid name",
    "audio": "audiofilepath audiopath audiofile audiofilename wavfilename wavpath wavfile filepath "
    "filename path file audio wav clip",
    "recording": "recordingid recording recid audioid fileid",
    "start": "start starttime begin begintime offset from",
    "end": "end endtime stop stoptime to",
    "duration": "duration",
    "channel": "channel",
    "speaker": "speaker speakerid spk spkid clientid",
    "confidence": "confidence probability conf",
    "text": "text transcript transcription sentence normalizedtext normalizedtranscription "
    "rawtext rawtranscription words wrd word utterance content caption",
    "reference": "reference ref referencetext reftext groundtruth truth gold target",
    "hypothesis": "predtext hypothesis hyp hypothesistext hyptext prediction predicted pred "
    "predictedtext asr asrtext",
}
_UNIT = re.compile(r"(?<=.)[\W_]+(?:in[\W_]+)?(ms|msec|milliseconds|s|secs?|seconds)\W*$")
_TEXTS = ("text", "reference", "hypothesis")


class Record(NamedTuple):
    place: str  # the file and the line
    text: str
    id: str = ""
    audio: str = ""  # a path
    recording: str = ""
    channel: str = ""
    speaker: str = ""
    start: float | None = None
    end: float | None = None
    confidence: float | None = None
    words: tuple[TimedWord, ...] | None = None


def unit_of(name: str) -> float | None:
    """The seconds in a unit that a column's name gives, as `start_ms` does."""
    if not (unit := _UNIT.search(name.lower())):
        return None
    return 0.001 if unit[1].startswith("m") else 1.0


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", _UNIT.sub("", name.lower()))


def field_named(name: str) -> str | None:
    return next((field for field, usual in _NAMES.items() if _plain(name) in usual.split()), None)


def fields_in(names: Iterable[str], is_reference: bool) -> dict[str, str]:
    """The name that each field has among these. It is empty unless one of them is of a text.

    Records may hold both what was said and what was recognised. `is_reference` picks the `text`.
    """
    plain = {_plain(name): name for name in [*names][::-1]}
    fields = {}
    for field, usual in _NAMES.items():
        if found := [plain[name] for name in usual.split() if name in plain]:
            fields[field] = found[0]
    if "utterance" in plain and fields["text"] != plain["utterance"]:
        fields.setdefault("id", plain["utterance"])
    order = ("reference", "text", "hypothesis") if is_reference else ("hypothesis", *_TEXTS)
    texts = [fields[field] for field in order if field in fields]
    others = {field: name for field, name in fields.items() if field not in _TEXTS}
    return others | {"text": texts[0]} if texts else {}


def _recordings(records: Sequence[Record]) -> dict[str, str]:
    """The id of each audio file. As in a folder, namesakes keep the folders that set them apart."""
    paths = {record.audio: record.audio.replace("\\", "/") for record in records}
    names = {audio: recording_in(audio) for audio in paths}
    if len(set(names.values())) == len(names):
        return names
    shared = os.path.commonprefix(list(paths.values())).rfind("/") + 1  # noqa: RUF071
    return {audio: as_name(without_audio_suffix(path[shared:])) for audio, path in paths.items()}


def _check_ids(records: Sequence[Record], segments: Sequence[Segment]) -> None:
    places: dict[str, str] = {}
    for record, segment in zip(records, segments, strict=True):
        if not segment.id:
            raise WfstfeatError(f"{record.place}: has no id, though other lines do; add one")
        if segment.id in places:
            line = places[segment.id].rpartition(":")[2]
            raise WfstfeatError(
                f"{record.place}: the id {segment.id} is on line {line} too; keep one of them"
            )
        places[segment.id] = record.place


def _segment(record: Record, recording: str, key: str) -> Segment:
    start, end = record.start or 0.0, math.inf if record.end is None else record.end
    if end < start:
        raise WfstfeatError(f"{record.place}: ends before it starts; correct its times")
    track, speaker = Track(recording, as_name(record.channel)), as_name(record.speaker)
    return Segment(track, start, end, record.text, record.words, key, speaker, record.confidence)


def segmented_from(path: Path, form: str, records: Sequence[Record]) -> Segmented:
    """Work out which recording each record is of, and which id it has.

    A record without a start is a whole recording, so either name stands in for the other.
    """
    files, own_name = _recordings(records), track_of_file(path).recording
    ids = [as_name(record.id) for record in records]
    names = [as_name(record.recording) or files[record.audio] for record in records]
    are_parts = any(record.start is not None for record in records)
    if are_parts and not any(names) and (len(set(ids)) < len(ids) or "".join(ids).isdecimal()):
        # Such ids name the recording, or only count the segments.
        names = ids if len(set(ids)) < len(ids) else names
        ids = [""] * len(ids)
    if not any(ids) and not (are_parts and max(Counter(names).values()) > 1):
        ids = names
    if not any(ids) and not are_parts:
        form, ids = PLAIN, [str(number) for number in range(1, len(ids) + 1)]
    is_unnamed = not any(names) and (are_parts or form == PLAIN)
    names = (
        [own_name] * len(ids) if is_unnamed else [n or i for n, i in zip(names, ids, strict=True)]
    )
    segments = list(map(_segment, records, names, ids))
    if any(ids):
        _check_ids(records, segments)
        return Segmented(form, segments, is_unnamed)
    if nameless := [record for record, name in zip(records, names, strict=True) if not name]:
        raise WfstfeatError(f"{nameless[0].place}: names no recording, though other lines do")
    return Segmented(form, with_word_times(segments), is_unnamed, is_unnamed)
