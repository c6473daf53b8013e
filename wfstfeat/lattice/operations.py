"""Operations on one lattice under its weights: n-best lists, pruning and statistics."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np

from wfstfeat._ext import sweeps
from wfstfeat._ext.distinct_paths import DistinctPaths
from wfstfeat.arrays import Ints, floats
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.formats.transcripts.hypotheses import Hypothesis
from wfstfeat.lattice.lattice import Lattice, Segment

_ROUNDING = 1e-6


def distinct_paths(lattice: Lattice, count: int) -> Iterator[Ints]:
    """Yield the arcs of the best path of each of the best word sequences, as they are found."""
    arcs = (lattice.n_nodes, lattice.sources, lattice.targets, lattice.words)
    return islice(DistinctPaths(*arcs, lattice.weighted_costs()), count)


def n_best(lattice: Lattice, count: int) -> list[Hypothesis]:
    """Return the best distinct word sequences, each with the costs of its best path."""
    return list(map(lattice.hypothesis, distinct_paths(lattice, count)))


def pruned(lattice: Lattice, beam: float) -> Lattice:
    """Keep the arcs that lie on a path within `beam` of the best path."""
    sources, targets = lattice.sources, lattice.targets
    costs = lattice.weighted_costs()
    slacks, _ = sweeps.arc_slacks(lattice.n_nodes, sources, targets, costs, False)
    # However large the costs, rounding must not prune the best path.
    slacks[lattice.best_arcs()] = 0
    kept = np.flatnonzero(slacks <= beam + _ROUNDING)
    # Rounding can cut a path that lies just on the beam, and leave a dead end.
    through, _ = sweeps.arc_slacks(
        lattice.n_nodes, sources[kept], targets[kept], slacks[kept], False
    )
    kept = kept[through < np.inf]
    return lattice.rewired(kept, sources[kept], targets[kept], lattice.node_frames)


def _between(lattice: Lattice, first: int, last: int) -> Lattice:
    """The part between two nodes that every path passes through."""
    arcs = np.arange(*np.searchsorted(lattice.sources, [first, last]))
    start = int(lattice.node_frames[first])
    sources, targets = lattice.sources[arcs] - first, lattice.targets[arcs] - first
    part = lattice.rewired(arcs, sources, targets, lattice.node_frames[first : last + 1] - start)
    part.segments[:, Segment.START] -= start
    if lattice.garbage_costs is not None:
        part = replace(part, garbage_costs=lattice.garbage_costs[start : start + part.n_frames])
    seconds = lattice.origin.start_seconds + start * lattice.schema.frame_shift
    return replace(part, origin=lattice.origin._replace(start_seconds=seconds))


def cut_at_pauses(lattice: Lattice, longest_seconds: float) -> list[Lattice]:
    """Cut a long lattice into pieces that `end_to_end` joins again, with no path lost.

    Each cut is at a node that all paths share, beside the longest pause within reach. Where there
    is no such node, a piece is longer than `longest_seconds`.
    """
    frames, longest = lattice.node_frames, longest_seconds / lattice.schema.frame_shift
    if lattice.n_frames <= longest:
        return [lattice]
    furthest, pauses = np.zeros((2, lattice.n_nodes), np.int32)
    np.maximum.at(furthest, lattice.sources, lattice.targets)
    for ends in (lattice.sources, lattice.targets):
        np.maximum.at(pauses, ends, lattice.arc_frames() * (lattice.words == 0))
    inner = np.arange(1, lattice.n_nodes - 1)
    shared = inner[np.maximum.accumulate(furthest)[:-2] == inner]
    cuts = [0]
    while lattice.n_frames - frames[cuts[-1]] > longest:
        later = shared[frames[shared] > frames[cuts[-1]] + longest / 8]
        if not len(later):
            break
        near = later[: max(np.count_nonzero(frames[later] <= frames[cuts[-1]] + longest), 1)]
        cuts.append(int(near[np.argmax(pauses[near])]))
    return [_between(lattice, *ends) for ends in pairwise([*cuts, lattice.n_nodes - 1])]


def to_fst(lattice: Lattice) -> Fst:
    """Return a word acceptor with the weighted costs. Pauses are epsilons."""
    final_costs = floats(np.append(np.full(lattice.n_nodes - 1, np.inf), 0))
    arcs = (lattice.sources, lattice.targets, lattice.words, lattice.words)
    symbols = {word: lattice.schema.words[word] for word in sorted({0, *lattice.words.tolist()})}
    return Fst(0, final_costs, *arcs, floats(lattice.weighted_costs()), symbols)


@dataclass
class Density:
    """Totals over a set of lattices, from which their density is reported."""

    lattices: int = 0
    partial: int = 0
    frames: int = 0
    arcs: int = 0
    arc_frames: int = 0
    word_arcs: int = 0
    best_words: int = 0

    @classmethod
    def of(cls, lattices: Iterable[Lattice]) -> "Density":
        density = cls()
        for lattice in lattices:
            density.add(lattice)
        return density

    def add(self, lattice: Lattice) -> None:
        self.lattices += 1
        self.partial += not lattice.complete
        self.frames += lattice.n_frames
        self.arcs += lattice.n_arcs
        self.arc_frames += int(lattice.arc_frames().sum())
        self.word_arcs += int(np.count_nonzero(lattice.words))
        self.best_words += int(np.count_nonzero(lattice.words[lattice.best_arcs()]))

    def figures(self) -> dict[str, object]:
        return {
            "arcs": self.arcs,
            "arcs_across_a_frame": round(self.arc_frames / max(self.frames, 1), 2),
            "arcs_per_word": round(self.word_arcs / max(self.best_words, 1), 2),
        }
