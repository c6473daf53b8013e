"""NIST's time-marked words."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.files import read_lines, write_text


class TimeMark(NamedTuple):
    start: float
    end: float
    label: str


def read_ctm(path: Path) -> dict[str, list[TimeMark]]:
    """By recording, in order of time."""
    marks: dict[str, list[TimeMark]] = {}
    for number, line in read_lines(path):
        if line.startswith(";;"):
            continue
        try:
            recording, _, first, length, label, *_ = line.split()
            start, duration = float(first), float(length)
            if not (0 <= start < math.inf and 0 <= duration < math.inf):
                raise ValueError
        except ValueError:
            raise WfstfeatError(
                f"{path}:{number}: expected `recording channel start duration label`, in seconds "
                f"with a decimal point, found {line!r}"
            ) from None
        marks.setdefault(recording, []).append(TimeMark(start, start + duration, label))
    return {recording: sorted(found) for recording, found in marks.items()}


def write_ctm(path: Path, marks: Mapping[str, Sequence[TimeMark]]) -> None:
    lines = (
        f"{recording} 1 {start:.5f} {end - start:.5f} {label}\n"
        for recording in sorted(marks)
        for start, end, label in marks[recording]
    )
    write_text(path, "".join(lines))
