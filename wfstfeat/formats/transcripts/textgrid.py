"""Praat's TextGrid. Both of its text forms are read, and the long one is written."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.transcripts.hypotheses import Hypothesis

_SHORTEST = 0.001  # an interval cannot be empty
# Praat reads only the strings and the numbers that stand alone. The rest is comment.
_TOKEN = re.compile(r'"((?:[^"]|"")*+)"|![^\n]*|\[[^\[\]\n]*\]|[^\s"=]+')
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


class Interval(NamedTuple):
    text: str
    start: float
    end: float
    line: int = 0


def is_textgrid(first_line: str) -> bool:
    return '"ooTextFile' in first_line[:40]


class _Values:
    def __init__(self, path: Path, lines: Iterable[tuple[int, str]]) -> None:
        numbered = list(lines)
        self._path, self.line = path, 1
        self._values = self._scan([n for n, _ in numbered], "\n".join(s for _, s in numbered))

    def _scan(self, numbers: Sequence[int], text: str) -> Iterator[str | float]:
        row = position = 0
        for match in _TOKEN.finditer(text):
            row, position = row + text.count("\n", position, match.start()), match.start()
            self.line = numbers[row]
            if match[1] is not None:
                yield " ".join(match[1].replace('""', '"').split())
            elif _NUMBER.fullmatch(match[0]):
                yield float(match[0])

    def error(self, wanted: str) -> WfstfeatError:
        return WfstfeatError(f"{self._path}:{self.line}: expected {wanted}; save it again in Praat")

    def text(self) -> str:
        if not isinstance(value := next(self._values, None), str):
            raise self.error("a text in quotes")
        return value

    def number(self) -> float:
        if not (isinstance(value := next(self._values, None), float) and math.isfinite(value)):
            raise self.error("a number")
        return value


def parse_textgrid(path: Path, lines: Iterable[tuple[int, str]]) -> dict[str, list[Interval]]:
    """Return each tier's intervals that have a text. Point tiers are skipped."""
    values, tiers = _Values(path, lines), dict[str, list[Interval]]()
    values.text()  # the file type
    if values.text() != "TextGrid":
        raise values.error('the class "TextGrid"')
    _, _, n_tiers = values.number(), values.number(), values.number()
    for _ in range(int(n_tiers)):
        kind, name = values.text(), values.text()
        _, _, count = values.number(), values.number(), values.number()
        if kind != "IntervalTier":
            for _ in range(int(count)):
                values.number(), values.text()
            continue
        intervals = tiers.setdefault(name, [])
        for _ in range(int(count)):
            start, end, text = values.number(), values.number(), values.text()
            if text and not 0 <= start <= end:
                raise values.error("times that rise from 0")
            if text:
                intervals.append(Interval(text, start, end, values.line))
    return tiers


def _string(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _without_gaps(intervals: Iterable[Interval]) -> list[Interval]:
    """Fill gaps with empty intervals, and trim the later of two intervals that overlap."""
    filled: list[Interval] = []
    now = 0.0
    for text, start, end, _ in sorted(intervals, key=lambda one: one.start):
        start = max(round(start, 6), now)
        if start > now:
            filled.append(Interval("", now, start))
        now = round(end if end > start + _SHORTEST / 2 else start + _SHORTEST, 6)
        filled.append(Interval(text, start, now))
    return filled


def format_textgrid(utterances: Sequence[Hypothesis]) -> str:
    """Format one recording's words and any phones, with tiers by speaker if there are several.

    An alignment's mismatches, if it has any, get a tier too.
    """
    spoken: dict[str, list[Interval]] = defaultdict(list)
    has_several = len({found.origin.speaker for found in utterances}) > 1
    for found in utterances:
        prefix = f"{found.origin.speaker} - " if has_several else ""
        spoken[f"{prefix}words"] += [
            Interval(word.word, word.start, word.end) for word in found.spoken_words
        ]
        if phones := [Interval(*phone) for word in found.words for phone in word.phones]:
            spoken[f"{prefix}phones"] += phones
    for found in utterances:  # These tiers come last, so that the others keep their numbers.
        prefix = f"{found.origin.speaker} - " if has_several else ""
        for kind, start, end, text in found.mismatches:
            spoken[f"{prefix}mismatches"].append(Interval(f"{kind} {text}".strip(), start, end))
    tiers = {name: _without_gaps(intervals) for name, intervals in spoken.items()}
    ends = [tier[-1].end for tier in tiers.values() if tier]
    end = round(max(_SHORTEST, *ends, *(found.end_seconds for found in utterances)), 6)

    span = ("xmin = 0", f"xmax = {end}")
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *span]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, tier) in enumerate(tiers.items(), 1):
        if (last := tier[-1].end if tier else 0.0) < end:
            tier.append(Interval("", last, end))
        head = ('class = "IntervalTier"', f"name = {_string(name)}", *span)
        lines += [f"    item [{number}]:", *(f"        {line}" for line in head)]
        lines.append(f"        intervals: size = {len(tier)}")
        for place, (text, start, stop, _) in enumerate(tier, 1):
            fields = (f"xmin = {start}", f"xmax = {stop}", f"text = {_string(text)}")
            lines += [f"        intervals [{place}]:", *(f"            {line}" for line in fields)]
    return "\n".join(lines) + "\n"
