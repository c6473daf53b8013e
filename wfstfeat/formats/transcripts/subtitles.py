"""SRT and WebVTT."""

import html
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence

from wfstfeat.formats.transcripts.hypotheses import Hypothesis, TimedWord

_LINE_CHARACTERS = 42
_LONGEST_SECONDS, _LONGEST_PAUSE = 6.0, 0.7

_TIMING = re.compile(r"[\d:]+[.,]\d+\s*-->\s*[\d:]+[.,]\d+.*")
_MARKUP = re.compile(r"<[^<>]*>|\{\\[^{}]*\}|\N{WORD JOINER}")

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


def text_of_cues(text: str) -> str | None:
    """The words of an SRT or WebVTT file, a line for each cue, or None if the text is neither."""
    cues = []
    for block in text.split("\n\n"):
        lines = block.strip().split("\n")
        timings = [number for number, line in enumerate(lines[:2]) if _TIMING.fullmatch(line)]
        if timings:
            cues.append(html.unescape(_MARKUP.sub("", " ".join(lines[timings[0] + 1 :]))))
    return "\n".join(cues) if cues else None


def format_srt(utterances: Sequence[Hypothesis]) -> str:
    return _formatted(utterances, ",", _escape_srt)


def format_vtt(utterances: Sequence[Hypothesis]) -> str:
    return "WEBVTT\n\n" + _formatted(utterances, ".", lambda line: html.escape(line, quote=False))
