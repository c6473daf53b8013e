"""A network's training frames in a temporary file, from which minibatches are read."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from wfstfeat.arrays import Floats, Indices, Ints, floats, ints
from wfstfeat.formats.storage.spool import Spool

_BLOCK_FRAMES = 8192
_MAX_BYTES_IN_MEMORY = 16 << 20  # A tiny network would spend much of its time reading.


class FrameRing:
    """The inputs and labels of all utterances, end to end. After the last frame comes the first."""

    def __init__(self, utterances: Iterable[tuple[Floats, Ints]]) -> None:
        # A row has the bits of a frame's inputs and then its labels, so one read gives both.
        self._spool, self._n_frames = Spool(), 0
        for inputs, labels in utterances:
            rows = np.hstack([floats(inputs).view(np.int32), ints(labels)])
            self._spool.add([rows.tobytes()])
            self._n_frames += len(rows)
            self._dims, self._width = inputs.shape[1], rows.shape[1]
        is_small = self._spool.size <= _MAX_BYTES_IN_MEMORY
        self._all_rows = self._rows((0, len(self))) if is_small else None

    def __len__(self) -> int:
        return self._n_frames

    def _read(self, first: int, count: int) -> Iterator[bytes]:
        row_bytes = 4 * self._width
        while count:
            first %= self._n_frames
            n_read = min(count, self._n_frames - first)
            yield self._spool.read(first * row_bytes, n_read * row_bytes)
            first, count = 0, count - n_read

    def _rows(self, *runs: Sequence[int]) -> Ints:
        """Each run is a first frame and a count."""
        data = b"".join(part for run in runs for part in self._read(*run))
        return np.frombuffer(data, np.int32).reshape(-1, self._width)

    def inputs(self, stride: int) -> Floats:
        """Return the inputs of one frame in `stride`."""
        sample = np.empty((-(-len(self) // stride), self._dims), np.int32)
        step = max(_BLOCK_FRAMES // stride, 1)
        for first in range(0, len(sample), step):
            part = sample[first : first + step]
            rows = self._rows((first * stride, (len(part) - 1) * stride + 1))
            part[:] = rows[::stride, : self._dims]
        return sample.view(np.float32)

    def take(self, frames: Indices) -> tuple[Floats, Ints]:
        """Return the inputs and labels of time x chunks frames, which ascend within each chunk."""
        if self._all_rows is not None:
            rows = self._all_rows.take(frames % len(self), axis=0)
        else:
            firsts, counts = frames[0], frames[-1] - frames[0] + 1
            places = np.cumsum(counts) - counts
            read = self._rows(*np.column_stack([firsts, counts]).tolist())
            rows = read.take(frames + (places - firsts), axis=0)
        return floats(rows[..., : self._dims].view(np.float32)), rows[..., self._dims :]
