"""The state inventory: each phone's HMM, and the decision tree that ties its states."""

from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np

from wfstfeat.arrays import (
    Bools,
    Floats,
    Indices,
    Ints,
    gather_runs,
    in_range,
    ints,
    offsets_of,
    owners,
)
from wfstfeat.formats.storage.container import Record, require
from wfstfeat.hmm.phones import SILENCE, Position

DEFAULT_LOOP_PROBABILITY = 0.7
LEAF = -1


class Context(IntEnum):
    """The columns of an array of phones in context. An utterance's edges count as silence."""

    LEFT = 0
    RIGHT = 1
    POSITION = 2
    PHONE = 3


class Node(IntEnum):
    """The columns of `Inventory.nodes`."""

    KEY = 0  # the column of `Context` that the node asks about, or LEAF
    QUESTION = 1  # a row of `Inventory.questions`
    UNIT = 1  # what a leaf has in place of a question
    YES = 2
    NO = 3


@dataclass(frozen=True, eq=False)
class Inventory:
    """The HMM topology and the decision tree. HMMs run left to right, with no skips.

    The tree's first nodes are its roots: one for each state of each phone, in order. Its leaves are
    the units, which Kaldi calls pdfs. `nodes` has the columns of `Node`.
    """

    phones: tuple[str, ...]
    state_counts: Ints  # by phone
    nodes: Ints
    questions: Bools  # questions x values: the phones, or positions, that answer yes
    loop_probabilities: Floats  # by unit

    def __post_init__(self) -> None:
        is_leaf = self.nodes[:, Node.KEY] == LEAF
        inner, n_nodes = self.nodes[~is_leaf], len(self.nodes)
        require(
            self.state_counts.shape == (len(self.phones),)
            and in_range(self.state_counts, 1, 256)
            and self.root_offsets[-1] <= n_nodes
            and self.questions.shape[1] == question_width(len(self.phones))
            and in_range(self.nodes[is_leaf, Node.UNIT], 0, self.n_units)
            and in_range(inner[:, Node.KEY], 0, Context.PHONE)
            and in_range(inner[:, Node.QUESTION], 0, len(self.questions))
            and in_range(inner[:, Node.YES :], 0, n_nodes)
            and (inner[:, Node.YES :] > np.flatnonzero(~is_leaf)[:, None]).all(),
            "its tree is inconsistent",
        )
        require((abs(self.loop_probabilities - 0.5) < 0.5).all(), "bad transition probabilities")

    @classmethod
    def monophone(cls, phones: tuple[str, ...], state_counts: Ints) -> Self:
        n_units = int(state_counts.sum())
        nodes = ints([(LEAF, unit, 0, 0) for unit in range(n_units)])
        questions = np.zeros((0, question_width(len(phones))), bool)
        loops = np.full(n_units, DEFAULT_LOOP_PROBABILITY, np.float32)
        return cls(phones, state_counts, nodes, questions, loops)

    def untied(self) -> Self:
        """Return the monophone inventory whose units are this tree's roots."""
        return self.monophone(self.phones, self.state_counts)

    @property
    def n_units(self) -> int:
        return len(self.loop_probabilities)

    @cached_property
    def uses_neighbours(self) -> bool:
        return bool(np.isin(self.nodes[:, Node.KEY], [Context.LEFT, Context.RIGHT]).any())

    @cached_property
    def root_offsets(self) -> Ints:
        return offsets_of(self.state_counts)

    @cached_property
    def unit_roots(self) -> Ints:
        """For each unit, the root that it descends from."""
        roots = np.arange(len(self.nodes))
        for node, (column, _, yes, no) in enumerate(self.nodes.tolist()):
            if column != LEAF:
                roots[[yes, no]] = roots[node]
        is_leaf = self.nodes[:, Node.KEY] == LEAF
        result = np.zeros(self.n_units, np.int32)
        result[self.nodes[is_leaf, Node.UNIT]] = roots[is_leaf]
        return result

    @cached_property
    def unit_phones(self) -> Ints:
        return owners(self.root_offsets)[self.unit_roots]

    @cached_property
    def loop_costs(self) -> Floats:
        return -np.log(self.loop_probabilities)

    @cached_property
    def exit_costs(self) -> Floats:
        return -np.log1p(-self.loop_probabilities)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of what the units mean. It does not depend on the transition probabilities."""
        import hashlib  # loads OpenSSL, which `decode` can do without

        digest = hashlib.sha256("\n".join(self.phones).encode())
        for array in (self.state_counts, self.nodes, self.questions):
            digest.update(array.tobytes())
        return digest.hexdigest()[:16]

    def units(self, roots: Indices, contexts: Indices) -> Ints:
        """Walk the tree from each root, and return the unit for that root's context."""
        nodes = ints(roots).copy()
        walking = np.arange(len(nodes))
        while len(walking := walking[self.nodes[nodes[walking], Node.KEY] != LEAF]):
            column, question, yes, no = self.nodes[nodes[walking]].T
            nodes[walking] = np.where(self.questions[question, contexts[walking, column]], yes, no)
        return ints(self.nodes[nodes, Node.UNIT])

    def hmms(self, contexts: Indices) -> tuple[Ints, Ints]:
        """Return (offsets, units): the HMM of context c is units[offsets[c]:offsets[c + 1]]."""
        phones = contexts[:, Context.PHONE]
        roots, rows = gather_runs(self.root_offsets, phones)
        return offsets_of(self.state_counts[phones]), self.units(
            roots, _with_guessed_positions(contexts)[rows]
        )

    def to_record(self) -> Record:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        return cls(tuple(record.pop("phones")), **record)


def question_width(n_phones: int) -> int:
    return max(n_phones, len(Position))


def _with_guessed_positions(contexts: Indices) -> Ints:
    """Fill in unknown positions: a phone is word-internal unless silence is next to it."""
    guesses = ints([[Position.INTERNAL, Position.FINAL], [Position.INITIAL, Position.WHOLE]])
    placed = ints(contexts).copy()
    unknown = placed[:, Context.POSITION] == Position.UNKNOWN
    left = ints(placed[unknown, Context.LEFT] == SILENCE)
    right = ints(placed[unknown, Context.RIGHT] == SILENCE)
    placed[unknown, Context.POSITION] = guesses[left, right]
    return placed
