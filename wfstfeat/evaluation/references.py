"""Pairing references with what was recognised."""

import logging
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.transcripts.word_files import texts_by_id
from wfstfeat.lattice.archive import Lattices
from wfstfeat.lattice.lattice import Lattice

log = logging.getLogger(__name__)


def read_references(path: Path) -> dict[str, tuple[str, ...]]:
    """Read the true words by id, or by recording from a file that has no ids."""
    references = texts_by_id(path, is_reference=True)
    if not any(references.values()):
        raise WfstfeatError(f"{path}: has no words; write `id word word…` on each line")
    return references


def report_unpaired(
    missing: Collection[str],
    extra: Collection[str],
    n_found: int,
    paths: tuple[Path, Path],
    fate: str,
    advice: str = "",
) -> None:
    """Warn of the ids that only one side has. `fate` says what becomes of the missing ones."""
    reference, output = paths
    if 0 < n_found == len(extra):
        raise WfstfeatError(
            f"{output}: its ids ({some_of(extra, 2)}) are not those of {reference} "
            f"({some_of(missing, 2)}); give the reference for this speech{advice}"
        )
    if missing:
        log.warning(f"{output}: lacks these, {fate}: {some_of(missing)}")
    if extra:
        log.warning(f"{reference}: lacks these, which are not scored: {some_of(extra)}")


def require_words(archive: Lattices, true_words: Iterable[str]) -> None:
    if archive.schema.has_only_numbers and set(archive.schema.words).isdisjoint(true_words):
        raise WfstfeatError(f"{archive.path}: its words are numbers; name words.txt in --words")


def referenced_lattices(
    archive: Lattices, references: Mapping[str, Sequence[str]], path: Path
) -> Iterator[Lattice]:
    """Yield the lattices that have a reference. The others are reported at the end."""
    require_words(archive, (word for words in references.values() for word in words))
    seen = {}
    for lattice in archive:
        seen[lattice.origin.utterance] = True
        if lattice.origin.utterance in references:
            yield lattice
    if not seen:
        raise WfstfeatError(f"{archive.path}: holds no lattices; decode some speech into it")
    missing = [key for key in references if key not in seen]
    extra = [key for key in seen if key not in references]
    report_unpaired(missing, extra, len(seen), (path, archive.path), "which are not scored")
