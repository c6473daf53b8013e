"""NIST's time-marked references: `recording channel speaker start end [<labels>] words…`."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.transcripts.ctm import Track

_LABELS = re.compile(r"<[^\s<>]*>(?:\s+|$)")


class Turn(NamedTuple):
    track: Track
    speaker: str
    start: float
    end: float
    text: str
    line: int

    @property
    def id(self) -> str:
        return f"{'-'.join(self.track)}-{self.start:.3f}"

    @property
    def is_ignored(self) -> bool:
        return "IGNORE_TIME_SEGMENT_IN_SCORING" in self.text.upper()


def parse_stm(path: Path, lines: Iterable[tuple[int, str]]) -> list[Turn]:
    turns = []
    for number, line in lines:
        if line.startswith(";;"):
            continue
        try:
            recording, channel, speaker, first, last, *rest = line.split(None, 5)
            start, end, text = float(first), float(last), "".join(rest)
            if not 0 <= start <= end < math.inf:
                raise ValueError
        except ValueError:
            raise WfstfeatError(
                f"{path}:{number}: expected `recording channel speaker start end words…`, in "
                f"seconds with a decimal point, found {line[:100]!r}"
            ) from None
        text = text[labels.end() :] if (labels := _LABELS.match(text)) else text
        turns.append(Turn(Track(recording, channel), speaker, start, end, text, number))
    return turns
