"""SRT and WebVTT, and the like lines that Whisper prints as it works."""

import html
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.transcripts.ctm import Track
from wfstfeat.formats.transcripts.hypotheses import Hypothesis, TimedWord
from wfstfeat.formats.transcripts.segments import (
    Piece,
    Segment,
    Segmented,
    as_name,
    clock_seconds,
    of_one_recording,
    track_of_file,
    with_word_times,
    words_from,
)

_LINE_CHARACTERS = 42
_LONGEST_SECONDS, _LONGEST_PAUSE = 6.0, 0.7

_TIMING = re.compile(r"(\d+:[\d:.,]+)\s*-->\s*(\d+:[\d:.,]+)(?:\s.*)?")
_BROKEN_TIMING = re.compile(r"-?\d+:[\d:.,]+\s*(-+\s*>|$)")
_PRINTED = re.compile(r"\[([\d:.]+)s? --?> ([\d:.]+)s?\](.*)")
_MARKUP = re.compile(r"<[^<>\s\N{WORD JOINER}][^<>]*>|\{\\[^{}]*\}|\x1b\[[\d;]*m")
_SPEAKER = re.compile(r"<v(?:\.\S+)?\s+([^<>]+)>|^\[(SPEAKER_\d+)\]:|^\((speaker [\d?])\)")
_UNDERLINED = re.compile(r"<u>(.*?)</u>")
_ROLLING = re.compile(r"<[\d:.]+><c>")
_OTHER_BLOCK = re.compile(r"NOTE(\s|$)|STYLE$|REGION$|WEBVTT")

Cue = tuple[int, int, list[str]]  # its start and end in milliseconds, and its lines


def _lines(words: Sequence[TimedWord]) -> list[str]:
    text = " ".join(word.word for word in words)
    return textwrap.wrap(text, _LINE_CHARACTERS, break_long_words=False, break_on_hyphens=False)


def _phrases(words: Sequence[TimedWord]) -> Iterator[list[TimedWord]]:
    phrase: list[TimedWord] = []
    for word in words:
        if phrase and (
            word.start - phrase[-1].end > _LONGEST_PAUSE
            or word.end - phrase[0].start > _LONGEST_SECONDS
            or len(_lines([*phrase, word])) > 2
        ):
            yield phrase
            phrase = []
        phrase.append(word)
    if phrase:
        yield phrase


def _cues(utterances: Sequence[Hypothesis]) -> Iterator[Cue]:
    phrases = (phrase for found in utterances for phrase in _phrases(found.spoken_words))
    for phrase in sorted(phrases, key=lambda words: words[0].start):
        start, end = round(1000 * phrase[0].start), round(1000 * max(w.end for w in phrase))
        yield start, max(end, start + 1), _lines(phrase)


def _clock(milliseconds: int, point: str) -> str:
    seconds, rest = divmod(milliseconds, 1000)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{point}{rest:03}"


def _formatted(utterances: Sequence[Hypothesis], point: str, escape: Callable[[str], str]) -> str:
    return "".join(
        f"{number}\n{_clock(start, point)} --> {_clock(end, point)}\n"
        + "".join(f"{escape(line)}\n" for line in lines)
        + "\n"
        for number, (start, end, lines) in enumerate(_cues(utterances), 1)
    )


def _escape_srt(line: str) -> str:
    """Put an invisible joiner into anything that looks like markup, since SRT has no escapes."""
    return re.sub(r"[<{\\]|--(?=>)|&(?=#?\w+;)", "\\g<0>\N{WORD JOINER}", line)


class _Shown(NamedTuple):
    """A cue as the file has it."""

    start: float
    end: float
    lines: list[str]


def is_subtitles(head: Sequence[str]) -> bool:
    return any(line.startswith("WEBVTT") for line in head[:1]) or any(
        _TIMING.fullmatch(line) or _PRINTED.match(line) for line in head
    )


def _times(path: Path, number: int, line: str) -> tuple[float, float]:
    match = _TIMING.fullmatch(line) or _PRINTED.match(line)
    start, end = (
        clock_seconds(text) if ":" in text else _plain(text)
        for text in (match.groups()[:2] if match else ("", ""))
    )
    if start is None or end is None:
        raise WfstfeatError(
            f"{path}:{number}: expected times like 00:01:02,500 --> 00:01:04,000, "
            f"found {line[:100]!r}"
        )
    return start, max(start, end)


def _plain(seconds: str) -> float | None:
    return float(seconds) if re.fullmatch(r"\d{1,8}(\.\d+)?", seconds) else None


