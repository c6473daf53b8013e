"""Reading words from a file or a folder, in whichever format they are."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice, pairwise
from pathlib import Path
from urllib.parse import unquote

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.data_dir import is_data_dir
from wfstfeat.formats.speech.inputs import id_from
from wfstfeat.formats.storage.container import kind_of
from wfstfeat.formats.storage.files import read_lines, uncompressed_name
from wfstfeat.formats.transcripts.ctm import Ctm, Track, parse_ctm
from wfstfeat.formats.transcripts.json_files.layouts import parse_json_words
from wfstfeat.formats.transcripts.json_files.values import is_json
from wfstfeat.formats.transcripts.plain_text import clearly_has_ids, plain_lines
from wfstfeat.formats.transcripts.segments import (
    PLAIN,
    Segment,
    Segmented,
    as_name,
    sentences,
    track_of_file,
)
from wfstfeat.formats.transcripts.spreadsheets import layout_of, parse_sheet
from wfstfeat.formats.transcripts.stm import Turn, parse_stm
from wfstfeat.formats.transcripts.subtitles import is_subtitles, parse_subtitles
from wfstfeat.formats.transcripts.tables import Transcripts, is_trn, parse_transcripts, split_words
from wfstfeat.formats.transcripts.textgrid import Interval, is_textgrid, parse_textgrid

WordFile = Transcripts | Ctm | list[Turn] | Segmented

_SUFFIX = re.compile(r"\.(ctm|stm|trn)(?:\.gz|\.bz2|\.xz)?$", re.IGNORECASE)
_CODE_FENCE = re.compile(r"```\w*")  # around text that was pasted from a web page or a chat
_HEADER = re.compile(r"(utt(erance)?_?)?id +(text|transcript(ion)?|sentence|words)", re.IGNORECASE)
_WORD_TIER = re.compile(r"(?:(.*) - )?words?", re.IGNORECASE)
_PHONE_TIER = re.compile(r"(.* - )?phone(me)?s?", re.IGNORECASE)
_TIME = r"([-+]?[\d.,]+(?:e[-+]?\d+)?|\*)"
_CTM = re.compile(rf"(\S+)\s+\S+\s+{_TIME}\s+{_TIME}\s+\S+(?:\s+\S+){{0,3}}")
_STM = re.compile(rf"(\S+)\s+\S+\s+\S+\s+(?!-){_TIME}\s+{_TIME}(?:\s.*)?")
# Whisper writes each recording in several formats. The earlier here say more.
_IN_FOLDERS = (".json", ".jsonl", ".ctm", ".stm", ".tsv", ".csv", ".vtt", ".srt", ".lab", ".txt")
_UNREAD = {  # by one of the first lines
    r"(?i)<(\?xml|!doctype|html|tt[ >]|sami>)": "XML or HTML",
    r"\{\\rtf": "RTF",
    r"(?i)\[script info\]$": "SubStation subtitles",
    r"\d+:\d\d:\d\d\.\d+,\d+:\d\d:\d\d\.\d+$": "SubViewer subtitles",
    r"\{\d+\}\{\d+\}": "MicroDVD subtitles",
    r"Scenarist_SCC": "SCC captions",
    r"[\[(]\d+:\d\d[\d:.,]*[\])]|\d+:\d\d:\d\d[\d.,]*(\s|$)": "text with time stamps",
    r"\[?\{'\w+': |\[?Segment\(": "Python's printout of a result, not JSON",
    r"(SPEAKER|LEXEME|SPKR-INFO)\s.*<NA>": "RTTM",
    r"#!MLF!#": "HTK's master label file",
    r"\\data\\$": "a language model",
    r"- (id|audio_filepath|channel|duration): ": "YAML",
    r"@(UTF8|Begin)$": "a CHAT transcript",
}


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
    """Guess a file's format from its first lines and its name."""
    if head and is_textgrid(head[0]):
        return "textgrid"
    if is_json(head):
        return "json"
    if is_subtitles(head):
        return "subtitles"
    if suffix := _SUFFIX.search(path.name):
        return suffix[1].lower()
    layout = layout_of(path, list(enumerate(head, 1)))
    if layout and layout.header_line:
        return "spreadsheet"
    head = [line for line in head if not line.startswith(";;")]
    is_ctm, is_stm = _all_have_times(_CTM, head), _all_have_times(_STM, head)
    if is_stm and not (is_ctm and all(line.split()[4].isdecimal() for line in head)):
        return "stm"
    return "ctm" if is_ctm else "spreadsheet" if layout else "text"


