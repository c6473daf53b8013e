"""Kaldi's script files, such as wav.scp and feats.scp, which say where each id's data is."""

import io
import logging
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.files import open_seekable
from wfstfeat.formats.storage.specifiers import specifier_of
from wfstfeat.formats.storage.spool import Content, chunks_of, kept, open_content
from wfstfeat.formats.transcripts.tables import read_table
from wfstfeat.settings import settings

log = logging.getLogger(__name__)

_WITH_RANGE = r"(.+?)\s*\[([-\d\s:,]*)\]"
_BOUNDS = r"([0-9]{1,10}):([0-9]{1,10})|:"


class Range(NamedTuple):
    """The first and the last row of a matrix, and likewise its columns. None stands for all."""

    rows: tuple[int, int] | None = None
    columns: tuple[int, int] | None = None


class Entry(NamedTuple):
    key: str
    path: Path  # For a command or a flaw, this is the script file itself.
    offset: int | None = None
    range: Range | None = None
    command: str | None = None
    flaw: str | None = None  # why this entry cannot be read; the others still can


def _locate(script: Path, name: str) -> Path | None:
    """Find a listed file: from the working directory as Kaldi does, or else from the list's."""
    plain = name.strip("\"'").replace("\\", "/")
    forms = (name, plain, *(unicodedata.normalize(form, plain) for form in ("NFC", "NFD")))
    bases = (Path(), Path(script.parent))
    paths = (base / form for form in forms if form for base in bases)
    return next((path for path in paths if os.path.isfile(path)), None)  # noqa: PTH113


def _parse_range(text: str, place: str) -> Range:
    matches = [re.fullmatch(_BOUNDS, part) for part in "".join(text.split()).split(",")]
    bounds = [(int(m[1]), int(m[2])) if m[1] else None for m in matches if m]
    if len(matches) > 2 or not all(matches) or any(pair and pair[0] > pair[1] for pair in bounds):
        raise WfstfeatError(
            f"{place}: [{text}] is not a range; write the first and the last row as in [0:99], "
            "or rows and columns as in [0:99,0:12] or [:,0:12]"
        )
    return Range(*bounds)


def require_commands_allowed(place: str) -> None:
    """Call it for each command in a script file, which may have come from someone else."""
    if not settings().allow_commands:
        raise WfstfeatError(f"{place}: is a command; if you trust the list, give --allow-commands")


def read_entries(script: Path) -> list[Entry]:
    """Read lines of `id file`, `id archive:offset` or `id command |`, each perhaps with a range.

    After `scp,p:`, the entries whose files are missing are left out with a warning.
    """
    locate = cache(partial(_locate, script))  # Thousands of entries may be in one archive.

    def parse(key: str, place: str, text: str) -> Entry:
        part = None
        if text.endswith("]") and (match := re.fullmatch(_WITH_RANGE, text)) and not locate(text):
            text, part = match[1], _parse_range(match[2], place)
        if text.endswith("|"):
            require_commands_allowed(place)
            return Entry(key, script, range=part, command=text[:-1].strip())
        if len(text) > 1 and text[0] == text[-1] in "\"'" and not locate(text):
            text = text[1:-1]
        name, _, tail = text.rpartition(":")
        offset = int(tail) if name and tail.isdecimal() and len(tail) < 19 else None
        name = text if offset is None else name
        if file := locate(name):
            return Entry(key, file, offset, part)
        flaw = f"{place}: there is no file {name!r}; correct the path"
        return Entry(key, script, offset, part, flaw=flaw)

    table = read_table(script, holds_paths=True)
    rows = {unicodedata.normalize("NFC", key): row for key, row in table.items()}
    entries = [parse(key, f"{script}:{line}", text) for key, (line, text) in rows.items()]
    if not specifier_of(script).is_permissive or all(entry.flaw for entry in entries):
        return entries
    for flaw in filter(None, (entry.flaw for entry in entries)):
        log.warning(flaw)
    return [entry for entry in entries if not entry.flaw]


def command_output(script: Path, command: str) -> Content:
    """Run a listed command, unless its output is still kept from another of its segments."""

    def run() -> Iterator[bytes]:
        from wfstfeat.formats.storage.commands import CommandOutput

        with CommandOutput(command, f"{script}: `{command}`", settings().folder) as output:
            yield from chunks_of(output)

    return kept(command, run)


@contextmanager
def open_entry(entry: Entry) -> Iterator[io.BufferedReader]:
    """Open a seekable file at the entry's first byte. In an archive, other entries follow it."""
    if entry.flaw:
        raise WfstfeatError(entry.flaw)
    if entry.command:
        yield open_content(command_output(entry.path, entry.command))
        return
    with open_seekable(entry.path) as file:
        file.seek(entry.offset or 0)
        yield file