def _read_cues(path: Path, lines: Sequence[tuple[int, str]]) -> list[_Shown]:
    """A line of times begins a cue, since blank lines may have been lost or doubled.

    The line before it is the cue's name if it is set apart from the last cue, or is a number where
    cues are numbered.
    """
    are_times = [bool(_TIMING.fullmatch(line)) for _, line in lines]
    if not any(are_times):
        printed = [(n, line, match[3]) for n, line in lines if (match := _PRINTED.match(line))]
        return [_Shown(*_times(path, n, line), [text.strip()]) for n, line, text in printed]
    gaps = [b - a for (a, _), (b, _) in pairwise(lines)]
    step, first = min(gaps, default=1), are_times.index(True)
    are_apart = [True, *(gap > step for gap in gaps), True]
    are_numbered = first > 0 and lines[first - 1][1].isdecimal()
    cues: list[_Shown] = []
    is_text = False
    for index, (number, line) in enumerate(lines):
        is_last = any(are_times[index + 1 : index + 2])
        is_name = are_apart[index] and not are_apart[index + 1]
        is_name |= are_numbered and line.isdecimal()
        follows_name = are_numbered and index > 0 and lines[index - 1][1].isdecimal()
        if are_times[index] or (_BROKEN_TIMING.match(line) and (">" in line or follows_name)):
            cues.append(_Shown(*_times(path, number, line), []))
            is_text = True
        elif are_apart[index] and _OTHER_BLOCK.match(line) and not are_times[index - 1]:
            is_text = False
        elif is_text and not (is_last and is_name):
            cues[-1].lines.append(line)
    return cues


def _spoken(text: str) -> str:
    plain = html.unescape(_MARKUP.sub("", _SPEAKER.sub(" ", re.sub(r"<br ?/?>|\\N", " ", text))))
    return " ".join(plain.replace("\N{WORD JOINER}", "").split())


def _without_repeats(cues: Sequence[_Shown]) -> Iterator[_Shown]:
    """YouTube's captions roll: each cue shows the last line of the one before it again."""
    last = None
    for cue in cues:
        lines = [line for line in cue.lines if _ROLLING.search(line) or _spoken(line) != last]
        last = _spoken(lines[-1]) if lines else last
        if lines:
            yield cue._replace(lines=lines)


def _segment(track: Track, run: Sequence[_Shown]) -> Segment:
    """From one cue, or from the cues that show one text with each word underlined in turn."""
    start, end, marked = run[0].start, max(cue.end for cue in run), " ".join(run[0].lines)
    speaker = next(filter(None, match.groups())) if (match := _SPEAKER.search(marked)) else ""
    segment = Segment(track, start, end, _spoken(marked), speaker=as_name(speaker))
    pieces = [
        Piece(_spoken(word), cue.start, cue.end)
        for cue in run
        for word in _UNDERLINED.findall(" ".join(cue.lines))
    ]
    words = tuple(words_from(segment.text, pieces, start, end)) if len(run) > 1 else ()
    is_whole = "".join(word.word for word in words) == segment.text.replace(" ", "")
    return segment._replace(words=words) if words and is_whole else segment


def _runs(cues: Sequence[_Shown]) -> Iterator[Sequence[_Shown]]:
    """Whisper's --highlight_words repeats a cue for each word. Other repeats were said again."""
    for _, same in groupby(cues, lambda cue: _spoken(" ".join(cue.lines))):
        run: list[_Shown] = []
        reached = -1
        group = list(same)
        is_highlighted = any("<u>" in line for cue in group for line in cue.lines)
        for cue in group:
            place = " ".join(cue.lines).find("<u>")
            if run and (not is_highlighted or 0 <= place <= reached):
                yield run
                run, reached = [], -1
            run.append(cue)
            reached = max(reached, place)
        yield run


def parse_subtitles(path: Path, numbered: Iterable[tuple[int, str]]) -> Segmented:
    lines = list(numbered)
    if is_vtt := bool(lines) and lines[0][1].startswith("WEBVTT"):  # where {\an8} is only text
        lines = [(number, line.replace("{", "{\N{WORD JOINER}")) for number, line in lines]
    cues = _read_cues(path, lines)
    if lines and not cues and not (is_vtt and not any("-->" in line for _, line in lines)):
        raise WfstfeatError(
            f"{path}: has no line like 00:01:02,500 --> 00:01:04,000; if it is not subtitles, "
            "name it .txt"
        )
    if any(_ROLLING.search(line) for _, line in lines):
        cues = list(_without_repeats(cues))
    track = track_of_file(path)
    segments = [_segment(track, run) for run in _runs(cues)]
    if any(segment.words for segment in segments):
        segments = [one._replace(words=tuple(one.timed_words())) for one in segments]
    return of_one_recording(path, "vtt" if is_vtt else "srt", with_word_times(segments))


def text_of_cues(text: str) -> str | None:
    """The words of an SRT or WebVTT file, a line for each cue, or None if the text is neither."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line]
    if not is_subtitles([line for _, line in lines]):
        return None
    return "\n".join(cue.text for cue in parse_subtitles(Path("subtitles"), lines).segments)


def format_srt(utterances: Sequence[Hypothesis]) -> str:
    return _formatted(utterances, ",", _escape_srt)


def format_vtt(utterances: Sequence[Hypothesis]) -> str:
    return "WEBVTT\n\n" + _formatted(utterances, ".", lambda line: html.escape(line, quote=False))
