"""Kaldi's ways to name an input or an output: `ark:x`, `scp:x`, `command |` and `| command`.

A specifier is a `Path`, so that it passes through any code that takes one, and `open_input` and
`open_output` give it its meaning. Only `parse_specifier` makes one that runs a command. A plain
`Path` never does, whatever its name, so neither a data file nor a folder's listing can run one.
"""

import os
import re
import sys
from pathlib import Path
from typing import Any, Literal

from wfstfeat.errors import WfstfeatError

# `Path` itself can be subclassed only from Python 3.12 on.
if sys.platform == "win32":
    from pathlib import WindowsPath as _NativePath
else:
    from pathlib import PosixPath as _NativePath

Table = Literal["ark", "scp"]

_PREFIX = r"(?s)((?:[a-z]+, *)*(?:ark|scp)(?:, *[a-z]+)*):(.*)"
# Most of these promise an order of keys or ask for buffering, and change nothing here.
_OPTIONS = ("t", "b", "p", "np", "s", "ns", "cs", "ncs", "o", "no", "bg", "f", "nf")


class Specifier(_NativePath):
    """The file that a specifier names. A path that is derived from it has these defaults."""

    table: Table | None = None
    is_text: bool | None = None  # True after `t`, and False after `b`
    is_permissive: bool = False  # after `p`
    script: Path | None = None  # the second name of `ark,scp:`
    source: str | None = None  # a command whose output is read
    sink: str | None = None  # a command whose input is written

    @property
    def is_command(self) -> bool:
        return bool(self.source or self.sink)

    def __str__(self) -> str:
        if self.is_command:
            return f"{self.source} |" if self.source else f"| {self.sink}"
        return super().__str__()

    # A command looks like a named pipe: it exists, and it is neither a file nor a folder.
    def exists(self, **options: Any) -> bool:
        return self.is_command or super().exists(**options)

    def is_file(self, **options: Any) -> bool:
        return not self.is_command and super().is_file(**options)

    def is_dir(self, **options: Any) -> bool:
        return not self.is_command and super().is_dir(**options)


def specifier_of(path: Path | None) -> Specifier:
    """Return the path itself if it is a specifier, and otherwise one with no prefix."""
    return path if isinstance(path, Specifier) else Specifier(path or "-")


def output_of_command(command: str) -> Specifier:
    (specifier := Specifier(f"{command} |")).source = command
    return specifier


def _file_or_command(name: str, allow_commands: bool) -> Specifier:
    name = name.strip()
    if not (name.startswith("|") or name.endswith("|")):
        return Specifier(name or "-")
    if not allow_commands:
        raise WfstfeatError(
            f"{name}: is a command, which only the command line runs; give a file or a named pipe"
        )
    if not name.strip("| ") or name[0] == name[-1]:
        raise WfstfeatError(f"{name}: write `command |` to read, or `| command` to write")
    if name.endswith("|"):
        return output_of_command(name[:-1].strip())
    (specifier := Specifier(name)).sink = name[1:].strip()
    return specifier


def parse_specifier(text: str, *, allow_commands: bool = False, is_output: bool = False) -> Path:
    """Parse a name as Kaldi does. Give `allow_commands` only for text from the command line.

    An input that exists under the very name is that file, because a shell's `*` may have found it.
    """
    match = re.fullmatch(_PREFIX, text) if ":" in text else None
    is_command = text.strip().startswith("|") or text.strip().endswith("|")
    if not (match or is_command) or (not is_output and os.path.lexists(text)):
        return Path(text)
    if not match:
        return _file_or_command(text, allow_commands)
    words, name, script = [word.strip() for word in match[1].split(",")], match[2], None
    tables = [word for word in words if word in ("ark", "scp")]
    if unknown := [word for word in words if word not in (*_OPTIONS, *tables)]:
        raise WfstfeatError(f"{text}: has no option {unknown[0]}; give {', '.join(_OPTIONS)}")
    if len(tables) > 1:
        name, _, script = name.partition(",")
        if tables != ["ark", "scp"] or not script.strip():
            raise WfstfeatError(f"{text}: for an archive and its list, write ark,scp:a.ark,a.scp")
    specifier = _file_or_command(name, allow_commands)
    specifier.table = "ark" if tables[0] == "ark" else "scp"
    specifier.script = _file_or_command(script, allow_commands) if script else None
    for word in words:
        if word in ("t", "b"):
            specifier.is_text = word == "t"
        elif word in ("p", "np"):
            specifier.is_permissive = word == "p"
    return specifier
