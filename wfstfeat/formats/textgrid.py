"""Praat's TextGrid, in its long text form."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.files import is_standard_output, write_text
from wfstfeat.formats.hypotheses import Hypothesis

Interval = tuple[str, float, float]


class Turn(NamedTuple):
    speaker: str
    end: float  # of the utterance, in seconds
    found: Hypothesis


def _string(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _without_gaps(intervals: Iterable[Interval], end: float) -> list[Interval]:
    """A tier covers all the time once. Where two overlap, the later one gives way."""
    filled: list[Interval] = []
    now = 0.0
    for text, start, stop in (*sorted(intervals, key=lambda one: one[1]), ("", end, end)):
        filled += [("", now, start)] if start > now else []
        filled += [(text, max(start, now), stop)] if stop > max(start, now) else []
        now = max(now, stop)
    return filled


def _textgrid(turns: Sequence[Turn]) -> str:
    """Words and phones, for each speaker if there are several."""
    tiers: dict[str, list[Interval]] = defaultdict(list)
    has_several = len({turn.speaker for turn in turns}) > 1
    for speaker, _, found in turns:
        prefix = f"{speaker} - " if has_several else ""
        tiers[f"{prefix}words"] += [(word.word, word.start, word.end) for word in found.words]
        tiers[f"{prefix}phones"] += [phone for word in found.words for phone in word.phones]
    end = round(max(turn.end for turn in turns), 6)
    lines = [
        'File type = "ooTextFile"',
        'Object class = "TextGrid"',
        "",
        "xmin = 0",
        f"xmax = {end}",
    ]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, spoken) in enumerate(tiers.items(), 1):
        intervals = _without_gaps(spoken, end)
        head = ('class = "IntervalTier"', f"name = {_string(name)}", "xmin = 0", f"xmax = {end}")
        lines += [f"    item [{number}]:", *(f"        {line}" for line in head)]
        lines.append(f"        intervals: size = {len(intervals)}")
        for place, (text, start, stop) in enumerate(intervals, 1):
            fields = (f"xmin = {start}", f"xmax = {stop}", f"text = {_string(text)}")
            lines += [f"        intervals [{place}]:", *(f"            {line}" for line in fields)]
    return "\n".join(lines) + "\n"


def _file_name(recording: str) -> str:
    """Distinct for distinct ids, and never a path."""
    return "".join(quote(c, safe="") if c in "%/\\:\0" else c for c in recording) + ".TextGrid"


def write_textgrids(output: Path | None, turns: Iterable[Turn], n_recordings: int) -> None:
    """One recording's goes to `output`. For several, or if it is a folder, they go into it."""
    if n_recordings > 1 and (is_standard_output(output) or (output and output.is_file())):
        raise WfstfeatError(
            f"there are {n_recordings} recordings, and a TextGrid for each; name a folder in -o"
        )
    recordings = defaultdict(list)
    for turn in turns:
        recordings[turn.found.recording].append(turn)
    for name, own in recordings.items():
        in_folder = output and (n_recordings > 1 or output.is_dir())
        write_text(output / _file_name(name) if output and in_folder else output, _textgrid(own))