def _turns_of(path: Path, tiers: Mapping[str, list[Interval]]) -> Iterator[Turn]:
    """Yield the intervals of the word tiers or, if there are none, of all but the phone tiers."""
    track = Track(as_name(unquote(id_from(uncompressed_name(path)))), "1")
    names = {n: m[1] or track.recording for n in tiers if (m := _WORD_TIER.fullmatch(n))}
    names = names or {n: n or track.recording for n in tiers if not _PHONE_TIER.fullmatch(n)}
    for name, speaker in names.items():
        for text, start, end, line in tiers[name]:
            yield Turn(track, as_name(speaker), start, end, text, line)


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


def word_files_in(folder: Path) -> list[Path]:
    """The best file of words for each recording, in the folder and below it."""
    ranked = []
    for path in folder.rglob("[!.]*"):
        suffix = uncompressed_name(path).suffix.lower()
        is_hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
        if suffix in _IN_FOLDERS and path.is_file() and not is_hidden:
            ranked.append((_IN_FOLDERS.index(suffix), path))
    best = {(path.parent, track_of_file(path)): path for _, path in sorted(ranked, reverse=True)}
    return sorted(best.values())


def tracks_in(file: WordFile) -> list[Track]:
    if isinstance(file, Transcripts):
        return [Track(key, "") for key in file.lines]
    return list(
        dict.fromkeys([turn.track for turn in file] if isinstance(file, list) else file.tracks)
    )


def as_segmented(file: WordFile) -> Segmented:
    if isinstance(file, Segmented):
        return file
    if isinstance(file, Transcripts):
        lines = file.lines.items()
        whole = [Segment(Track(key, ""), 0, math.inf, text, id=key) for key, (_, text) in lines]
        return Segmented("text", whole)
    if isinstance(file, list):
        turns = (turn for turn in file if not turn.is_ignored)
        parts = [Segment(t.track, t.start, t.end, t.text, speaker=t.speaker) for t in turns]
        return Segmented("stm", parts)
    ctm, segments = file.first_alternatives(), []
    for track, rows in zip(ctm.tracks, pairwise(ctm.offsets), strict=True):
        words = ctm.timed_words(slice(*rows))
        segments += [*sentences(track, words)] or [Segment(track, 0, 0, "")]
    return Segmented("ctm", segments)


def _read_in_folder(path: Path, is_reference: bool) -> WordFile:
    """A text is all of one recording, unless each line begins with an id."""
    firsts = [line.split()[0] for _, line in islice(read_lines(path), 100)]
    name = path.name.partition(".")[0]
    has_ids = bool(firsts) and all(
        clearly_has_ids([first]) and (first.startswith(name) or (firsts[1:] and first[0].isalpha()))
        for first in firsts
    )
    return read_word_file(path, is_reference=is_reference, has_ids=has_ids)


def _as_part(file: Segmented, prefix: str) -> Segmented:
    """A file of one recording, with the subfolder before its name."""
    file = file.moved(
        {track: Track(prefix + track.recording, track.channel) for track in file.tracks}
    )
    if file.has_times:
        return file
    [track], text = file.tracks[:1], " ".join(one.text for one in file.segments if one.text)
    return replace(file, segments=[Segment(track, 0, math.inf, text, id=track.recording)])


def _in_folder(folder: Path, paths: Sequence[Path], is_reference: bool) -> WordFile:
    """As `decode` does, name recordings by their subfolders too if two have the same name."""
    files = [_read_in_folder(path, is_reference) for path in paths]
    if len(stms := [file for file in files if isinstance(file, list)]) == len(files):
        return list(chain.from_iterable(stms))
    names_repeat = max(Counter(map(track_of_file, paths)).values()) > 1
    parts, sources = [], dict[Track | str, Path]()
    for path, part in zip(paths, map(as_segmented, files), strict=True):
        if part.is_named_after_file:
            prefix = as_name(f"{path.parent.relative_to(folder).as_posix()}/").removeprefix("./")
            part = _as_part(part, prefix if names_repeat else "")
        for name in [segment.id for segment in part.segments] if part.has_ids else part.tracks:
            if (other := sources.setdefault(name, path)) != path:
                raise WfstfeatError(
                    f"{path}: has words for {name if isinstance(name, str) else name.recording}, "
                    f"and so has {other}; give one file, or a folder with one for each recording"
                )
        parts.append(part)
    segments = [segment for part in parts for segment in part.segments]
    forms = ", ".join(sorted({"text" if one.format == PLAIN else one.format for one in parts}))
    return Segmented(forms, segments, has_loose_times=any(one.has_loose_times for one in parts))


