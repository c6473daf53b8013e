"""The oracle path of a lattice, which gives Rose and Momayyez's LatMat."""

from collections.abc import Sequence

import numpy as np

from wfstfeat._ext import sweeps
from wfstfeat.arrays import Ints, ints, offsets_of
from wfstfeat.lattice.lattice import Lattice


def oracle_path(lattice: Lattice, reference: Sequence[int], codes: Ints) -> Ints:
    """Return the arcs of a path with the fewest word errors.

    `codes` translates the lattice's words into the reference's numbers. Code 0 is not scored.
    """
    words = codes[lattice.words]
    wanted = ints(reference)
    sources = lattice.sources
    table = sweeps.edit_distances(lattice.n_nodes, sources, lattice.targets, words, wanted)
    by_target = np.argsort(lattice.targets, kind="stable")
    offsets = offsets_of(np.bincount(lattice.targets))
    # Trace back through the table of edit distances, by node and by reference words consumed.
    path = []
    node, done = lattice.n_nodes - 1, len(wanted)
    while node:
        arcs = by_target[offsets[node] : offsets[node + 1]]
        errors = table[node, done]
        found = arcs[table[sources[arcs], done] + (words[arcs] != 0) == errors]
        if not len(found):  # the reference's last word is matched, substituted or deleted
            done -= 1
            paired = table[sources[arcs], done] + (words[arcs] != wanted[done]) == errors
            found = arcs[paired & (words[arcs] != 0)]
        if len(found):
            path.append(found[0])
            node = sources[found[0]]
    return ints(path[::-1])
