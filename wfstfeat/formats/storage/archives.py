"""Writing Kaldi's tables: an archive, an archive with its script file, or the files of a script."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.files import uncompressed_name
from wfstfeat.formats.storage.outputs import is_plain_file, open_output, write_bytes
from wfstfeat.formats.storage.script_files import require_commands_allowed
from wfstfeat.formats.storage.specifiers import parse_specifier, specifier_of
from wfstfeat.formats.transcripts.tables import read_table

log = logging.getLogger(__name__)

EntryWriter = Callable[[str, bytes], None]


def _listed_files(script: Path) -> EntryWriter:
    """`scp:` as an output reads the script file, and writes each entry where that file says."""
    if not script.exists():
        raise WfstfeatError(
            f"scp:{script}: must list a file to write for each id; for an archive and its list, "
            f"write ark,scp:{script.with_suffix('.ark')},{script}"
        )
    targets = {}
    for key, (line, name) in read_table(script, holds_paths=True).items():
        if is_command := name.startswith("|"):
            require_commands_allowed(f"{script}:{line}")
        if not name or name.endswith(("|", "]")) or name.rpartition(":")[2].isdecimal():
            raise WfstfeatError(f"{script}:{line}: cannot be written to; list a file for each id")
        targets[key] = parse_specifier(name, allow_commands=True) if is_command else Path(name)

    def write(key: str, data: bytes) -> None:
        if key in targets:
            write_bytes(targets[key], data)
        elif not specifier_of(script).is_permissive:
            raise WfstfeatError(f"{script}: has no line for {key}; add it, or write scp,p:")

    return write


@contextmanager
def archive_writer(path: Path | None, script: Path | None = None) -> Iterator[EntryWriter]:
    """Yield a function that writes a key, a space and that entry's bytes.

    An index goes to `script`, or to the second name of `ark,scp:`.
    """
    specifier = specifier_of(path)
    if script and (specifier.script or specifier.table == "scp"):
        raise WfstfeatError(f"{script}: -o names a script file too; leave out --scp")
    if specifier.table == "scp":
        yield _listed_files(specifier)
        return
    script = script or specifier.script
    if script and not is_plain_file(path):
        raise WfstfeatError(f"{script}: can only point into a file; name one with -o")
    if script and uncompressed_name(specifier).name != specifier.name:
        log.warning(
            f"{script}: points into the compressed {path}, which wfstfeat can read but Kaldi "
            f"cannot; for Kaldi, write {uncompressed_name(specifier)} with --format ark-compressed"
        )
    lines, archive = [], specifier.resolve() if script else None
    is_file = is_plain_file(path)
    # The index is opened first, so that it fails before the work, and appears after the archive.
    with open_output(script) if script else nullcontext() as index:
        with open_output(Path(specifier) if script else path) as file:

            def write(key: str, data: bytes) -> None:
                file.write(key.encode() + b" ")
                if index:
                    lines.append(f"{key} {archive}:{file.tell()}\n")
                file.write(data)
                if not is_file:
                    file.flush()  # The reader of a pipe can start on this entry.

            yield write
        if index:
            index.write("".join(lines).encode(errors="surrogateescape"))  # as paths may need
