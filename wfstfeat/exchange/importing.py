"""Converting other tools' lattices once, into a temporary archive."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple, get_args
from urllib.parse import unquote

import numpy as np

from wfstfeat.arrays import ints
from wfstfeat.errors import WfstfeatError
from wfstfeat.exchange.draft import END, START, Draft, Vocabulary
from wfstfeat.exchange.foreign import Foreign, is_script
from wfstfeat.exchange.from_kaldi import Alignments, KaldiReader, numerals_as_words, spelled
from wfstfeat.exchange.from_slf import from_slf, utterance_in
from wfstfeat.failures import surviving
from wfstfeat.formats.kinds import lattice_kind
from wfstfeat.formats.speech.inputs import id_from
from wfstfeat.formats.storage.container import Record, records_in, records_into
from wfstfeat.formats.storage.files import mapped, rereadable, uncompressed_name
from wfstfeat.formats.storage.script_files import Entry, open_entry, read_entries
from wfstfeat.formats.toolkits.fst_files import read_fst
from wfstfeat.formats.toolkits.kaldi_lattice import read_kaldi_lattices, read_listed_lattice
from wfstfeat.formats.toolkits.kaldi_model import KALDI_WEIGHTS, Transitions, read_transitions
from wfstfeat.formats.toolkits.kaldi_options import USUAL_FRAME_SHIFT, SystemFolder
from wfstfeat.formats.toolkits.slf import read_slf
from wfstfeat.formats.transcripts.tables import read_symbols
from wfstfeat.hmm.kaldi_ids import PhoneIds
from wfstfeat.hmm.kaldi_phones import as_whole_words, label_table, phone_ids_of
from wfstfeat.lattice.archive import Lattices, lattice_record
from wfstfeat.lattice.lattice import Lattice, Schema, WordTimes

log = logging.getLogger(__name__)


class _Entry(NamedTuple):
    key: str
    path: Path
    convert: Callable[[], Lattice]


def _file_key(path: Path) -> str:
    name = uncompressed_name(path)
    name = Path(name.stem) if name.suffixes[-2:] == [".fst", ".txt"] else name
    return "_".join(unquote(id_from(name)).split()) or "lattice"


def _kaldi_frame_shift(first: Path, model: Path | None, transitions: Transitions | None) -> float:
    """Look for the frame shift beside the model, or above the lattices as Kaldi's scripts do."""
    folders = [SystemFolder.of(model)] if model else []
    is_chain = bool(transitions and transitions.has_chain_topology)
    if first.is_file() and (is_chain or not model):
        folders += map(SystemFolder, Path(os.path.abspath(first)).parents[:2])  # noqa: PTH100
    if stated := next(filter(SystemFolder.states_frame_shift, folders), None):
        return stated.frame_shift()
    shift = folders[0].frame_shift() if model else USUAL_FRAME_SHIFT
    if is_chain:
        log.warning(
            f"{model}: is a chain model with no frame_subsampling_factor beside it, so frames "
            f"count {shift:g} s; give --frame-shift, which for most is 0.03"
        )
    return shift


def _is_kaldis(path: Path) -> bool:
    try:
        return is_script(path) or lattice_kind(path) == "kaldi"
    except WfstfeatError:
        return False  # The error comes again when the file is read.


class _Converter:
    def __init__(self, first: Path, foreign: Foreign) -> None:
        self.vocabulary = Vocabulary()
        self.kaldi_ids: tuple[PhoneIds, ...] = ()
        self._slf_times = foreign.slf_times
        self._symbols = read_symbols(foreign.words) if foreign.words else {}
        transitions, alignments = None, None
        if model := foreign.kaldi_model:
            phones, transitions = foreign.phones_of(model), read_transitions(model)
            labels, names = label_table(transitions, phones)
            labels = as_whole_words(labels)
            for name in names:
                self.vocabulary.phones[name]  # They keep the numbers that `labels` has.
            self.kaldi_ids = phone_ids_of(transitions, labels)
            alignments = Alignments(labels[:, 1:], model)
        self.frame_shift = foreign.frame_shift or USUAL_FRAME_SHIFT
        if not foreign.frame_shift and _is_kaldis(first):
            self.frame_shift = _kaldi_frame_shift(first, model, transitions)
        self._kaldi = KaldiReader(self.vocabulary, self._symbols, alignments, self.frame_shift)

    def _from_script(self, entry: Entry) -> Lattice:
        with open_entry(entry) as file:
            return self._kaldi.convert(read_listed_lattice(file, entry.key, entry.path), entry.path)

    def _from_fst(self, key: str, path: Path) -> Lattice:
        fst = read_fst(path, self._symbols)
        finals = np.flatnonzero(fst.final_costs < np.inf)
        labels = [str(label) for label in (0, *fst.outputs.tolist(), *np.zeros_like(finals))]
        words = spelled(labels, fst.output_symbols or self._symbols, f"{path}:")
        weights = {"graph": 1.0, "words": 0.0}
        return Draft(
            key,
            str(path),
            Schema((), (), weights, self.frame_shift, "none"),
            np.concatenate([[START], fst.sources, finals]),
            np.concatenate([[max(fst.start, 0)], fst.targets, np.full_like(finals, END)]),
            self.vocabulary.numbers("_".join(word.split()) or "<eps>" for word in words),
            np.concatenate([[0.0], fst.costs, fst.final_costs[finals]])[:, None],
            np.zeros(len(words), np.int32),
        ).lattice()

    def _entries_in(self, path: Path) -> Iterator[_Entry]:
        if is_script(path):
            for entry in read_entries(path):
                yield _Entry(entry.key, path, partial(self._from_script, entry))
            return
        kind, key = lattice_kind(path), _file_key(path)
        if kind == "kaldi":
            numerals = numerals_as_words(path, self._symbols)
            for one in read_kaldi_lattices(path):
                yield _Entry(one.key, path, partial(self._kaldi.convert, one, path, numerals))
        elif kind == "slf":
            rest = (self.vocabulary, self._slf_times, self.frame_shift)
            for slf in read_slf(path):
                name = utterance_in(slf) or key
                yield _Entry(name, path, partial(from_slf, slf, name, path, *rest))
        elif kind == "fst":
            yield _Entry(key, path, partial(self._from_fst, key, path))
        else:
            raise WfstfeatError(
                f"{path}: holds no lattices; give a file from `decode --lattices`, Kaldi, HTK or "
                "OpenFst"
            )

    def entries(self, paths: Sequence[Path]) -> Iterator[_Entry]:
        """Yield every lattice. With several files, an unreadable one counts as a bad utterance."""

        def refuse(error: WfstfeatError) -> Lattice:
            raise error

        for path in paths:
            try:
                with rereadable(path):
                    yield from self._entries_in(path)
            except WfstfeatError as error:
                if len(paths) == 1:
                    raise
                yield _Entry(path.name, path, partial(refuse, error))


