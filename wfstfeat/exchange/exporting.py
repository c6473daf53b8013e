"""Writing lattices in other toolkits' formats."""

import logging
from pathlib import Path

from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.exchange.dot import to_dot
from wfstfeat.exchange.kaldi import to_kaldi
from wfstfeat.exchange.to_slf import to_slf
from wfstfeat.formats.storage.files import uncompressed_name
from wfstfeat.formats.storage.outputs import is_plain_file, open_output, write_each, write_text
from wfstfeat.formats.toolkits import kaldi_lattice
from wfstfeat.formats.toolkits.fst_files import format_fst, is_index
from wfstfeat.formats.transcripts.tables import find_in_any_case, read_symbols
from wfstfeat.lattice.archive import Lattices, write_lattices
from wfstfeat.lattice.lattice import Lattice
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
    name = uncompressed_name(output)
    usual = "kaldi" if name.suffix == ".ark" or "lat" in (name.name, name.stem) else "wfstfeat"
    return next((form for form, end in _SUFFIXES.items() if name.name.endswith(end)), usual)


def _kaldi_labels(lattices: Lattices, output: Path, table: Path | None) -> dict[int, str]:
    """Map each word id to its label in Kaldi's lattices.

    Without a symbol table, words that are numbers keep those numbers. Otherwise a new words.txt is
    written beside the output.
    """
    words = lattices.schema.words
    if table:
        found = find_in_any_case(words, {w: label for label, w in read_symbols(table).items()})
        used = {word for lattice in lattices for word in lattice.words.tolist() if word}
        if missing := [words[word] for word in sorted(used) if found[word] is None]:
            raise WfstfeatError(f"{table}: lacks {some_of(missing)}; add them, or give no --words")
        return {word: str(found[word]) for word in used} | {0: "0"}
    if all(is_index(word) and int(word) for word in words[1:]):
        return dict(enumerate(words)) | {0: "0"}
    if not is_plain_file(output):
        raise WfstfeatError("Kaldi's lattices number their words; give --words, or a file in -o")
    table = output.with_name(f"{uncompressed_name(output)}.words.txt")
    write_text(table, "".join(f"{word} {label}\n" for label, word in enumerate(words)))
    log.info(f"{table}: numbers the words")
    return {word: str(word) for word in range(len(words))}


def _file_content(lattice: Lattice, form: str) -> bytes:
    if form == "dot":
        return to_dot(lattice)
    if form.startswith("slf"):
        return to_slf(lattice, "start" if form == "slf-start" else "end")
    return format_fst(to_fst(lattice), form)


def export_lattices(lattices: Lattices, output: Path, form: str, words: Path | None) -> None:
    if form in _SUFFIXES:
        contents = ((one.origin.utterance, _file_content(one, form)) for one in lattices)
        write_each(output, _SUFFIXES[form], contents, lattices.count())
    elif form == "wfstfeat":
        with write_lattices(output, lattices.schema) as store:
            for lattice in lattices:
                store(lattice)
    else:
        labels = _kaldi_labels(lattices, output, words)
        encode = kaldi_lattice.format_binary if form == "kaldi" else kaldi_lattice.format_text
        with open_output(output) as file:
            for lattice in lattices:
                file.write(encode(to_kaldi(lattice, labels)))
        if weight := lattices.schema.weights.get("am"):
            log.info(f"{output}: give Kaldi --acoustic-scale={weight:.6g} for the same paths")
