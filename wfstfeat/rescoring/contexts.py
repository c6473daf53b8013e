"""Triphone expansion, which splits nodes until every phone has one left and one right context."""

import numpy as np

from wfstfeat.arrays import Bools, Indices, Ints, gather_runs, ints, offsets_of
from wfstfeat.hmm.phones import SILENCE
from wfstfeat.lattice.lattice import Lattice, Segment

_NONE = -1


def _neighbours(near: Ints, far: Ints, phones: Ints, edge: int, shape: tuple[int, int]) -> Bools:
    """A table of nodes x phones that marks the phones next to each node, on one side of it.

    Each arc touches the node `near` with the phone in `phones`. Epsilon arcs are followed to `far`.
    """
    adjacent, is_empty = np.zeros(shape, bool), phones == _NONE
    adjacent[edge, SILENCE] = True
    adjacent[near[~is_empty], phones[~is_empty]] = True
    near, far = near[is_empty], far[is_empty]
    while (adjacent[far] > adjacent[near]).any():
        np.logical_or.at(adjacent, near, adjacent[far])
    return adjacent


def _choices(adjacent: Bools, nodes: Ints) -> tuple[Ints, Ints]:
    """The phones next to each of `nodes`, and for each phone the index of its node in `nodes`."""
    owners, phones = np.divmod(np.flatnonzero(adjacent), adjacent.shape[1])
    chosen, places = gather_runs(offsets_of(np.bincount(owners, minlength=len(adjacent))), nodes)
    return ints(phones)[chosen], places


def with_contexts(lattice: Lattice, phone_ids: Ints) -> tuple[Lattice, Ints, Ints]:
    """An equivalent lattice, and the phones to the left and right of each of its segments.

    `phone_ids` gives the numbers to use for the lattice's phones. Both ends count as silence.
    """
    phones = np.append(phone_ids[lattice.segments[:, Segment.PHONE]], np.int32(_NONE))
    begins, ends = lattice.segment_offsets[:-1], lattice.segment_offsets[1:]
    firsts = np.where(begins < ends, phones[begins], _NONE)
    lasts = np.where(begins < ends, phones[ends - 1], _NONE)
    n_phones, end = int(phone_ids.max()) + 1, lattice.n_nodes - 1
    shape = (lattice.n_nodes, n_phones)
    before = _neighbours(lattice.targets, lattice.sources, lasts, 0, shape)
    after = _neighbours(lattice.sources, lattice.targets, firsts, end, shape)

    lefts, arcs = _choices(before, lattice.sources)
    rights, copies = _choices(after, lattice.targets[arcs])
    lefts, arcs = lefts[copies], arcs[copies]

    def keys(nodes: Ints, left: Ints, right: Ints) -> Indices:
        is_inner = (nodes != 0) & (nodes != end)
        return np.asarray(nodes * np.int64(n_phones**2) + (left * n_phones + right) * is_inner)

    is_empty = firsts[arcs] == _NONE
    sources = keys(lattice.sources[arcs], lefts, np.where(is_empty, rights, firsts[arcs]))
    targets = keys(lattice.targets[arcs], np.where(is_empty, lefts, lasts[arcs]), rights)
    order = np.argsort(sources, kind="stable")
    arcs, lefts, rights, sources = arcs[order], lefts[order], rights[order], sources[order]
    is_new = np.diff(sources, prepend=-1) != 0
    nodes = np.append(sources[is_new], end * n_phones**2)
    expanded = lattice.rewired(
        arcs,
        np.cumsum(is_new) - 1,
        np.searchsorted(nodes, targets[order]),
        lattice.node_frames[nodes // n_phones**2],
    )

    phones, offsets = phone_ids[expanded.segments[:, Segment.PHONE]], expanded.segment_offsets
    left_phones, right_phones, spoken = np.roll(phones, 1), np.roll(phones, -1), ~is_empty[order]
    left_phones[offsets[:-1][spoken]] = lefts[spoken]
    right_phones[offsets[1:][spoken] - 1] = rights[spoken]
    return expanded, left_phones, right_phones
