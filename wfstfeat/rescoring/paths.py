"""N-best rescoring, for models that score a whole path because its frames are not independent."""

import numpy as np

from wfstfeat.acoustics.scorers.scorer import PathScorer
from wfstfeat.arrays import Doubles, Floats, Ints, ints, offsets_of, owners
from wfstfeat.hmm.inventory import Inventory
from wfstfeat.lattice.lattice import Lattice, Segment
from wfstfeat.lattice.operations import distinct_paths
from wfstfeat.rescoring.acoustic import LatticeSegments


def best_paths_apart(lattice: Lattice, count: int) -> Lattice:
    """The best distinct word sequences, on paths that share only their first and last node."""
    paths = list(distinct_paths(lattice, count))
    chosen, offsets = np.concatenate(paths), offsets_of([len(path) for path in paths])
    sources, targets = np.arange(len(chosen)), np.arange(1, len(chosen) + 1)
    frames = np.append(lattice.node_frames[lattice.sources[chosen]], lattice.node_frames[-1])
    sources[offsets[:-1]], targets[offsets[1:] - 1] = 0, len(chosen)
    return lattice.rewired(chosen, sources, targets, frames)


def path_numbers(lattice: Lattice) -> Ints:
    """The number of each arc's path, in a lattice of separate paths. Path p begins with arc p."""
    reached: dict[int, int] = {}
    numbers = []
    for arc, (source, target) in enumerate(
        zip(lattice.sources.tolist(), lattice.targets.tolist(), strict=True)
    ):
        numbers.append(reached[source] if source else arc)
        reached[target] = numbers[-1]
    return ints(numbers)


def path_costs(
    segments: LatticeSegments, inventory: Inventory, scorer: PathScorer, features: Floats
) -> Doubles:
    """The cost of each arc, in a lattice of separate paths.

    A path's whole cost, with its HMM transitions, is put on its first arc. The states are aligned
    within each phone's frames, using the scorer's scores for single frames.
    """
    lattice = segments.lattice
    offsets, units = segments.unit_paths(segments.aligner(scorer, features))
    is_exit = np.diff(units, append=-1) != 0
    is_exit[offsets[1:] - 1] = True
    places = owners(offsets)
    numbers = path_numbers(lattice)[owners(lattice.segment_offsets)[places]]
    frames = np.arange(len(units)) + (lattice.segments[:, Segment.START] - offsets[:-1])[places]
    paths = np.zeros((np.count_nonzero(lattice.sources == 0), len(features)), np.int32)
    paths[numbers, frames] = units
    transitions = np.where(is_exit, inventory.exit_costs[units], inventory.loop_costs[units])
    costs = np.bincount(numbers, transitions, lattice.n_arcs).astype(float)
    costs[: len(paths)] -= scorer.path_log_scores(features, paths)
    return costs
