"""Pairing references with what was recognised."""

import logging
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.tables import read_transcripts
from wfstfeat.lattice.archive import LatticeArchive
from wfstfeat.lattice.lattice import Lattice

log = logging.getLogger(__name__)


def read_references(path: Path) -> dict[str, tuple[str, ...]]:
    """From a text or trn file, or a data directory."""
    path = path / "text" if path.is_dir() else path
    references = read_transcripts(path)
    if not any(references.values()):
        raise WfstfeatError(f"{path}: has no words; write `id word word…` on each line")
    return references


def report_unpaired(
    wanted: Collection[str], found: Collection[str], paths: tuple[Path, Path], fate: str
) -> None:
    """Of the reference's ids and the output's. `fate` is that of references without output."""
    reference, output = paths
    if found and not any(key in wanted for key in found):
        raise WfstfeatError(
            f"{output}: its ids ({some_of(found, 2)}) are not those of {reference} "
            f"({some_of(wanted, 2)})"
        )
    if missing := [key for key in wanted if key not in found]:
        log.warning(f"{output}: lacks these, {fate}: {some_of(missing)}")
    if extra := [key for key in found if key not in wanted]:
        log.warning(f"{reference}: lacks these, which are not scored: {some_of(extra)}")


def referenced_lattices(
    archive: LatticeArchive, references: Mapping[str, object], path: Path
) -> Iterator[Lattice]:
    """Those that have a reference. The others are reported at the end."""
    seen = {}
    for lattice in archive:
        seen[lattice.origin.utterance] = True
        if lattice.origin.utterance in references:
            yield lattice
    if not seen:
        raise WfstfeatError(f"{archive.path}: holds no lattices; decode some speech into it")
    report_unpaired(references, seen, (path, archive.path), "which are not scored")
