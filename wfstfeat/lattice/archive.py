"""Lattice archives, written and read an utterance at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import get_args

from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.storage.container import (
    Record,
    RecordWriter,
    damage_reported,
    records_in,
    records_into,
    require,
    require_names,
    write_records,
)
from wfstfeat.formats.storage.files import mapped, open_input
from wfstfeat.formats.storage.weights import checked_weights, override_weights
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.hmm.kaldi_ids import stored_phone_ids
from wfstfeat.lattice.lattice import Lattice, Schema, WordTimes, renumbered, words_held

_ARRAYS = ("node_frames", "sources", "targets", "words", "costs", "segment_offsets", "segments")
_GARBAGE = ("garbage_costs", "garbage_slope")  # only in the lattices of a grammar

Store = Callable[[Lattice], None]


def lattice_record(lattice: Lattice) -> Record:
    arrays = {name: getattr(lattice, name) for name in _ARRAYS}
    if lattice.garbage_costs is not None:
        arrays |= {name: getattr(lattice, name) for name in _GARBAGE}
    return lattice.origin._asdict() | {"complete": lattice.complete} | arrays


def _header(schema: Schema) -> Record:
    header = vars(schema) | {"tagger": schema.tagger and asdict(schema.tagger)}
    if not schema.has_own_words:
        del header["has_own_words"]
    if not schema.calibration:
        del header["calibration"]
    if not schema.kaldi_ids:
        del header["kaldi_ids"]
    if not schema.tagger:
        del header["tagger"]
    return header


def _lattice_from(record: Record, schema: Schema) -> Lattice:
    origin = Origin(*(record[name] for name in Origin._fields))
    arrays = {name: record[name] for name in _ARRAYS}
    arrays |= {name: record[name] for name in _GARBAGE if name in record}
    return Lattice(schema, origin, bool(record["complete"]), **arrays)


@contextmanager
def _spooling(writer: RecordWriter, path: Path, schema: Schema) -> Iterator[Store]:
    """Hold the lattices in a temporary file until all their words are known."""
    from tempfile import TemporaryFile

    words: set[str] = set()

    def store(lattice: Lattice) -> None:
        own = schema.covering(words_held(lattice)).words
        words.update(own[1:])
        spool.write(lattice_record(next(renumbered([lattice], own))) | {"vocabulary": own})

    with TemporaryFile() as file:
        with records_into(file, "lattices") as spool:
            yield store
        file.seek(0)
        records = records_in(mapped(file), path, "lattices")
    held = (_lattice_from(one, replace(schema, words=one["vocabulary"])) for one in records)
    writer.write(_header(shared := schema.covering(words)))
    for lattice in renumbered(held, shared.words):
        writer.write(lattice_record(lattice))


@contextmanager
def write_lattices(path: Path, schema: Schema) -> Iterator[Store]:
    """Yields the function that appends a lattice. An archive has one vocabulary, in its header."""
    with write_records(path, "lattices") as writer:
        if schema.has_own_words:
            with _spooling(writer, path, schema) as store:
                yield store
        else:
            writer.write(_header(schema))
            yield lambda lattice: writer.write(lattice_record(lattice))


class Lattices:
    """A run's lattices. They can be gone through again and again, and take little memory."""

    path: Path  # for messages
    schema: Schema

    def records(self) -> Iterator[Record]:
        raise NotImplementedError

    def weigh(self, weights: Mapping[str, float] | None) -> None:
        weights = override_weights(self.schema.weights, weights or {})
        self.schema = replace(self.schema, weights=weights)

    def count(self) -> int:
        return sum(1 for _ in self.records())

    def named(self, keys: Sequence[str]) -> list[Lattice]:
        """Without keys, all of them."""
        found = {lattice.origin.utterance: lattice for lattice in self}
        if not found:
            raise WfstfeatError(f"{self.path}: holds no lattices; decode some speech into it")
        if missing := [key for key in keys if key not in found]:
            raise WfstfeatError(
                f"{self.path}: has no utterance {missing[0]}, only {some_of(found)}"
            )
        return [found[key] for key in dict.fromkeys(keys or found)]

    def __iter__(self) -> Iterator[Lattice]:
        for record in self.records():
            with damage_reported(f"{self.path}: the lattice {record.get('utterance')}"):
                lattice = _lattice_from(record, self.schema)
                origin = lattice.origin
                require_names([origin.utterance, origin.recording, origin.channel, origin.speaker])
                require(0 <= origin.start_seconds < 1e12, "its time is out of range")
                lattice.check()
            yield lattice


class LatticeArchive(Lattices):
    """A file of our own. `weights` override the stored ones."""

    def __init__(self, path: Path, weights: Mapping[str, float] | None = None) -> None:
        with open_input(path) as file:
            self.path, self._data = path, mapped(file)
        with damage_reported(path):
            header = next(records_in(self._data, path, "lattices"), {})
            words, phones = require_names(header["words"]), require_names(header["phones"])
            shift, times = float(header["frame_shift"]), header["word_times"]
            require(
                words and 0 < shift < 1000 and times in get_args(WordTimes), "its header is bad"
            )
            stored, is_open = checked_weights(header["weights"]), "has_own_words" in header
            ids = stored_phone_ids(header.get("kaldi_ids", ()), len(phones))
            self.schema = Schema(words, phones, stored, shift, times, is_open, kaldi_ids=ids)
            if "calibration" in header:
                slope, offset = map(float, header["calibration"])
                require(0 < slope < 100 and abs(offset) < 100, "its calibration is out of range")
                self.schema = replace(self.schema, calibration=(slope, offset))
            if "tagger" in header:
                from wfstfeat.formats.language.tags import Tagger

                self.schema = replace(self.schema, tagger=Tagger.from_record(header["tagger"]))
        self.weigh(weights)

    def records(self) -> Iterator[Record]:
        records = records_in(self._data, self.path, "lattices")
        next(records)
        return records


class Shards(Lattices):
    """Several archives of one run, one after another."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths, self.path, self.schema = paths, paths[0], LatticeArchive(paths[0]).schema
        if self.schema.has_own_words:
            vocabularies = (LatticeArchive(path).schema.words[1:] for path in paths)
            self.schema = self.schema.covering(word for words in vocabularies for word in words)

    def records(self) -> Iterator[Record]:
        first, homes = LatticeArchive(self.path).schema, dict[str, Path]()
        for path in self._paths:
            archive = LatticeArchive(path)
            schema, lattices = archive.schema, iter(archive)
            if first.has_own_words:
                schema = replace(schema, words=first.words)
                lattices = renumbered(archive, self.schema.words)
            if (schema, schema.columns) != (first, first.columns):
                raise WfstfeatError(
                    f"{path}: has other words, columns or weights than {self.path}; "
                    "make all the shards with the same options"
                )
            for lattice in lattices:
                if (key := lattice.origin.utterance) in homes:
                    raise WfstfeatError(
                        f"{path}: {key} is also in {homes[key]}; give each shard once"
                    )
                homes[key] = path
                yield lattice_record(lattice)
