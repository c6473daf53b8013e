"""Reading words from a file that may be text, trn, CTM or STM."""

import re
from itertools import chain, islice
from pathlib import Path

from wfstfeat.formats.ctm import Ctm, parse_ctm
from wfstfeat.formats.files import read_lines
from wfstfeat.formats.stm import Turn, parse_stm
from wfstfeat.formats.tables import Transcripts, parse_transcripts

WordFile = Transcripts | Ctm | list[Turn]

_SUFFIX = re.compile(r"\.(ctm|stm|trn)(?:\.gz|\.bz2|\.xz)?$", re.IGNORECASE)
_TIME = r"([-+]?[\d.,]+(?:e[-+]?\d+)?|\*)"
_CTM = re.compile(rf"(\S+)\s+\S+\s+{_TIME}\s+{_TIME}\s+\S+(?:\s+\S+){{0,3}}")
_STM = re.compile(rf"(\S+)\s+\S+\s+\S+\s+{_TIME}\s+{_TIME}(?:\s.*)?")


def _all_have_times(pattern: re.Pattern[str], lines: list[str]) -> bool:
    """Transcripts of digits fit the patterns too, but have whole numbers and distinct ids."""
    matches = [match for line in lines if (match := pattern.fullmatch(line))]
    if not lines or len(matches) < len(lines):
        return False
    has_fractions = any("." in match[2] + match[3] for match in matches)
    return has_fractions or len({match[1] for match in matches}) < len(lines)


def _kind(path: Path, head: list[str]) -> str:
    if suffix := _SUFFIX.search(path.name):
        return suffix[1].lower()
    is_ctm, is_stm = _all_have_times(_CTM, head), _all_have_times(_STM, head)
    if is_stm and not (is_ctm and all(line.split()[4].isdecimal() for line in head)):
        return "stm"
    return "ctm" if is_ctm else "text"


def read_word_file(path: Path) -> WordFile:
    """Its suffix tells its format, or else its first lines do. It is read once, so pipes work."""
    rest = read_lines(path)
    head = list(islice(rest, 100))
    kind, lines = _kind(path, [line for _, line in head if line[:2] != ";;"]), chain(head, rest)
    if kind == "ctm":
        return parse_ctm(path, lines)
    return parse_stm(path, lines) if kind == "stm" else parse_transcripts(path, lines)
