"""Matrices in .npy, .npz or a Kaldi archive. A place is a member's number or a byte offset."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.files import check_compression, version_of


@contextmanager
def _numpy_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (WfstfeatError, FileNotFoundError, PermissionError):
        raise
    except Exception:  # numpy and zipfile have a dozen kinds for a damaged file
        raise WfstfeatError(
            f"{path}: is not a whole {path.suffix} file of numbers; "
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


def _opened(path: Path) -> Any:
    return _opened_as_of(path, version_of(path))


@lru_cache(4)
def _opened_as_of(path: Path, _version: object) -> Any:
    """Opening an .npz reads its whole index."""
    archive = np.load(path)
    for member in archive.zip.infolist():
        check_compression(path, min(member.compress_size, path.stat().st_size), member.file_size)
    return archive


def index_stored(path: Path) -> list[tuple[str, int]]:
    if path.suffix == ".npz":
        with _numpy_errors(path):
            return [("_".join(key.split()), place) for place, key in enumerate(_opened(path).files)]
    from wfstfeat.formats.toolkits.kaldi_matrix import index_archive

    return index_archive(path)


def read_stored(path: Path, place: int) -> NDArray[Any]:
    if path.suffix == ".npy":
        with _numpy_errors(path):
            return as_matrix(np.asarray(np.load(path, mmap_mode="r")), path)
    if path.suffix == ".npz":
        with _numpy_errors(path):
            key = _opened(path).files[place]
            return as_matrix(np.asarray(_opened(path)[key]), f"{path}: {key}")
    from wfstfeat.formats.toolkits.kaldi_matrix import read_matrix

    return read_matrix(path, place)