def _read_folder(folder: Path, is_reference: bool) -> WordFile:
    if not (folder / "text").exists() and (paths := textgrids_in(folder)):
        grids = (_turns_of(one, parse_textgrid(one, read_lines(one))) for one in paths)
        return _from_textgrids(folder, chain.from_iterable(grids))
    if (folder / "text").exists() or is_data_dir(folder):
        return read_word_file(folder / "text", is_reference=is_reference, has_ids=True)
    if not (paths := word_files_in(folder)):
        raise WfstfeatError(
            f"{folder}: holds no file called text, and no TextGrid, JSON, subtitle or .txt files"
        )
    return _in_folder(folder, paths, is_reference)


def _refuse_unread(path: Path, head: Sequence[tuple[int, str]]) -> None:
    for pattern, name in _UNREAD.items():
        if found := [number for number, line in head if re.match(pattern, line)]:
            raise WfstfeatError(
                f"{path}:{found[0]}: looks like {name}, which is not read as words; give plain "
                "text, CTM, STM, SRT, WebVTT, a spreadsheet or a recogniser's JSON"
            )


def _parse_text(path: Path, numbered: Iterable[tuple[int, str]], has_ids: bool | None) -> WordFile:
    lines = [(number, line) for number, line in numbered if not line.startswith(";;")]
    if len(lines) > 1 and _HEADER.fullmatch(lines[0][1]) and has_ids is not False:
        lines, has_ids = lines[1:], True
    texts = [line for _, line in lines]
    suffix = uncompressed_name(path).suffix.lower()
    if suffix in (".srt", ".vtt") and not (texts and clearly_has_ids(texts)):
        return parse_subtitles(path, lines)
    if has_ids is False:
        return plain_lines(path, lines)
    if has_ids or suffix == ".trn" or is_trn(texts) or clearly_has_ids(texts):
        return parse_transcripts(path, lines)
    if len({text.split(None, 1)[0] for text in texts}) < len(texts):
        return plain_lines(path, lines)
    return parse_transcripts(path, lines)._replace(is_doubtful=True)


def read_word_file(
    path: Path, *, is_reference: bool = False, has_ids: bool | None = None
) -> WordFile:
    """Read a file in the format that its first lines or its suffix show. Pipes work too.

    `is_reference` picks the true words from a file that also has recognised ones. `has_ids` is for
    plain text. Without it the result may be doubtful, which `matching.settled` decides.
    """
    if path.is_dir():
        return _read_folder(path, is_reference)
    if path.is_file() and (own := kind_of(path)):
        raise WfstfeatError(
            f"{path}: is a {own} file, where words belong; `rescore` prints those of lattices, and "
            "a reference comes first"
        )
    rest = read_lines(path)
    head = list(islice(rest, 100))
    if head and _CODE_FENCE.fullmatch(head[0][1]):
        head = [line for line in chain(head, rest) if not _CODE_FENCE.fullmatch(line[1])]
        head, rest = head[:100], iter(head[100:])
    if has_ids is None and path.name == "text" and is_data_dir(path.parent):
        has_ids = True
    kind, lines = kind_of_words(path, [line for _, line in head]), chain(head, rest)
    if kind == "textgrid":
        return _from_textgrids(path, _turns_of(path, parse_textgrid(path, lines)))
    if kind == "json":
        return parse_json_words(path, lines, is_reference)
    if kind == "subtitles":
        return parse_subtitles(path, lines)
    if kind == "spreadsheet" and (layout := layout_of(path, head)):
        return parse_sheet(path, lines, layout, is_reference)
    if not has_ids:
        _refuse_unread(path, head[:3])
    if kind == "ctm":
        return parse_ctm(path, lines)
    if kind == "stm":
        return parse_stm(path, lines)
    return _parse_text(path, lines, kind == "trn" or has_ids)


def texts_by_id(path: Path, *, is_reference: bool = False) -> dict[str, tuple[str, ...]]:
    """The words of each utterance, or of each recording if the file has times and no ids."""
    file = read_word_file(path, is_reference=is_reference, has_ids=True)
    lines = (file if isinstance(file, Transcripts) else as_segmented(file).transcripts()).lines
    return {key: tuple(split_words(text)) for key, (_, text) in lines.items()}
