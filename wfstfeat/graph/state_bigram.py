"""Which tied states follow one another in a graph, for adapting a model that has no alignments."""

import numpy as np
from scipy import sparse

from wfstfeat.acoustics.features.adaptation import ACOUSTIC_WEIGHT, StateBigram
from wfstfeat.arrays import Ints, floats, ints, owners
from wfstfeat.graph.graph import Graph
from wfstfeat.hmm.inventory import DEFAULT_LOOP_PROBABILITY


def state_bigram_of(graph: Graph) -> StateBigram:
    """A state's successors share its exit by how many places in the graph they follow it."""
    sources, targets = owners(graph.offsets), graph.targets
    units, n_states = graph.label_units[graph.inputs[graph.rows]], graph.n_states
    reads = units >= 0

    def links(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(rows), np.bool_), (rows, columns)), shape)

    # Units x states: where a path can be after it has read a unit, and any epsilons.
    after = latest = links(units[reads], targets[reads], (graph.n_units, n_states))
    epsilons = links(sources[~reads], targets[~reads], (n_states, n_states))
    while (latest := latest @ epsilons).nnz:
        after = after + latest
    before = links(sources[reads], units[reads], (n_states, graph.n_units))
    counts = (after.astype(float) @ before.astype(float)).tocsr()
    counts = counts - sparse.diags_array(counts.diagonal())
    shares = sparse.diags_array(1 / np.maximum(counts.sum(axis=1), 1)) @ counts
    stay, leave = np.array([DEFAULT_LOOP_PROBABILITY, 1 - DEFAULT_LOOP_PROBABILITY])
    loops = sparse.eye_array(graph.n_units)
    bigram = (stay**ACOUSTIC_WEIGHT * loops + leave**ACOUSTIC_WEIGHT * shares).tocsr()
    return StateBigram(ints(bigram.indptr), ints(bigram.indices), floats(bigram.data))
