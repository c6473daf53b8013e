"""Tying triphone states by a decision tree, with questions found from the data."""

import heapq
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from wfstfeat.acoustics.scorers.gmm import with_squares
from wfstfeat.arrays import Bools, Doubles, Floats, Ints, ints
from wfstfeat.hmm.inventory import (
    DEFAULT_LOOP_PROBABILITY,
    LEAF,
    Context,
    Inventory,
    Node,
    question_width,
)
from wfstfeat.hmm.phones import GARBAGE, Position
from wfstfeat.training.gaussian.mixtures import MixtureStatistics, variance_floor

_MIN_LEAF_FRAMES = 100
_POSITION_QUESTIONS = (
    [Position.INITIAL],
    [Position.INTERNAL],
    [Position.FINAL],
    [Position.WHOLE],
    [Position.INITIAL, Position.WHOLE],
    [Position.FINAL, Position.WHOLE],
)


def _log_likelihood(sums: Doubles, floor: Doubles) -> Doubles:
    """Return the log-likelihood of frames under their own Gaussian, up to a constant per frame.

    `sums` holds the sums of [x, x^2, 1].
    """
    counts = sums[..., -1:]
    means, squares = np.split(sums[..., :-1] / np.maximum(counts, 1), 2, axis=-1)
    return np.asarray(-0.5 * (counts * np.log(np.maximum(squares - means**2, floor))).sum(axis=-1))


def _phone_classes(sums: Doubles, floor: Doubles) -> list[tuple[int, ...]]:
    """Cluster the phones bottom-up, and return every cluster that is formed on the way.

    Each step merges the pair of clusters that loses the least likelihood.
    """
    clusters: dict[tuple[int, ...], Doubles] = {(phone,): row for phone, row in enumerate(sums)}
    classes = list(clusters)
    while len(clusters) > 2:
        pairs = list(combinations(clusters, 2))
        left, right = (np.array([clusters[pair[side]] for pair in pairs]) for side in (0, 1))
        apart = _log_likelihood(left, floor) + _log_likelihood(right, floor)
        first, second = pairs[int((apart - _log_likelihood(left + right, floor)).argmin())]
        classes.append(tuple(sorted(first + second)))
        clusters[classes[-1]] = clusters.pop(first) + clusters.pop(second)
    return classes


def _questions(inventory: Inventory, root_sums: Doubles, floor: Doubles) -> tuple[Bools, int]:
    """Return the questions about phones and then about positions, and the number of the former.

    Phones are clustered three times, by their first, middle and last states, because a phone
    affects its neighbour mostly through the nearer end.
    """
    firsts, counts = inventory.root_offsets[:-1], inventory.state_counts
    views = (firsts, firsts + counts // 2, firsts + counts - 1)
    classes = sorted({c for roots in views for c in _phone_classes(root_sums[roots], floor)})
    questions = np.zeros(
        (len(classes) + len(_POSITION_QUESTIONS), question_width(len(counts))), bool
    )
    for row, members in zip(questions, [*classes, *_POSITION_QUESTIONS], strict=True):
        row[list(members)] = True
    return questions, len(classes)


@dataclass(order=True)
class _Split:
    loss: float
    node: int
    column: int = field(compare=False)
    question: int = field(compare=False)
    members: Ints = field(compare=False)


class _Grower:
    """Grows the tree greedily, keeping the best split of each leaf in a heap."""

    def __init__(
        self, inventory: Inventory, roots: Ints, contexts: Ints, sums: Doubles, floor: Doubles
    ) -> None:
        self.contexts, self.sums, self.floor = contexts, sums, floor
        n_roots = int(inventory.root_offsets[-1])
        root_sums = np.zeros((n_roots, sums.shape[1]))
        np.add.at(root_sums, roots, sums)
        self.questions, n_classes = _questions(inventory, root_sums, floor)
        about_phones = np.arange(n_classes)
        self.askable = {
            Context.LEFT: about_phones,
            Context.RIGHT: about_phones,
            Context.POSITION: np.arange(n_classes, len(self.questions)),
        }
        self.nodes = [(LEAF, 0, 0, 0)] * n_roots
        self.splits: list[_Split] = []
        for root in range(inventory.root_offsets[GARBAGE + 1], n_roots):  # silence has no context
            self.propose(root, ints(np.flatnonzero(roots == root)))

    def propose(self, node: int, members: Ints) -> None:
        sums = self.sums[members]
        best = None
        total = sums.sum(axis=0)
        if total[-1] < 2 * _MIN_LEAF_FRAMES:
            return
        for column, askable in self.askable.items():
            by_value = np.eye(self.questions.shape[1])[:, self.contexts[members, column]] @ sums
            yes = self.questions[askable] @ by_value
            sides = _log_likelihood(yes, self.floor) + _log_likelihood(total - yes, self.floor)
            losses = _log_likelihood(total, self.floor) - sides
            losses[np.minimum(yes[:, -1], total[-1] - yes[:, -1]) < _MIN_LEAF_FRAMES] = np.inf
            if losses.min() < (best.loss if best else 0):
                best = _Split(losses.min(), node, column, askable[losses.argmin()], members)
        if best:
            heapq.heappush(self.splits, best)

    def split_best(self) -> None:
        best = heapq.heappop(self.splits)
        yes = len(self.nodes)
        self.nodes[best.node] = (best.column, best.question, yes, yes + 1)
        self.nodes += [(LEAF, 0, 0, 0)] * 2
        answers = self.questions[best.question, self.contexts[best.members, best.column]]
        self.propose(yes, best.members[answers])
        self.propose(yes + 1, best.members[~answers])


def grow_tree(
    inventory: Inventory, frames: Floats, roots: Ints, contexts: Ints, max_units: int
) -> Inventory:
    """Grow a new tree over the phones of `inventory`, from each frame's root and context."""
    shape = (int(inventory.root_offsets[-1]), *inventory.questions.shape[1:] * 3)
    keys = np.ravel_multi_index((roots, *contexts.T[: Context.PHONE]), shape)
    order = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    sums = np.array(
        [
            with_squares(frames[run]).sum(axis=0, dtype=np.float64)
            for run in np.split(order, firsts[1:])
        ]
    )
    floor = variance_floor(MixtureStatistics(sums, 0))
    grower = _Grower(inventory, roots[order[firsts]], contexts[order[firsts]], sums, floor)
    for _ in range(max_units - len(grower.nodes)):
        if grower.splits:
            grower.split_best()

    nodes = ints(grower.nodes)
    is_leaf = nodes[:, Node.KEY] == LEAF
    nodes[is_leaf, Node.UNIT] = np.arange(is_leaf.sum())
    loops = np.full(is_leaf.sum(), DEFAULT_LOOP_PROBABILITY, np.float32)
    return Inventory(inventory.phones, inventory.state_counts, nodes, grower.questions, loops)
