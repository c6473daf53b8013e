"""Writing lattices in other toolkits' formats."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from wfstfeat.errors import WfstfeatError
from wfstfeat.exchange.foreign import Foreign
from wfstfeat.formats.storage.files import uncompressed_name
from wfstfeat.formats.storage.outputs import is_plain_file, write_each
from wfstfeat.formats.storage.specifiers import specifier_of
from wfstfeat.lattice.archive import LatticeArchive, Lattices, write_lattices
from wfstfeat.lattice.lattice import Lattice, Schema
from wfstfeat.lattice.operations import to_fst

log = logging.getLogger(__name__)

_SUFFIXES = {  # of the formats that hold one lattice in a file
    "slf": ".slf",
    "slf-start": ".slf",
    "fst": ".fst",
    "fst-const": ".fst",
    "fst-text": ".fst.txt",
    "dot": ".dot",
}


def format_named_by(output: Path) -> str:
    if specifier_of(output).table:
        return "kaldi"
    name = uncompressed_name(output)
    usual = "kaldi" if name.suffix == ".ark" or "lat" in (name.name, name.stem) else "wfstfeat"
    return next((form for form, end in _SUFFIXES.items() if name.name.endswith(end)), usual)


def _file_content(lattice: Lattice, form: str) -> bytes:
    from wfstfeat.exchange.dot import to_dot
    from wfstfeat.exchange.to_slf import to_slf
    from wfstfeat.formats.toolkits.fst_files import format_fst

    if form == "dot":
        return to_dot(lattice)
    if form.startswith("slf"):
        return to_slf(lattice, "start" if form == "slf-start" else "end")
    return format_fst(to_fst(lattice), form)


def export_lattices(lattices: Lattices, output: Path, form: str, foreign: Foreign | None) -> None:
    """`foreign` gives the words and the model that Kaldi's lattices are to refer to."""
    specifier = specifier_of(output)
    if form.startswith("kaldi"):
        from wfstfeat.exchange.kaldi_export import KaldiExport

        is_text = form == "kaldi-text" if specifier.is_text is None else specifier.is_text
        with KaldiExport(output, is_text).opened() as export:
            export.write(lattices, foreign or Foreign())
    elif specifier.table:
        raise WfstfeatError(f"{output}: is named as a Kaldi archive; for {form}, give no prefix")
    elif form in _SUFFIXES:
        contents = ((one.origin.utterance, _file_content(one, form)) for one in lattices)
        write_each(output, _SUFFIXES[form], contents, lattices.count())
    else:
        with write_lattices(output, lattices.schema) as store:
            for lattice in lattices:
                store(lattice)


@contextmanager
def _converted(output: Path, foreign: Foreign, numbers: Sequence[int] = ()) -> Iterator[Path]:
    """Open Kaldi's archive, and yield a temporary path for ours, which is then converted."""
    from wfstfeat.exchange.kaldi_export import KaldiExport

    with (
        KaldiExport(output, bool(specifier_of(output).is_text)).opened() as export,
        TemporaryDirectory(ignore_cleanup_errors=True) as folder,  # Windows keeps a mapped file.
    ):
        yield (own := Path(folder, "lattices"))
        export.write(LatticeArchive(own), foreign, numbers)


@contextmanager
def archive_for(source: Lattices, output: Path, foreign: Foreign) -> Iterator[Path]:
    """Yield where to write an archive made from `source`. After `ark:`, it is then converted."""
    if not specifier_of(output).table:
        yield output
        return
    from wfstfeat.exchange.kaldi_export import given_labels

    given_labels(source, foreign.words, output)  # A missing word is reported before the work.
    with _converted(output, foreign) as own:
        yield own


@contextmanager
def archive_for_search(schema: Schema, output: Path, numbers: Sequence[int]) -> Iterator[Path]:
    """As `archive_for`, for lattices that are yet to be found.

    `numbers` are those of the schema's words in Kaldi's words.txt, if the graph was imported.
    """
    if not specifier_of(output).table:
        yield output
        return
    if not numbers and not is_plain_file(output):  # No table can be written beside a pipe.
        if schema.has_own_words:
            raise WfstfeatError(
                "--lattices: without a graph, the words get their numbers in a table beside the "
                "archive; write to a file, such as ark:lat.1.gz"
            )
        numbers = range(len(schema.words))
        log.info("--lattices: words are numbered as in the graph, whose table `export-fst` writes")
    with _converted(output, Foreign(), numbers) as own:
        yield own