def _distinct_keys(keys: Sequence[str], paths: Sequence[Path]) -> Sequence[str]:
    """Return distinct ids. Sphinx gives all utterances one name, so file names are tried too."""
    for names in (keys, [_file_key(path) for path in paths]):
        if len(set(names)) == len(names):
            return names
    sources: dict[str, Path] = {}
    for key, path in zip(keys, paths, strict=True):
        if key in sources:
            break
        sources[key] = path
    raise WfstfeatError(f"{path}: {key} is also in {sources[key]}; give each lattice once")


def _common_schema(
    parts: Sequence[tuple[Path, Schema]], vocabulary: Vocabulary, shift: float
) -> Schema:
    """Merge the columns, weights and vocabularies of separately converted lattices."""
    weights: dict[str, float] = {}
    for path, part in parts:
        if any(weights.setdefault(name, weight) != weight for name, weight in part.weights.items()):
            log.warning(f"{path}: has other scales than the lattices before it, whose scales apply")
            weights = part.weights | weights
    weights = dict(sorted((weights or KALDI_WEIGHTS).items(), key=lambda item: item[0] == "words"))
    qualities = {"exact", *(part.word_times for _, part in parts)}
    times: WordTimes = [quality for quality in get_args(WordTimes) if quality in qualities][-1]
    # The lower word id wins a tie, so the order must not depend on which lattices are read.
    none, *words = vocabulary.words
    words.sort(key=lambda word: (len(word) if word.isdecimal() else 0, word))
    return Schema((none, *words), tuple(vocabulary.phones), weights, shift, times)


class ImportedLattices(Lattices):
    def __init__(self, name: Path, paths: Sequence[Path], foreign: Foreign) -> None:
        self.path = name
        converter = _Converter(paths[0], foreign)
        keys, sources, schemas = [], [], dict[str, tuple[Path, Schema]]()
        converted = surviving(lambda e: e.convert(), converter.entries(paths), lambda e: e.key)
        has_phones = True
        with TemporaryFile() as file:
            with records_into(file, "lattices") as writer:
                for (key, path, _), lattice in converted:
                    keys.append(key)
                    sources.append(path)
                    has_phones &= len(lattice.segments) > 0
                    schemas.setdefault(repr(lattice.schema), (path, lattice.schema))
                    writer.write(lattice_record(lattice) | {"columns": lattice.schema.columns})
            file.seek(0)
            self._data = mapped(file)
        self._keys = _distinct_keys(keys, sources)
        schema = _common_schema(list(schemas.values()), converter.vocabulary, converter.frame_shift)
        is_aligned = schema.word_times == "exact" and has_phones
        self.schema = replace(schema, kaldi_ids=converter.kaldi_ids) if is_aligned else schema
        numbers = {word: number for number, word in enumerate(self.schema.words)}
        self._numbers = ints([numbers[word] for word in converter.vocabulary.words])

    def records(self) -> Iterator[Record]:
        columns = self.schema.columns
        for key, record in zip(
            self._keys, records_in(self._data, self.path, "lattices"), strict=True
        ):
            costs = np.zeros((len(record["costs"]), len(columns)), np.float32)
            costs[:, [columns.index(name) for name in record["columns"]]] = record["costs"]
            words = self._numbers[record["words"]]
            yield record | {"utterance": key, "recording": key, "words": words, "costs": costs}
