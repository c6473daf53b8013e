"""Cepstra that were computed for a speaker's mean, and wait until their utterance is asked for."""

from collections.abc import Sequence
from contextlib import suppress
from threading import Lock

import numpy as np

from wfstfeat.arrays import Floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.stored import Stored, View

_MAX_BYTES_IN_MEMORY = 16 << 20
_BYTES_PER_FILE = 256 << 20  # A file goes when all its utterances have been asked for.

_Place = tuple[Stored[Floats], int]


def _matrix_at(place: _Place) -> Floats:
    return place[0][place[1]]


class CepstraCache:
    """What does not fit in memory waits in temporary files. Threads share the cache."""

    def __init__(self) -> None:
        self._blocks: dict[str, Sequence[Floats]] = {}  # by utterance
        self._sizes: dict[str, int] = {}  # of those in memory
        self._bytes_in_memory = self._bytes_in_file = 0
        self._file = Stored[Floats]()
        self._lock = Lock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return CepstraCache, ()

    def get(self, key: str) -> Sequence[Floats] | None:
        return self._blocks.get(key)

    def pop(self, key: str) -> Sequence[Floats] | None:
        with self._lock:
            self._bytes_in_memory -= self._sizes.pop(key, 0)
            return self._blocks.pop(key, None)

    def write(self, matrix: Floats) -> _Place:
        with self._lock:
            if self._bytes_in_file > _BYTES_PER_FILE:
                self._file, self._bytes_in_file = Stored(), 0
            self._file.append(matrix)
            self._bytes_in_file += matrix.nbytes
            return self._file, len(self._file) - 1

    def keep_written(self, key: str, places: Sequence[_Place]) -> None:
        self._blocks[key] = View(_matrix_at, places)

    def keep_in_memory(self, key: str, matrix: Floats) -> bool:
        """Return whether there was room."""
        with self._lock:
            if self._bytes_in_memory + matrix.nbytes > _MAX_BYTES_IN_MEMORY:
                return False
            self._blocks[key], self._sizes[key] = [matrix], matrix.nbytes
            self._bytes_in_memory += matrix.nbytes
            return True


class Blocks:
    """One utterance on its way into the cache. Up to `max_whole_frames`, it becomes one block.

    An utterance that cannot be written is not cached, and so is read again. That is no slower if
    it is a stored matrix, so such a one is not `worth_writing`.
    """

    def __init__(self, cache: CepstraCache, max_whole_frames: int, worth_writing: bool) -> None:
        self._cache, self._room, self._writes = cache, max_whole_frames, worth_writing
        self._held: list[Floats] = []
        self._places: list[_Place] = []

    def _write_held(self) -> None:
        held, writes = self._held, self._writes
        self._held, self._writes = [], False
        with suppress(WfstfeatError):  # The disk is full.
            self._places += map(self._cache.write, held if writes else [])
            self._writes = writes

    def add(self, matrix: Floats) -> None:
        self._held.append(matrix)
        self._room -= len(matrix)
        if self._room < 0:
            self._write_held()

    def keep_as(self, key: str) -> None:
        if self._held:
            self._held = [np.concatenate(self._held)]
            if self._cache.keep_in_memory(key, self._held[0]):
                return
            self._write_held()
        if self._writes:
            self._cache.keep_written(key, self._places)
