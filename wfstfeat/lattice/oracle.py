"""How close a lattice comes to the truth."""

from collections.abc import Mapping, Sequence

from wfstfeat._ext import sweeps
from wfstfeat.arrays import ints
from wfstfeat.lattice.lattice import Lattice


def oracle_errors(lattice: Lattice, reference: Sequence[str], word_ids: Mapping[str, int]) -> int:
    """The fewest word errors on any path."""
    wanted = ints([word_ids.get(word, -1) for word in reference])
    arcs = (lattice.sources, lattice.targets, lattice.words)
    return int(sweeps.edit_distances(lattice.n_nodes, *arcs, wanted)[-1, -1])
