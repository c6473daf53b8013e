"""The JSON of Amazon Transcribe."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from wfstfeat.formats.transcripts.ctm import Track
from wfstfeat.formats.transcripts.hypotheses import TimedWord
from wfstfeat.formats.transcripts.json_files.values import Value
from wfstfeat.formats.transcripts.segments import (
    Segment,
    Segmented,
    as_name,
    of_one_recording,
    sentences,
    spread,
    track_of_file,
)


def is_amazon(document: Value) -> bool:
    return document.has("results") and document("results").has("transcripts", "items")


def _channel(label: Value) -> str:
    """`ch_0` is channel 1."""
    number = label.text().removeprefix("ch_")
    return str(int(number) + 1) if number.isdecimal() and len(number) < 9 else as_name(number)


def _segments(track: Track, items: list[Value], speakers: dict[str, str]) -> Iterator[Segment]:
    """Punctuation is an item of its own, without times. It joins the word before it."""
    spoken: list[tuple[str, TimedWord]] = []
    for item in items:
        if not (alternatives := item("alternatives").items()):
            raise item("alternatives").error("the word")
        text, confidence = alternatives[0]("content").line(), alternatives[0]("confidence")
        if item("type").text() != "punctuation":
            start, end = item("start_time").known_time(), item("end_time").known_time()
            speaker = item("speaker_label").text() or speakers.get(str(start), "")
            words = spread(text.split(), start, max(start, end), confidence.probability())
            spoken += [(as_name(speaker), word) for word in words]
        elif spoken:
            speaker, last = spoken.pop()
            spoken.append((speaker, last._replace(word=last.word + as_name(text))))
    for speaker, run in groupby(spoken, lambda pair: pair[0]):
        yield from sentences(track, [word for _, word in run], speaker)


def parse_amazon(path: Path, document: Value) -> Segmented:
    results, recording = document("results"), track_of_file(path).recording
    if recording.startswith("asrOutput"):  # what every job's download is called
        recording = as_name(document("jobName").text()) or recording
    speakers = {
        str(item("start_time").time()): item("speaker_label").text()
        for turn in results("speaker_labels")("segments").items()
        for item in turn("items").items()
    }
    channels = {
        _channel(channel("channel_label")): channel("items").items()
        for channel in results("channel_labels")("channels").items()
    }
    segments: list[Segment] = []
    for channel, items in (channels or {"": results("items").items()}).items():
        track = Track(recording, channel)
        segments += [*_segments(track, items, speakers)] or [Segment(track, 0, 0, "")]
    return of_one_recording(path, "amazon", segments)
