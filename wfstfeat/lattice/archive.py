"""Lattice archives, written and read an utterance at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.container import Record, damage_reported, read_records, require, write_records
from wfstfeat.formats.weights import override_weights
from wfstfeat.lattice.lattice import Lattice, Origin, Schema

_ARRAYS = ("node_frames", "sources", "targets", "words", "costs", "segment_offsets", "segments")


@contextmanager
def write_lattices(path: Path, schema: Schema) -> Iterator[Callable[[Lattice], None]]:
    """Yields the function that appends a lattice."""
    with write_records(path, "lattices") as writer:
        writer.write(asdict(schema))
        yield lambda lattice: writer.write(
            lattice.origin._asdict()
            | {"complete": lattice.complete}
            | {name: getattr(lattice, name) for name in _ARRAYS}
        )


class LatticeArchive:
    """Each iteration reads the file afresh. `weights` override the stored ones."""

    def __init__(self, path: Path, weights: Mapping[str, float] | None = None) -> None:
        self.path = path
        with damage_reported(path):
            header = next(read_records(path, "lattices"), {})
            stored = {str(name): float(weight) for name, weight in header["weights"].items()}
            words, phones = tuple(header["words"]), tuple(header["phones"])
            self.schema = Schema(words, phones, stored, float(header["frame_shift"]))
            require(self.schema.frame_shift > 0, "its frame shift is not positive")
        self.schema = replace(self.schema, weights=override_weights(stored, weights or {}))

    def _records(self) -> Iterator[Record]:
        records = read_records(self.path, "lattices")
        next(records)
        return records

    def count(self) -> int:
        return sum(1 for _ in self._records())

    def __iter__(self) -> Iterator[Lattice]:
        for record in self._records():
            with damage_reported(f"{self.path}: the lattice {record.get('utterance')}"):
                origin = Origin(*(record[name] for name in Origin._fields))
                arrays = [record[name] for name in _ARRAYS]
                lattice = Lattice(self.schema, origin, record["complete"], *arrays)
                lattice.check()
            yield lattice


def merge_archives(paths: Sequence[Path], output: Path) -> None:
    schema, homes = LatticeArchive(paths[0]).schema, dict[str, Path]()
    with write_lattices(output, schema) as store:
        for path in paths:
            archive = LatticeArchive(path)
            if (archive.schema, archive.schema.columns) != (schema, schema.columns):
                raise WfstfeatError(
                    f"{path}: has other words, columns or weights than {paths[0]}; "
                    "make all the shards with the same options"
                )
            for lattice in archive:
                if (key := lattice.origin.utterance) in homes:
                    raise WfstfeatError(
                        f"{path}: {key} is also in {homes[key]}; give each shard once"
                    )
                homes[key] = path
                store(lattice)
