"""Array types, and index arithmetic for ragged data kept in flat arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Ints = NDArray[np.int32]
Bools = NDArray[np.bool_]
Indices = NDArray[np.integer[Any]]


def ints(values: ArrayLike) -> Ints:
    return np.ascontiguousarray(values, np.int32)


def floats(values: ArrayLike) -> Floats:
    return np.ascontiguousarray(values, np.float32)


def log_softmax(logs: Floats) -> Floats:
    """Normalise log scores along the last axis, so that their exponentials sum to one."""
    logs = logs - logs.max(axis=-1, keepdims=True)
    # The floor keeps out subnormal numbers, which are slow.
    logs -= np.log(np.exp(np.maximum(logs, -60)).sum(axis=-1, keepdims=True))
    return np.asarray(logs)


def offsets_of(lengths: ArrayLike) -> Ints:
    """Where each run begins when runs of these lengths lie end to end, then where the last ends."""
    return ints(np.concatenate([[0], np.cumsum(lengths)]))


def owners(offsets: Indices) -> Ints:
    """For each item, the run that holds it."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def gather_runs(offsets: Indices, runs: Indices) -> tuple[Ints, Ints]:
    """The items of the chosen runs, and for each item the place of its run in `runs`."""
    new_offsets = offsets_of(offsets[runs + 1] - offsets[runs])
    places = owners(new_offsets)
    return ints(np.arange(len(places)) + (offsets[runs] - new_offsets[:-1])[places]), places


def distinct(keys: Indices) -> tuple[Ints, Ints]:
    """Where one of each distinct key is, in order of key; and each key's place in that order."""
    order = ints(np.argsort(keys))
    is_new = np.diff(keys[order], prepend=-1) != 0  # keys are not negative
    places = np.empty(len(keys), np.int32)
    places[order] = np.cumsum(is_new, dtype=np.int32) - 1
    return order[is_new], places


def sorted_set(keys: Indices) -> Indices:
    """As np.unique, which hashes, and on millions of keys is ten times as slow."""
    keys = np.sort(keys)
    return np.asarray(keys[np.diff(keys, prepend=keys[:1] - 1) != 0])


def in_range(values: Indices, begin: int, end: int) -> bool:
    return values.size == 0 or bool(begin <= values.min() and values.max() < end)


def are_offsets(offsets: Indices, n_runs: int, n_items: int) -> bool:
    return bool(
        offsets.shape == (n_runs + 1,)
        and offsets[0] == 0
        and offsets[-1] == n_items
        and (offsets[:-1] <= offsets[1:]).all()
    )
