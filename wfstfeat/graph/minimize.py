"""FST minimization. OpenFst's takes five times as long, which was a third of a graph build."""

import numpy as np
from numpy.typing import NDArray

from wfstfeat.arrays import Floats, Ints, ints, offsets_of
from wfstfeat.formats.toolkits.openfst import Fst

_Hashes = NDArray[np.uint64]

_ROUNDS_PER_COUNT = 4  # Counting the classes needs a sort, so it is not done in every round.


def _mixed(values: _Hashes) -> _Hashes:
    """Apply SplitMix64's finaliser, in place."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        values ^= values >> np.uint64(shift)
        values *= np.uint64(factor)
    values ^= values >> np.uint64(31)
    return values


def _hashed(*columns: Ints | Floats) -> _Hashes:
    hashes = np.ones(len(columns[0]), np.uint64)
    for column in columns:
        hashes = _mixed(hashes + column.view(np.uint32))
    return hashes


def _equivalence_classes(fst: Fst) -> _Hashes:
    """Hash each state with its arcs and their targets' hashes, until no class splits any more."""
    offsets = offsets_of(np.bincount(fst.sources, minlength=fst.n_states))
    arc_hashes = _hashed(fst.inputs, fst.outputs, fst.costs) | np.uint64(1)
    classes = _hashed(fst.final_costs)
    sums = np.zeros(len(arc_hashes) + 1, np.uint64)
    previous_count, count = -1, 0
    while count > previous_count:
        for _ in range(_ROUNDS_PER_COUNT):
            np.cumsum(arc_hashes * classes.take(fst.targets), out=sums[1:])
            classes = _mixed(classes + np.diff(sums.take(offsets)))
        previous_count = count
        count = int(np.count_nonzero(np.diff(np.sort(classes)))) + 1
    return classes


def minimized(fst: Fst) -> Fst:
    """Merge the equivalent states of a deterministic FST whose arcs are sorted by source.

    Labels and costs are not pushed. This is Moore's partition refinement, with a 64-bit hash for
    each class of states. Among two million states, the chance that two classes end with the same
    hash is about one in ten million.
    """
    classes = _equivalence_classes(fst)
    _, representatives, class_of = np.unique(classes, return_index=True, return_inverse=True)
    is_kept = np.zeros(fst.n_states, bool)
    is_kept[representatives] = True
    numbers = ints(np.cumsum(is_kept) - 1)[representatives[class_of]]
    kept = is_kept[fst.sources]
    return Fst(
        int(numbers[fst.start]) if fst.n_states else -1,
        fst.final_costs[is_kept],
        numbers[fst.sources[kept]],
        numbers[fst.targets[kept]],
        fst.inputs[kept],
        fst.outputs[kept],
        fst.costs[kept],
    )
