"""Reading words from a file that may be text, trn, CTM, STM or a TextGrid."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice, pairwise
from pathlib import Path
from urllib.parse import unquote

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.inputs import id_from
from wfstfeat.formats.storage.container import kind_of
from wfstfeat.formats.storage.files import read_lines, uncompressed_name
from wfstfeat.formats.transcripts.ctm import Ctm, Track, parse_ctm
from wfstfeat.formats.transcripts.hypotheses import Hypothesis, Origin, TimedWord
from wfstfeat.formats.transcripts.stm import Turn, parse_stm
from wfstfeat.formats.transcripts.tables import Transcripts, parse_transcripts, split_words
from wfstfeat.formats.transcripts.textgrid import Interval, is_textgrid, parse_textgrid

WordFile = Transcripts | Ctm | list[Turn]

_SUFFIX = re.compile(r"\.(ctm|stm|trn)(?:\.gz|\.bz2|\.xz)?$", re.IGNORECASE)
_WORD_TIER = re.compile(r"(?:(.*) - )?words?", re.IGNORECASE)
_PHONE_TIER = re.compile(r"(.* - )?phone(me)?s?", re.IGNORECASE)
_TIME = r"([-+]?[\d.,]+(?:e[-+]?\d+)?|\*)"
_CTM = re.compile(rf"(\S+)\s+\S+\s+{_TIME}\s+{_TIME}\s+\S+(?:\s+\S+){{0,3}}")
_STM = re.compile(rf"(\S+)\s+\S+\s+\S+\s+(?!-){_TIME}\s+{_TIME}(?:\s.*)?")


def _all_have_times(pattern: re.Pattern[str], lines: list[str]) -> bool:
    """Tell whether all lines match a format with times.

    Transcripts of digits match the patterns too, but they have whole numbers and distinct ids.
    """
    matches = [match for line in lines if (match := pattern.fullmatch(line))]
    if not lines or len(matches) < len(lines):
        return False
    has_fractions = any("." in match[2] + match[3] for match in matches)
    return has_fractions or len({match[1] for match in matches}) < len(lines)


def kind_of_words(path: Path, head: list[str]) -> str:
    """Guess a file's format from its name and its first lines."""
    if head and is_textgrid(head[0]):
        return "textgrid"
    if suffix := _SUFFIX.search(path.name):
        return suffix[1].lower()
    head = [line for line in head if not line.startswith(";;")]
    is_ctm, is_stm = _all_have_times(_CTM, head), _all_have_times(_STM, head)
    if is_stm and not (is_ctm and all(line.split()[4].isdecimal() for line in head)):
        return "stm"
    return "ctm" if is_ctm else "text"


def _turns_of(path: Path, tiers: Mapping[str, list[Interval]]) -> Iterator[Turn]:
    """Yield the intervals of the word tiers or, if there are none, of all but the phone tiers."""
    track = Track("_".join(unquote(id_from(uncompressed_name(path))).split()), "1")
    names = {n: m[1] or track.recording for n in tiers if (m := _WORD_TIER.fullmatch(n))}
    names = names or {n: n or track.recording for n in tiers if not _PHONE_TIER.fullmatch(n)}
    for name, speaker in names.items():
        for text, start, end, line in tiers[name]:
            yield Turn(track, "_".join(speaker.split()), start, end, text, line)


def _from_textgrids(path: Path, turns: Iterable[Turn]) -> WordFile:
    """Return a CTM if each interval is one word, and otherwise the turns of an STM."""
    turns = sorted(turns, key=lambda turn: (turn.track, turn.start))
    if any(" " in turn.text for turn in turns):
        return turns
    rows = ((t.line, f"{' '.join(t.track)} {t.start} {t.end - t.start} {t.text}") for t in turns)
    return parse_ctm(path, rows)


def textgrids_in(folder: Path) -> list[Path]:
    found = (path for path in folder.glob("[!.]*") if path.suffix.lower() == ".textgrid")
    return sorted(found)


def read_word_file(path: Path) -> WordFile:
    """Read a file in the format that its suffix or its first lines show. Pipes work too.

    A folder must be a data directory, or hold TextGrids.
    """
    if path.is_dir():
        if (path / "text").exists() or not (paths := textgrids_in(path)):
            return read_word_file(path / "text")
        grids = (_turns_of(one, parse_textgrid(one, read_lines(one))) for one in paths)
        return _from_textgrids(path, chain.from_iterable(grids))
    if path.is_file() and (own := kind_of(path)):
        raise WfstfeatError(
            f"{path}: is a {own} file, where words belong; `rescore` prints those of lattices, and "
            "a reference comes first"
        )
    rest = read_lines(path)
    head = list(islice(rest, 100))
    kind, lines = kind_of_words(path, [line for _, line in head]), chain(head, rest)
    if kind == "textgrid":
        return _from_textgrids(path, _turns_of(path, parse_textgrid(path, lines)))
    if kind == "ctm":
        return parse_ctm(path, lines)
    return parse_stm(path, lines) if kind == "stm" else parse_transcripts(path, lines)


def _tracks_of(ctm: Ctm) -> Iterator[Hypothesis]:
    recordings = {track.recording for track in ctm.tracks}
    for (name, channel), rows in zip(ctm.tracks, pairwise(ctm.offsets), strict=True):
        words = tuple(ctm.timed_words(slice(*rows)))
        key = name if len(recordings) == len(ctm.tracks) else f"{name}-{channel}"
        end = max((word.end for word in words), default=0)
        yield Hypothesis(Origin(key, name, 0, channel, key), end, words, {}, True)


def utterances_in(path: Path, output_format: str) -> Iterator[Hypothesis]:
    """Read a file's utterances, for writing in another format.

    No times are made up, so the text of an STM turn is treated as one long word.
    """
    file = read_word_file(path)
    if isinstance(file, Ctm):
        yield from _tracks_of(file.first_alternatives())
    elif isinstance(file, Transcripts) and output_format in ("text", "trn"):
        for key, (_, text) in file.lines.items():
            words = tuple(TimedWord(word, 0, 0, ()) for word in split_words(text))
            yield Hypothesis(Origin(key, key), 0, words, {}, True)
    elif isinstance(file, Transcripts) or output_format in ("ctm", "json"):
        raise WfstfeatError(
            f"{path}: lacks the word times for {output_format}; find them with `wfstfeat align`"
        )
    else:
        for turn in file:
            if output_format == "stm" or not turn.is_ignored:
                origin = Origin(turn.id, turn.track.recording, turn.start, turn.track.channel)
                words = (TimedWord(turn.text, turn.start, turn.end, ()),) if turn.text else ()
                yield Hypothesis(origin._replace(speaker=turn.speaker), turn.end, words, {}, True)
