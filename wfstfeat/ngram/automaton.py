"""An n-gram model as a deterministic automaton with failure arcs."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from wfstfeat.arrays import Doubles, Indices, Ints, ints
from wfstfeat.formats.language.arpa import NgramTable
from wfstfeat.formats.transcripts.tables import SENTENCE_END, SENTENCE_START

_Keys = NDArray[np.int64]


class _Trie:
    """Node 0 is the empty history; each n-gram is a node. Nodes are sorted by parent, then word."""

    def __init__(self, table: NgramTable) -> None:
        self.width = len(table.vocabulary)
        self.keys: _Keys = np.array([-1], np.int64)  # parent * width + word
        self.costs = np.zeros(1)
        self.backoff_costs = np.zeros(1)
        self.suffixes = np.zeros(1, np.int64)  # the longest proper suffix that is a node
        prefixes = [np.zeros(len(ngrams.costs), np.int64) for ngrams in table.orders]
        for depth, ngrams in enumerate(table.orders):
            # Longer n-grams count too: pruning can leave one without its history.
            keys = [
                nodes * self.width + longer.words[:, depth]
                for nodes, longer in zip(prefixes[depth:], table.orders[depth:], strict=True)
            ]
            new, places = np.unique(np.concatenate(keys), return_inverse=True)
            by_order = np.split(places, np.cumsum([len(part) for part in keys])[:-1])
            prefixes[depth:] = [part + len(self.keys) for part in by_order]
            suffixes, costs = self._backed_off(new // self.width, new % self.width)
            costs[by_order[0]] = ngrams.costs
            backoff_costs = np.zeros(len(new))
            if depth + 1 < len(table.orders):
                backoff_costs[by_order[0]] = ngrams.backoff_costs
            self.keys, self.costs = np.append(self.keys, new), np.append(self.costs, costs)
            self.suffixes = np.append(self.suffixes, suffixes)
            self.backoff_costs = np.append(self.backoff_costs, backoff_costs)

    def _backed_off(self, parents: _Keys, words: _Keys) -> tuple[_Keys, Doubles]:
        """Where each word leads from its parent's suffix, and its cost by that way."""
        nodes, costs = np.zeros(len(words), np.int64), np.zeros(len(words))
        histories, waiting = parents.copy(), np.arange(len(words))
        while len(waiting):
            costs[waiting[histories[waiting] == 0]] = np.inf
            waiting = waiting[histories[waiting] != 0]
            costs[waiting] += self.backoff_costs[histories[waiting]]
            histories[waiting] = self.suffixes[histories[waiting]]
            keys = histories[waiting] * self.width + words[waiting]
            places = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
            found = self.keys[places] == keys
            nodes[waiting[found]] = places[found]
            costs[waiting[found]] += self.costs[places[found]]
            waiting = waiting[~found]
        return nodes, costs


@dataclass(frozen=True)
class BackoffAutomaton:
    """State 0 is the empty history, and arcs are sorted by source, then word.

    A history that nothing continues is no state: the arcs into it pay its back-off in advance.
    """

    vocabulary: tuple[str, ...]
    start: int
    start_cost: float
    sources: Ints
    words: Ints
    targets: Ints
    costs: Doubles
    backoff_targets: Ints  # by state
    backoff_costs: Doubles

    @property
    def n_states(self) -> int:
        return len(self.backoff_targets)

    def word_id(self, word: str) -> int:
        return self.vocabulary.index(word) if word in self.vocabulary else -1

    def explicit_end_costs(self) -> Doubles:
        """By state, the cost of ending there without backing off. It is free if none is given."""
        costs = np.full(self.n_states, np.inf)
        ends = self.words == self.word_id(SENTENCE_END)
        costs[self.sources[ends]] = self.costs[ends]
        return costs if ends.any() else np.zeros(self.n_states)

    def end_costs(self) -> Doubles:
        """By state, the cost of ending there."""
        costs = self.explicit_end_costs()
        while (known := np.isinf(costs) & np.isfinite(costs[self.backoff_targets])).any():
            costs[known] = (self.backoff_costs + costs[self.backoff_targets])[known]
        return costs

    @classmethod
    def from_table(cls, table: NgramTable) -> Self:
        trie = _Trie(table)
        parents, words = np.divmod(trie.keys[1:], trie.width)
        is_state = np.zeros(len(trie.keys), bool)
        is_state[parents] = True
        numbers = ints(np.cumsum(is_state) - 1)

        def settle(nodes: Indices) -> tuple[Ints, Doubles]:
            """The first state on each node's way down, and the back-off paid to get there."""
            nodes, paid = nodes.copy(), np.zeros(len(nodes))
            while len(moving := np.flatnonzero(~is_state[nodes])):
                paid[moving] += trie.backoff_costs[nodes[moving]]
                nodes[moving] = trie.suffixes[nodes[moving]]
            return numbers[nodes], paid

        targets, paid = settle(np.arange(1, len(trie.keys)))
        backoff_targets, backoff_paid = settle(trie.suffixes[is_state])
        ids = {word: index for index, word in enumerate(table.vocabulary)}
        paid[words == ids.get(SENTENCE_END)] = 0  # nothing follows it
        opening = np.flatnonzero((parents == 0) & (words == ids.get(SENTENCE_START)))
        arcs = np.isfinite(trie.costs[1:])
        return cls(
            table.vocabulary,
            int(targets[opening].sum()),
            float(paid[opening].sum()),
            numbers[parents[arcs]],
            ints(words[arcs]),
            targets[arcs],
            (trie.costs[1:] + paid)[arcs],
            backoff_targets,
            trie.backoff_costs[is_state] + backoff_paid,
        )
