"""Matrices in .npy, .npz or a Kaldi archive.

A place in a Kaldi archive is a byte offset. In a NumPy file of n arrays, place m is array m, and
place m + k * n is the k-th utterance of that array, if it is a batch.
"""

import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property, lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.batches import is_batch, split_batch
from wfstfeat.formats.speech.data_dir import Utterance
from wfstfeat.formats.storage.files import check_compression, open_seekable, version_of
from wfstfeat.formats.storage.script_files import Range, command_output
from wfstfeat.formats.storage.spool import open_content

_SHAPE = rb"'shape': \(([^)]*)\)"
_HEADER_BYTES = 128
_MAX_ROWS_PAST_END = 3  # Kaldi's allowance, as ranges are rounded from segments' times


@contextmanager
def _numpy_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (WfstfeatError, FileNotFoundError, PermissionError):
        raise
    except Exception:  # numpy and zipfile have a dozen kinds for a damaged file
        raise WfstfeatError(
            f"{path}: is not a whole {path.suffix or 'NumPy'} file of numbers; "
            "write it with numpy.save or numpy.savez, and without objects"
        ) from None


def as_matrix(array: NDArray[Any], source: object) -> NDArray[Any]:
    """A batch of one will do."""
    if array.ndim == 3 and 1 in array.shape[:2]:
        array = array[0] if len(array) == 1 else array[:, 0]
    if array.ndim != 2 or array.dtype.kind not in "fiu":
        raise WfstfeatError(
            f"{source}: holds {array.dtype} of shape {array.shape}; give a matrix of numbers"
        )
    return array


class _NumpyFile:
    """The arrays of an .npz, or the one array of an .npy."""

    def __init__(self, path: Path, piped: IO[bytes] | None = None) -> None:
        self._path, self._batches = path, dict[int, list[NDArray[Any]]]()
        loaded = np.load(piped) if piped else np.load(path, mmap_mode="r")
        self._arrays: Any = {"": loaded} if isinstance(loaded, np.ndarray) else loaded
        if not isinstance(self._arrays, dict):
            size = piped.seek(0, io.SEEK_END) if piped else path.stat().st_size
            for member in self._arrays.zip.infolist():
                check_compression(path, min(member.compress_size, size), member.file_size)
        self._keys: list[str] = list(self._arrays)

    def _source(self, key: str) -> str:
        return f"{self._path}: {key}" if key else str(self._path)

    def _shape(self, key: str) -> tuple[int, ...]:
        """From the header alone. An array that is damaged is reported when it is read."""
        if isinstance(self._arrays, dict):
            return tuple(self._arrays[key].shape)
        with suppress(Exception), self._arrays.zip.open(f"{key}.npy") as file:
            if match := re.search(_SHAPE, file.read(_HEADER_BYTES)):
                return tuple(map(int, re.findall(rb"\d+", match[1])))
        return ()

    @cached_property
    def _shapes(self) -> Mapping[str, tuple[int, ...]]:
        return {key: self._shape(key) for key in self._keys}

    @cached_property
    def _descriptions(self) -> dict[str, str]:
        """The keys of the lengths and the ids that stand beside a file's only batch."""
        batches = [shape for shape in self._shapes.values() if len(shape) == 3]
        found: dict[str, str] = {}
        for key, shape in self._shapes.items() if len(batches) == 1 else ():
            if len(shape) == 1 and shape[0] in batches[0][:2]:
                if "len" in key.lower():
                    found.setdefault("lengths", key)
                elif re.search(r"id|name|key|utt", key.lower()):
                    found.setdefault("ids", key)
        return found

    def _batch(self, member: int) -> list[NDArray[Any]]:
        """Only the latest is kept, as it may be large."""
        if not (batch := self._batches.get(member)):
            key, described = self._keys[member], self._descriptions
            lengths = self._arrays[described["lengths"]] if "lengths" in described else None
            batch = split_batch(np.asarray(self._arrays[key]), lengths, self._source(key))
            self._batches = {member: batch}
        return batch

    def index(self) -> list[tuple[str, int]]:
        """The utterances of a batch are named after it, and numbered from 1."""
        found, described = [], self._descriptions
        for member, key in enumerate(self._keys):
            if key in described.values():
                continue
            shape = self._shapes[key]
            if not (is_batch(shape) or (described and len(shape) == 3)):
                found.append((key, member))
                continue
            count = len(self._batch(member))
            names = [f"{key}-{number:0{len(str(count))}}" for number in range(1, count + 1)]
            if "ids" in described and len(ids := self._arrays[described["ids"]]) == count:
                names = ids.astype(str).tolist()
            found += [(name, member + k * len(self._keys)) for k, name in enumerate(names, 1)]
        return [("_".join(name.split()), place) for name, place in found]

    def read(self, place: int) -> NDArray[Any]:
        number, member = divmod(place, len(self._keys))
        if number:
            return self._batch(member)[number - 1]
        key = self._keys[member]
        return as_matrix(np.asarray(self._arrays[key]), self._source(key))


def _opened(path: Path) -> _NumpyFile:
    return _opened_as_of(path, version_of(path))


@lru_cache(4)
def _opened_as_of(path: Path, _version: object) -> _NumpyFile:
    """Opening an .npz reads its whole index."""
    return _NumpyFile(path)


def index_stored(path: Path) -> list[tuple[str, int]]:
    """The names and places of the matrices. Those of an .npy are what follows the file's name."""
    if path.suffix in (".npy", ".npz"):
        with _numpy_errors(path):
            return _opened(path).index()
    from wfstfeat.formats.toolkits.kaldi_matrix import index_archive

    return index_archive(path)


def read_stored(path: Path, place: int) -> NDArray[Any]:
    if path.suffix in (".npy", ".npz"):
        with _numpy_errors(path):
            return _opened(path).read(place)
    from wfstfeat.formats.toolkits.kaldi_matrix import read_matrix

    return read_matrix(path, place)


def piped_arrays(path: Path) -> Iterator[tuple[str, NDArray[Any]]]:
    """The names and matrices of an .npy or .npz that comes from a pipe or is compressed."""
    with open_seekable(path) as file, _numpy_errors(path):
        arrays = _NumpyFile(path, file)
        yield from ((name, arrays.read(place)) for name, place in arrays.index())


def _part(matrix: NDArray[Any], part: Range, source: str) -> NDArray[Any]:
    n_rows, n_columns = matrix.shape
    (top, bottom), (left, right) = part.rows or (0, n_rows - 1), part.columns or (0, n_columns - 1)
    if top >= n_rows or bottom >= n_rows + _MAX_ROWS_PAST_END or right >= n_columns:
        raise WfstfeatError(
            f"{source}: has {n_rows} rows and {n_columns} columns, but its range is "
            f"[{top}:{bottom},{left}:{right}]; correct the scp file"
        )
    return matrix[top : bottom + 1, left : right + 1]


def matrix_of(utterance: Utterance) -> NDArray[Any]:
    """Read an utterance's matrix, wherever it is, and cut it to the utterance's range."""
    utterance.check()
    path, content = utterance.path, utterance.content
    if utterance.command:
        content = command_output(path, utterance.command)
    if content is None:
        matrix = read_stored(path, utterance.archive_offset or 0)
    else:
        from wfstfeat.formats.toolkits.kaldi_matrix import next_matrix

        matrix = next_matrix(open_content(content), path, f"for {utterance.id}")
    return _part(matrix, utterance.range, f"{path}: {utterance.id}") if utterance.range else matrix
