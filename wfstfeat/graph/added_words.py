"""Adding words to a prefix tree of HMM states without building the tree again."""

from dataclasses import replace

import numpy as np

from wfstfeat.arrays import Ints, floats, gather_runs, offsets_of
from wfstfeat.graph.graph import Graph
from wfstfeat.graph.hmm_tree import Boundaries, HmmTree


def _boundary_states(graph: Graph, count: int) -> Ints:
    arcs = np.flatnonzero((graph.outputs < 0) & (graph.outputs >= -count))
    states = np.zeros(count, np.int32)
    states[-1 - graph.outputs[arcs]] = graph.targets[arcs]
    return states


def with_branches(tree: HmmTree, added: HmmTree, boundaries: Boundaries) -> Graph:
    """Join a small tree of added words to a tree's graph, at their boundary states.

    The added states come first, so that their epsilon arcs still lead to higher levels.
    """
    main, extra = tree.graph, added.graph
    ours, theirs = (_boundary_states(graph, boundaries.total) for graph in (main, extra))
    numbers = np.arange(extra.n_states, dtype=np.int32)
    numbers[theirs] = ours + extra.n_states
    # Within an added word there is no look-ahead, and so the span is the empty one.
    is_inner_span = extra.outputs < -boundaries.total
    extra = replace(
        extra,
        targets=numbers[extra.targets],
        inputs=np.where(extra.inputs > 0, extra.inputs + len(main.labels), 0),
        outputs=np.where(is_inner_span, -1 - boundaries.total, extra.outputs),
    )
    n_joined = boundaries.n_before_words
    branches, places = gather_runs(extra.offsets, theirs[:n_joined])
    order = np.argsort(ours[places], kind="stable")
    branches, homes = branches[order], ours[places[order]]
    counts = np.diff(main.offsets) + np.bincount(homes, minlength=main.n_states)

    def joined(field: str, shift: int = 0) -> Ints:
        old, new = getattr(main, field), getattr(extra, field)
        grown = np.insert(old + shift if shift else old, main.offsets[homes], new[branches], axis=0)
        return np.concatenate([new, grown])

    return replace(
        main,
        words=extra.words,
        labels=np.vstack([main.labels, extra.labels]),
        start=main.start + extra.n_states,
        level_ends=np.append(extra.level_ends, main.level_ends + extra.n_states),
        offsets=offsets_of(np.append(np.diff(extra.offsets), counts)),
        targets=joined("targets", extra.n_states),
        inputs=joined("inputs"),
        outputs=joined("outputs"),
        costs=floats(joined("costs")),
        final_states=main.final_states + extra.n_states,
    )
