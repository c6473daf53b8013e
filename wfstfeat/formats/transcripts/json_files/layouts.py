"""Telling which program wrote a JSON file of words, and reading manifests and our own results."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.transcripts.hypotheses import TimedWord
from wfstfeat.formats.transcripts.json_files.amazon import is_amazon, parse_amazon
from wfstfeat.formats.transcripts.json_files.values import Value, parse_json
from wfstfeat.formats.transcripts.json_files.whisper import parse_whisper, parse_whisper_segments
from wfstfeat.formats.transcripts.records import Record, fields_in, segmented_from, unit_of
from wfstfeat.formats.transcripts.segments import Piece, Segmented, spread, words_from


def _line_of(item: Value) -> str:
    return item.place.rpartition(": ")[0]


def _own_result(item: Value) -> Record:
    words: list[TimedWord] = []
    for word in item("words").items():
        start, end = word("start").known_time(), word("end").known_time()
        confidence = word("confidence").probability()
        words += spread(word("word").text().split(), start, max(start, end), confidence)
    return Record(
        _line_of(item),
        " ".join(word.word for word in words),
        item("id").text(),
        recording=item("recording").text(),
        channel=item("channel").text() or "1",
        start=words[0].start if words else 0.0,
        end=max((word.end for word in words), default=0.0),
        words=tuple(words),
    )


def _aligned_word(item: Value) -> Piece:
    """A list of the symbol, the start, the duration and a score. Older files have an object."""
    fields = (
        [item(name) for name in ("symbol", "start", "duration")] if item.has() else item.items()
    )
    if len(fields) < 3:
        raise item.error("a symbol, a start and a duration")
    start, score = fields[1].known_time(), fields[3].probability() if fields[3:] else None
    return Piece(fields[0].line(), start, start + fields[2].known_time(), score)


def _supervision(item: Value, offset: float = 0.0) -> Record:
    """A cut's supervision counts its start from the cut's, which may even come after it."""
    if (start := item("start").number()) is None:
        raise item("start").error("a time")
    start = Value(max(0.0, start + offset), item("start").place).known_time()
    text, end = item("text").line(), start + item("duration").known_time()
    channels = (
        item("channel").items() if isinstance(item("channel").data, list) else [item("channel")]
    )
    number = channels[0].time() if len(channels) == 1 else None
    pieces = list(map(_aligned_word, item("alignment")("word").items()))
    words = tuple(words_from(text, pieces, start, end)) if pieces else None
    is_same = words and " ".join(word.word for word in words).casefold() == text.casefold()
    return Record(
        _line_of(item),
        text,
        item("id").text(),
        recording=item("recording_id").text(),
        channel="" if number is None else str(int(number) + 1),
        speaker=item("speaker").text(),
        start=start,
        end=end,
        words=words if is_same else None,
    )


def _in_cuts(cuts: Iterable[Value]) -> Iterator[Record]:
    for cut in cuts:
        if not cut.has("supervisions"):
            raise cut.error("a cut with supervisions; a mixed or padded cut has no one recording")
        offset = cut("start").known_time()
        yield from (_supervision(item, offset) for item in cut("supervisions").items())


def _listed(item: Value, fields: dict[str, str]) -> Record:
    def field(name: str) -> Value:
        return item(fields[name]) if name in fields else Value(None, item.place)

    def time(name: str) -> float | None:
        number = field(name).time()
        return number and number * (unit_of(fields[name]) or 1)

    if not item.has(fields["text"]):
        raise item(fields["text"]).error("the words")
    start, end, duration = time("start"), time("end"), time("duration")
    audio = field("audio")("path") if field("audio").has("path") else field("audio")
    return Record(
        _line_of(item),
        field("text").line(),
        field("id").text(),
        audio.text(),
        field("recording").text(),
        field("channel").text(),
        field("speaker").text(),
        start,
        (start or 0) + duration if end is None and duration is not None else end,
        field("confidence").probability(),
    )


def _from_list(path: Path, items: Sequence[Value], is_reference: bool) -> Segmented | None:
    """Read a manifest, whose items are utterances."""
    if not (first := items[0]).has():
        return None
    if first.has("id", "recording", "costs", "words"):
        return segmented_from(path, "json", list(map(_own_result, items)))
    if first.has("id", "recording_id", "start", "duration"):
        if not any(item.has("text") for item in items):
            raise WfstfeatError(f"{path}: its supervisions have no text; give transcribed ones")
        return segmented_from(path, "lhotse", list(map(_supervision, items)))
    if first.has("id", "supervisions") or first.has("id", "tracks", "type"):
        if not (records := list(_in_cuts(items))):
            raise WfstfeatError(f"{path}: its cuts have no supervisions; give transcribed ones")
        return segmented_from(path, "lhotse", records)
    if first.has("id", "sources", "sampling_rate"):
        raise WfstfeatError(
            f"{path}: is lhotse's list of recordings, which has no words; give the supervisions"
        )
    fields = fields_in(
        dict.fromkeys(n for one in items if one.has() for n in one.data), is_reference
    )
    is_named = "audio" in fields or "recording" in fields
    if first.has("start", "end", "text") and not is_named and not isinstance(first("id").data, str):
        return parse_whisper_segments(path, items)
    # One object with an id and a text could be any service's reply, whose other members matter.
    is_flat = not any(isinstance(value, list | dict) for value in first.data.values())
    if is_named or ("id" in fields and is_flat):
        form = "nemo" if first.has("audio_filepath") else "manifest"
        return segmented_from(path, form, [_listed(item, fields) for item in items])
    return None


def parse_json_words(path: Path, lines: Iterable[tuple[int, str]], is_reference: bool) -> Segmented:
    items = parse_json(path, lines)
    if len(items) == 1 and isinstance(items[0].data, list):
        items = items[0].items()
    if not items:
        return parse_whisper_segments(path, items)
    first, found = items[0], None
    if len(items) == 1 and not (first.has("costs") or first.has("audio_filepath")):
        found = parse_amazon(path, first) if is_amazon(first) else parse_whisper(path, first)
    if found := found or _from_list(path, items, is_reference):
        return found
    members = f" (it has {some_of(first.data, 4)})" if first.has() and first.data else ""
    raise WfstfeatError(
        f"{path}: is JSON in an unknown layout{members}; give that of Whisper, Amazon Transcribe, "
        "NeMo or lhotse, with one recording's results in a file, or else subtitles or a CTM"
    )
