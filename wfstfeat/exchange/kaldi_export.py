"""Writing an archive of lattices for Kaldi, and the tables that its tools need beside it."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Self

import numpy as np

from wfstfeat.arrays import Ints, ints
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.exchange import word_level_ids
from wfstfeat.exchange.foreign import Foreign
from wfstfeat.exchange.to_kaldi import ModelIds, has_all_phones, to_kaldi
from wfstfeat.formats.storage.archives import archive_writer
from wfstfeat.formats.storage.files import uncompressed_name
from wfstfeat.formats.storage.outputs import is_plain_file, write_text
from wfstfeat.formats.toolkits.fst_files import is_index
from wfstfeat.formats.toolkits.kaldi_lattice import binary_entry, text_entry
from wfstfeat.formats.toolkits.kaldi_model import read_transitions
from wfstfeat.formats.toolkits.kaldi_options import USUAL_FRAME_SHIFT
from wfstfeat.formats.transcripts.tables import find_in_any_case, read_symbols
from wfstfeat.hmm.kaldi_phones import as_whole_words, label_table, phone_ids_of
from wfstfeat.lattice.archive import Lattices
from wfstfeat.lattice.determinization import determinized

log = logging.getLogger(__name__)


def _beside(output: Path, suffix: str) -> Path:
    return Path(output.with_name(f"{uncompressed_name(output)}.{suffix}"))


def given_labels(lattices: Lattices, table: Path | None, output: Path) -> Ints | None:
    """Each word's label in the symbol table. Without one, words that are numbers keep them.

    Returns None if a new table must be written beside the output.
    """
    words = lattices.schema.words
    if table:
        symbols = {word: label for label, word in read_symbols(table).items() if label}
        found = find_in_any_case(words, symbols)
        used = {word for lattice in lattices for word in lattice.words.tolist() if word}
        if missing := [words[word] for word in sorted(used) if found[word] is None]:
            raise WfstfeatError(f"{table}: lacks {some_of(missing)}; add them, or give no --words")
        return ints([0, *(label or 0 for label in found[1:])])
    if all(is_index(word) and not word.startswith("0") for word in words[1:]):
        return ints([0, *map(int, words[1:])])
    if not is_plain_file(output):
        raise WfstfeatError("Kaldi's lattices number their words; give --words, or write to a file")
    return None


def _model_ids(lattices: Lattices, foreign: Foreign) -> ModelIds | None:
    """The ids of the model that was named or that the lattices came from, if it has the phones."""
    schema, source = lattices.schema, foreign.kaldi_model
    if source:
        transitions = read_transitions(source)
        labels, phones = label_table(transitions, foreign.phones_of(source))
        model = ModelIds(phone_ids_of(transitions, as_whole_words(labels)), phones, schema.phones)
    elif schema.kaldi_ids:
        model = ModelIds(schema.kaldi_ids, schema.phones, schema.phones)
    else:
        return None
    if schema.word_times != "exact" or not all(map(has_all_phones, lattices)):
        reason = "the lattices do not say which phones each word has"
    elif missing := sorted({name for lattice in lattices for name in model.lacks(lattice)}):
        reason = f"the model lacks {some_of(missing)} at their places in words"
    else:
        return model
    log.warning(f"{source or lattices.path}: gives no transition ids, as {reason}")
    return None


class KaldiExport:
    """An archive for Kaldi. It is opened first, so that a bad path is reported before any work.

    `write` is called once. The archive and the tables beside it appear when the context ends.
    """

    def __init__(self, output: Path, is_text: bool) -> None:
        self._output, self._encode = output, text_entry if is_text else binary_entry
        self._side_files: dict[str, tuple[str, str]] = {}  # by suffix: the text, and a note on it
        self._beams: dict[str, float] = {}  # of the lattices that determinization had to prune

    @contextmanager
    def opened(self) -> Iterator[Self]:
        with archive_writer(self._output) as self._write_entry:
            yield self
        for suffix, (text, note) in self._side_files.items():
            write_text(_beside(self._output, suffix), text)
            if note:
                log.info(f"{_beside(self._output, suffix)}: {note}")
        self._advise()

    def write(self, lattices: Lattices, foreign: Foreign, numbers: Sequence[int] = ()) -> None:
        """`numbers` are the labels of the schema's words, if they are known without a table."""
        self._schema = schema = lattices.schema
        labels = ints(numbers) if numbers else given_labels(lattices, foreign.words, self._output)
        if labels is None:
            labels = ints(np.arange(len(schema.words)))
            table = "".join(f"{word} {label}\n" for label, word in enumerate(schema.words))
            self._side_files["words.txt"] = table, "numbers the words"
        model = _model_ids(lattices, foreign)
        if not model and schema.word_times != "none" and is_plain_file(self._output):
            use = "is for lattice-align-words, as the transition ids mark only words and pauses"
            self._side_files["words.mdl"] = word_level_ids.model_text(), use
            self._side_files["word_boundary.int"] = word_level_ids.word_boundary_text(), ""
        for lattice in lattices:
            key, arc_labels = lattice.origin.utterance, labels[lattice.words]
            paths = determinized(lattice, arc_labels)
            self._write_entry(key, self._encode(to_kaldi(lattice, paths, arc_labels, model)))
            if paths.beam < np.inf:
                self._beams[key] = paths.beam

    def _advise(self) -> None:
        if beams := self._beams:
            log.warning(
                f"{some_of(beams)}: too dense to determinize whole, so some word sequences are left"
                f" out; each of those costs at least {min(beams.values()):.1f} more than the best"
            )
        if weight := self._schema.weights.get("am"):
            shift = self._schema.frame_shift
            advice = f"give Kaldi --acoustic-scale={weight:.6g} for the same paths"
            if abs(shift - USUAL_FRAME_SHIFT) >= 1e-9:
                advice += f", and --frame-shift={shift:g} for their times"
            log.info(f"{self._output}: {advice}")
