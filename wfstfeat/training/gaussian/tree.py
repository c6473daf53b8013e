"""Tying triphone states by a decision tree, with questions found from the data."""

import heapq
from collections.abc import Iterable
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
    root: int = field(compare=False)
    members: Ints = field(compare=False)  # among the root's contexts


class _ContextSums:
    """The sums of [x, x^2, 1] for each context in which a root has been heard.

    They are most of what training holds in memory, so each root has an array of its own to grow,
    in single precision. Frames are taken relative to a common mean, which keeps that accurate.
    """

    def __init__(self, inventory: Inventory, mean: Floats) -> None:
        n_roots = int(inventory.root_offsets[-1])
        self._shape, self._mean = inventory.questions.shape[1:] * 3, mean
        self._keys = [np.zeros(0, np.int64)] * n_roots  # sorted
        self.sums = [np.zeros((0, 2 * len(mean) + 1), np.float32)] * n_roots
        self.root_sums = np.zeros((n_roots, 2 * len(mean) + 1))

    def add(self, frames: Floats, roots: Ints, contexts: Ints) -> None:
        keys = np.ravel_multi_index(tuple(contexts.T[: Context.PHONE]), self._shape)
        order = np.lexsort((keys, roots))
        for run in np.split(order, np.flatnonzero(np.diff(roots[order])) + 1):
            root, firsts = roots[run[0]], np.flatnonzero(np.diff(keys[run], prepend=-1))
            sums = np.add.reduceat(with_squares(frames[run] - self._mean).astype(float), firsts)
            self.root_sums[root] += sums.sum(axis=0)
            known, heard = self._keys[root], keys[run[firsts]]
            if len(new := np.setdiff1d(heard, known, assume_unique=True)):
                places = np.searchsorted(known, new)
                self._keys[root] = np.insert(known, places, new)
                self.sums[root] = np.insert(self.sums[root], places, 0, axis=0)
            self.sums[root][np.searchsorted(self._keys[root], heard)] += sums

    def contexts(self, root: int) -> Ints:
        return ints(np.column_stack(np.unravel_index(self._keys[root], self._shape)))


class _Grower:
    """Grows the tree greedily, keeping the best split of each leaf in a heap."""

    def __init__(self, inventory: Inventory, heard: _ContextSums) -> None:
        root_sums, n_roots = heard.root_sums, len(heard.sums)
        self.sums, self.contexts = heard.sums, list(map(heard.contexts, range(n_roots)))
        self.floor = floor = variance_floor(MixtureStatistics(root_sums, 0))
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
            self.propose(root, root, ints(np.arange(len(self.sums[root]))))

    def propose(self, node: int, root: int, members: Ints) -> None:
        sums, contexts = self.sums[root][members].astype(float), self.contexts[root][members]
        best = None
        total = sums.sum(axis=0)
        if total[-1] < 2 * _MIN_LEAF_FRAMES:
            return
        for column, askable in self.askable.items():
            by_value = np.eye(self.questions.shape[1])[:, contexts[:, column]] @ sums
            yes = self.questions[askable] @ by_value
            sides = _log_likelihood(yes, self.floor) + _log_likelihood(total - yes, self.floor)
            losses = _log_likelihood(total, self.floor) - sides
            losses[np.minimum(yes[:, -1], total[-1] - yes[:, -1]) < _MIN_LEAF_FRAMES] = np.inf
            if losses.min() < (best.loss if best else 0):
                best = _Split(losses.min(), node, column, askable[losses.argmin()], root, members)
        if best:
            heapq.heappush(self.splits, best)

    def split_best(self) -> None:
        best = heapq.heappop(self.splits)
        yes = len(self.nodes)
        self.nodes[best.node] = (best.column, best.question, yes, yes + 1)
        self.nodes += [(LEAF, 0, 0, 0)] * 2
        values = self.contexts[best.root][best.members, best.column]
        answers = self.questions[best.question, values]
        self.propose(yes, best.root, best.members[answers])
        self.propose(yes + 1, best.root, best.members[~answers])


def grow_tree(
    inventory: Inventory, batches: Iterable[tuple[Floats, Ints, Ints]], max_units: int
) -> Inventory:
    """Grow a new tree over the phones of `inventory`.

    Each batch has frames, and each frame's root and context. There must be a batch.
    """
    heard = None
    for frames, roots, contexts in batches:
        heard = heard or _ContextSums(inventory, frames.mean(axis=0))
        heard.add(frames, roots, contexts)
    assert heard is not None
    grower = _Grower(inventory, heard)
    for _ in range(max_units - len(grower.nodes)):
        if grower.splits:
            grower.split_best()

    nodes = ints(grower.nodes)
    is_leaf = nodes[:, Node.KEY] == LEAF
    nodes[is_leaf, Node.UNIT] = np.arange(is_leaf.sum())
    loops = np.full(is_leaf.sum(), DEFAULT_LOOP_PROBABILITY, np.float32)
    return Inventory(inventory.phones, inventory.state_counts, nodes, grower.questions, loops)
