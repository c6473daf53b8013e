"""The JSON of Whisper and of the programs that run it. Each file is of one recording."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from wfstfeat.formats.transcripts.ctm import Track
from wfstfeat.formats.transcripts.json_files.values import Value
from wfstfeat.formats.transcripts.segments import (
    Piece,
    Segment,
    Segmented,
    are_single_words,
    as_name,
    of_one_recording,
    sentences,
    track_of_file,
    words_from,
)

_CONTROL_TOKEN = re.compile(r"\[_\w+\]|<\|.*\|>")  # whisper.cpp lists these among the others
_BESIDE_BARE_TEXT = {"text", "language", "duration", "task", "usage", "logprobs"}
_SECONDS_PER_LETTER = 0.07


def _piece(word: Value) -> Piece:
    if isinstance(word.data, list) and len(word.data) == 4:  # faster-whisper's tuple
        start, end, text, confidence = word.items()
    else:
        text, start, end = word("word", "text"), word("start"), word("end")
        confidence = word("probability", "score", "confidence")
    return Piece(text.text(), start.time(), end.time(), confidence.probability())


def _with_pieces(segments: list[Segment], pieces: Sequence[Sequence[Piece]]) -> list[Segment]:
    """Give the words times if any has one. WhisperX leaves out those that it cannot align."""
    if all(piece.start is None for own in pieces for piece in own):
        return segments
    timed = []
    for segment, own in zip(segments, pieces, strict=True):
        words = tuple(words_from(segment.text, own, segment.start, segment.end))
        is_same = "".join(word.word for word in words) == segment.text.replace(" ", "")
        text = segment.text if is_same else " ".join(word.word for word in words)
        timed.append(segment._replace(text=text, words=words))
    return timed


def _from_segments(track: Track, items: Sequence[Value]) -> list[Segment]:
    segments = []
    for item in items:
        if not (item.has("text") or item.has("words")):
            raise item.error("a segment with a start, an end and a text")
        start, end = item("start").known_time(), item("end").known_time()
        log_probability = item("avg_logprob").number()
        segments.append(
            Segment(
                track,
                start,
                max(start, end),
                item("text").line(),
                speaker=as_name(item("speaker").text()),
                confidence=None if log_probability is None else math.exp(min(log_probability, 0)),
            )
        )
    return _with_pieces(segments, [list(map(_piece, item("words").items())) for item in items])


def _from_words(track: Track, text: str, pieces: Sequence[Piece]) -> list[Segment]:
    return list(sentences(track, words_from(text, pieces, 0, 0)))


def _from_chunks(track: Track, text: str, chunks: Sequence[Piece]) -> list[Segment]:
    """A chunk is a segment, a word or a part of a word. The last one may have no end."""
    segments, closed, now = [], [], 0.0
    for own, first, last, _ in chunks:
        start = now if first is None else first
        now = start + _SECONDS_PER_LETTER * len(own) if last is None else max(start, last)
        segments.append(Segment(track, start, now, " ".join(own.split())))
        closed.append(Piece(own, start, now))
    return _from_words(track, text, closed) if are_single_words(segments) else segments


def _transformers_chunk(chunk: Value) -> Piece:
    if len(times := chunk("timestamp").items()) != 2:
        raise chunk("timestamp").error("a start and an end")
    return Piece(chunk("text").text(), times[0].time(), times[1].time())


def _cpp_piece(item: Value) -> Piece:
    milliseconds = (item("offsets")(name).time() for name in ("from", "to"))
    start, end = (None if time is None else time / 1000 for time in milliseconds)
    return Piece(item("text").text(), start, end, item("p").probability())


def _from_whisper_cpp(track: Track, items: Sequence[Value]) -> list[Segment]:
    chunks = list(map(_cpp_piece, items))
    tokens = [
        [
            one
            for one in map(_cpp_piece, item("tokens").items())
            if not _CONTROL_TOKEN.match(one.text)
        ]
        for item in items
    ]
    segments = _from_chunks(track, "", chunks)
    return segments if any(one.words for one in segments) else _with_pieces(segments, tokens)


def _in_order_of_file(segments: Sequence[Segment]) -> list[Segment]:
    """Whisper's times may run backwards, but its text does not."""
    ordered: list[Segment] = []
    now = 0.0
    for segment in segments:
        start = now = max(now, segment.start)
        if words := segment.words:
            earliest = ordered[-1].words[-1].start if ordered and ordered[-1].words else 0.0
            words = tuple(word.from_time(earliest) for word in words)
        ordered.append(segment._replace(start=start, end=max(start, segment.end), words=words))
    return ordered


def _segments_in(track: Track, document: Value) -> tuple[str, list[Segment]] | None:
    def lists(name: str, *members: str) -> bool:
        if not (document.has(name) and isinstance(document.data[name], list)):
            return False
        return all(item.has(*members) for item in document(name).items()[:1])

    if lists("transcription", "offsets", "text"):
        return "whisper.cpp", _from_whisper_cpp(track, document("transcription").items())
    if lists("chunks", "timestamp", "text"):
        chunks = list(map(_transformers_chunk, document("chunks").items()))
        return "transformers", _from_chunks(track, document("text").line(), chunks)
    if lists("words", "word", "start", "end") and document.has("text") and document("words").data:
        pieces = list(map(_piece, document("words").items()))  # as OpenAI's API gives them
        return "whisper", _from_words(track, document("text").line(), pieces)
    if lists("segments", "start", "end", "text"):
        form = "whisperx" if document.has("word_segments") else "whisper"
        return form, _from_segments(track, document("segments").items())
    if document.has("text") and isinstance(document.data["text"], str):
        members = {name for name, value in document.data.items() if value not in (None, [])}
        if members <= _BESIDE_BARE_TEXT:
            return "whisper", [Segment(track, 0, math.inf, document("text").line())]
    return None


def parse_whisper(path: Path, document: Value) -> Segmented | None:
    """None if the document has none of these programs' layouts."""
    if not (found := _segments_in(track_of_file(path), document)):
        return None
    return of_one_recording(path, found[0], _in_order_of_file(found[1]))


def parse_whisper_segments(path: Path, items: Sequence[Value]) -> Segmented:
    """From a bare list of segments, as faster-whisper returns them."""
    segments = _from_segments(track_of_file(path), items)
    return of_one_recording(path, "whisper", _in_order_of_file(segments))
