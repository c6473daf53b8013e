"""Converting other tools' lattices once, into a temporary archive."""

import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple, get_args
from urllib.parse import unquote

import numpy as np

from wfstfeat.arrays import ints
from wfstfeat.errors import WfstfeatError
from wfstfeat.exchange.draft import END, START, Draft, Vocabulary
from wfstfeat.exchange.foreign import Foreign
from wfstfeat.exchange.from_slf import from_slf, utterance_in
from wfstfeat.exchange.kaldi import Alignments, from_kaldi, spelled
from wfstfeat.failures import surviving
from wfstfeat.formats.kinds import lattice_kind
from wfstfeat.formats.speech.inputs import id_from
from wfstfeat.formats.storage.container import Record, records_in, records_into
from wfstfeat.formats.storage.files import mapped, rereadable, uncompressed_name
from wfstfeat.formats.toolkits.fst_files import read_fst
from wfstfeat.formats.toolkits.kaldi_lattice import read_kaldi_lattices
from wfstfeat.formats.toolkits.kaldi_model import KALDI_WEIGHTS
from wfstfeat.formats.toolkits.slf import read_slf
from wfstfeat.formats.transcripts.tables import read_symbols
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


class _Converter:
    def __init__(self, foreign: Foreign) -> None:
        self.vocabulary = Vocabulary()
        self._foreign = foreign
        self._alignments = None
        self._symbols = read_symbols(foreign.words) if foreign.words else None
        if model := foreign.kaldi_model:
            nearby = (path.with_name("phones.txt") for path in (foreign.words, model) if path)
            if not (phones := foreign.kaldi_phones or next(filter(Path.exists, nearby), None)):
                raise WfstfeatError(f"{model}: has no phones.txt beside it; give --kaldi-phones")
            self._alignments = Alignments(model, phones, self.vocabulary)

    def _from_fst(self, key: str, path: Path) -> Lattice:
        fst = read_fst(path, self._symbols)
        finals = np.flatnonzero(fst.final_costs < np.inf)
        labels = [str(label) for label in (0, *fst.outputs.tolist(), *np.zeros_like(finals))]
        words = spelled(labels, fst.output_symbols or self._symbols, f"{path}:")
        weights = {"graph": 1.0, "words": 0.0}
        return Draft(
            key,
            str(path),
            Schema((), (), weights, self._foreign.frame_shift, "none"),
            np.concatenate([[START], fst.sources, finals]),
            np.concatenate([[max(fst.start, 0)], fst.targets, np.full_like(finals, END)]),
            self.vocabulary.numbers("_".join(word.split()) or "<eps>" for word in words),
            np.concatenate([[0.0], fst.costs, fst.final_costs[finals]])[:, None],
            np.zeros(len(words), np.int32),
        ).lattice()

    def _entries_in(self, path: Path) -> Iterator[_Entry]:
        kind, key, shift = lattice_kind(path), _file_key(path), self._foreign.frame_shift
        if kind == "kaldi":
            tables = (self.vocabulary, self._symbols, self._alignments)
            for kaldi_lattice in read_kaldi_lattices(path):
                yield _Entry(
                    kaldi_lattice.key,
                    path,
                    partial(from_kaldi, kaldi_lattice, path, *tables, shift),
                )
        elif kind == "slf":
            rest = (self.vocabulary, self._foreign.slf_times, shift)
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
        converter = _Converter(foreign)
        keys, sources, schemas = [], [], dict[str, tuple[Path, Schema]]()
        converted = surviving(lambda e: e.convert(), converter.entries(paths), lambda e: e.key)
        with TemporaryFile() as file:
            with records_into(file, "lattices") as writer:
                for (key, path, _), lattice in converted:
                    keys.append(key)
                    sources.append(path)
                    schemas.setdefault(repr(lattice.schema), (path, lattice.schema))
                    writer.write(lattice_record(lattice) | {"columns": lattice.schema.columns})
            file.seek(0)
            self._data = mapped(file)
        self._keys = _distinct_keys(keys, sources)
        self.schema = _common_schema(
            list(schemas.values()), converter.vocabulary, foreign.frame_shift
        )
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
