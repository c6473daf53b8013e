"""The word transition network: arcs between the boundaries of slots, with a column per source."""

from dataclasses import dataclass

import numpy as np

from wfstfeat.arrays import Bools, Floats, Indices, Ints, ints, owners
from wfstfeat.combination.slots import Slots
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.lattice.lattice import Lattice, Schema


def covering_slots(slots: Slots) -> Ints:
    """For each slot and system, the slot whose word takes up that time; itself in a silence.

    A system that has "Kreisstadt" against "Kreis Stadt" is not silent in the second slot.
    """
    outputs, (n_slots, n_systems) = slots.outputs, slots.rows.shape
    starts, ends = slots.mean(outputs.starts), slots.mean(outputs.ends)
    own, tracks = np.arange(n_slots, dtype=np.int32), owners(slots.offsets)
    covering = np.repeat(own[:, None], n_systems, axis=1)
    for system, rows in enumerate(slots.rows.T):
        filled, gaps = np.flatnonzero(rows >= 0), np.flatnonzero(rows < 0)
        if not len(filled) or not len(gaps):
            continue
        places = np.searchsorted(filled, gaps)
        sides = filled[np.clip([places - 1, places], 0, len(filled) - 1)]  # before, and after
        overlaps = np.minimum(outputs.ends[rows[sides]], ends[gaps])
        overlaps -= np.maximum(outputs.starts[rows[sides]], starts[gaps])
        overlaps[(tracks[sides] != tracks[gaps]) | ((sides < gaps) != [[True], [False]])] = 0
        is_covered = overlaps.max(axis=0) > (ends - starts)[gaps] / 2
        chosen = sides[overlaps.argmax(axis=0), np.arange(len(gaps))]
        wanted = covering[:, system].copy()
        wanted[gaps[is_covered]] = chosen[is_covered]
        runs = np.cumsum(np.diff(wanted, prepend=-1) != 0)
        covering[:, system] = np.where(runs == runs[wanted], wanted, own)  # no word has a hole
    return covering


@dataclass(frozen=True)
class Arcs:
    """An arc runs over the slots sources[a]:targets[a]. They are sorted by those, then by word."""

    sources: Ints
    targets: Ints
    words: Ints  # 0 is silence
    homes: Ints  # the slot that holds the word

    @classmethod
    def of(cls, slots: Slots, covering: Ints, present: Bools) -> "Arcs":
        """Each system's own path, with equal arcs merged. Paths cross wherever two have a node."""
        parts = []
        for system, homes in enumerate(covering.T):
            nodes = np.flatnonzero(np.diff(homes, prepend=-1, append=-1))
            homes = homes[nodes[:-1]]
            part = ints([nodes[:-1], nodes[1:], slots.words[homes, system], homes])
            parts.append(part[:, present[homes, system]])
        every = np.concatenate(parts, axis=1)
        arcs = cls(*map(ints, every[:, np.lexsort(every[::-1])]))
        is_new = np.diff([arcs.sources, arcs.targets, arcs.words], prepend=-1).any(axis=0)
        return arcs.select(np.flatnonzero(is_new))

    def voters(self, slots: Slots) -> Bools:
        """A table of arcs x systems that marks the systems that voted for each arc."""
        return np.asarray(slots.words[self.homes] == self.words[:, None])

    def select(self, arcs: Indices) -> "Arcs":
        return Arcs(self.sources[arcs], self.targets[arcs], self.words[arcs], self.homes[arcs])

    def find(self, sources: Ints, targets: Ints, words: Ints) -> Ints:
        found = ints(np.searchsorted(self.sources, sources))
        while (is_early := (self.targets[found] != targets) | (self.words[found] != words)).any():
            found += is_early
        return found


@dataclass(frozen=True)
class Network:
    arcs: Arcs
    costs: Floats  # arcs x columns
    schema: Schema

    def lattice(self, first: int, last: int, name: str = "") -> Lattice:
        """The part between two nodes that no arc passes over. Its frames are its slots."""
        part = slice(*np.searchsorted(self.arcs.sources, ints([first, last])))
        nodes = np.append(np.unique(self.arcs.sources[part]), np.int32(last))
        sources, targets = (
            ints(np.searchsorted(nodes, ends[part]))
            for ends in (self.arcs.sources, self.arcs.targets)
        )
        no_phones = np.zeros(len(sources) + 1, np.int32), np.zeros((0, 3), np.int32)
        arcs = (sources, targets, self.arcs.words[part], self.costs[part])
        return Lattice(self.schema, Origin(name), True, nodes - nodes[0], *arcs, *no_phones)

    def free_nodes(self) -> Ints:
        """The nodes that every path goes through."""
        reached = np.maximum.accumulate(np.append(0, self.arcs.targets))
        return ints(np.unique(reached[np.append(self.arcs.sources, reached[-1]) == reached]))
